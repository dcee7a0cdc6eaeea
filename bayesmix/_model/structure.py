"""What the package asks of a `Mixture`. As functions, these stay out of its public face."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesmix._errors import ModelError
from bayesmix._families.block import Block
from bayesmix._families.distribution import Distribution, distribution_of
from bayesmix._families.gaussian.family import Measurements
from bayesmix._model.mixture import Mixture
from bayesmix._priors.arguments import as_vector
from bayesmix._priors.distributions import Dirichlet, StickBreaking, UnknownK
from bayesmix._types import Floats, Integers


def distributions(model: Mixture) -> list[Distribution[Any]]:
    return [distribution_of(block) for block in model.blocks]


def with_blocks(model: Mixture, blocks: Sequence[Block]) -> Mixture:
    return Mixture(*blocks, k=model.k, weights=model.weights)


def with_k(model: Mixture, k: int) -> Mixture:
    return Mixture(*model.blocks, k=k, weights=model.weights)


def with_covariance(model: Mixture, covariance: str | None) -> Mixture:
    """In every block that has one. None leaves them as they are."""
    if covariance is None:
        return model
    if not any(isinstance(block, Measurements) for block in model.blocks):
        raise ModelError(
            "covariance is given, but the model has no Gaussian block, nor a StudentT. "
            "Leave it out."
        )
    blocks = [
        replace(block, covariance=covariance) if isinstance(block, Measurements) else block
        for block in model.blocks
    ]
    return with_blocks(model, blocks)


def max_components(model: Mixture) -> int:
    return model.k.max if isinstance(model.k, UnknownK) else model.k


def k_varies(model: Mixture) -> bool:
    return isinstance(model.k, UnknownK) or isinstance(model.weights, StickBreaking)


def favours_empty(model: Mixture) -> bool:
    """Whether the prior on the weights is there to switch spare components off."""
    sparse = isinstance(model.weights, Dirichlet) and prior_sizes(model).min() < 1
    return k_varies(model) or bool(sparse)


def block_names(model: Mixture) -> list[str]:
    names = [block.name or type(block).__name__.lower() for block in model.blocks]
    return [
        f"{name}{names[: i + 1].count(name)}" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]


def count_parameters(model: Mixture, k: int) -> int:
    free_weights = 0 if isinstance(model.weights, tuple) else k - 1
    return free_weights + sum(own.n_parameters(k) for own in distributions(model))


def count_moments(model: Mixture) -> int:
    """Roughly the numbers that sum up one component's rows."""
    return sum(len(own.columns) ** (2 if own.correlated else 1) for own in distributions(model))


def allowed_k(model: Mixture) -> Integers:
    """The numbers of clusters that a start may have."""
    mass = prior_of_k(model.k) if isinstance(model.k, UnknownK) else np.ones(model.k)
    return np.flatnonzero(mass) + 1


def prior_sizes(model: Mixture) -> Floats:
    """A number for each component. Components may swap labels only where these are equal."""
    if k_varies(model):
        return np.ones(max_components(model))
    given = model.weights.concentration if isinstance(model.weights, Dirichlet) else model.weights
    return as_vector(given, max_components(model), "weights")


def prior_of_k(k: UnknownK) -> Floats:
    """Probabilities for 1 to `k.max`."""
    if k.prior is None:
        mass = special.beta(5, np.arange(1, k.max + 1) + 2)
    else:
        mass = np.ones(k.max) if k.prior == "uniform" else np.array(k.prior)
    return np.asarray(mass / mass.sum())
