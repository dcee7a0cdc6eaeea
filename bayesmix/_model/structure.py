"""What the package asks of a `Mixture`. As functions, these stay out of its public face."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import special

from bayesmix._contract.block import Block
from bayesmix._contract.design import Design, SlopePrior, centre_of, each_rows_own, filled
from bayesmix._contract.distribution import Distribution, distribution_of
from bayesmix._contract.fixed import held_values
from bayesmix._contract.parameters import Parameter
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture, fixed_names
from bayesmix._model.params import Params
from bayesmix._model.weights import membership
from bayesmix._model.weights.fixed_k import DirichletWeights, FixedWeights
from bayesmix._model.weights.mixing import LOG_WEIGHTS, NO_WEIGHT, Weights
from bayesmix._model.weights.sticks import StickWeights
from bayesmix._model.weights.unknown_k import TelescopingWeights
from bayesmix._priors.arguments import as_vector
from bayesmix._priors.distributions import Dirichlet, Gamma, StickBreaking, UnknownK
from bayesmix._types import Arrays, Flags, Floats, Integers


def distributions(model: Mixture) -> list[Distribution[Any]]:
    return [distribution_of(block) for block in model.blocks]


def on_rows(model: Mixture, rows: Encoded) -> list[tuple[Distribution[Any], Floats]]:
    """Each block's distribution given these rows' covariates, with their cells."""
    pairs = enumerate(zip(distributions(model), rows.blocks, strict=True), 1)
    return [(own.on(rows.covariates_of(number)), cells) for number, (own, cells) in pairs]


def designs(model: Mixture) -> list[Design]:
    """Of the weights, and of each block."""
    of_weights = model.weights._design if isinstance(model.weights, Logit) else Design()
    return [of_weights, *(block.design for block in distributions(model))]


def conditions(model: Mixture) -> list[Name]:
    """The columns that the model reads and doesn't explain: its covariates and its unit."""
    named = [name for design in designs(model) for name in design.columns]
    responses = {name for block in model.blocks for name in block.columns or ()}
    own = dict.fromkeys([*named, *([] if model.unit is None else [model.unit])])
    return [name for name in own if name not in responses]


def membership_of(model: Mixture, padded_k: int = 0) -> membership.Membership | None:
    """The weights' second term, if they have covariates."""
    if not isinstance(logit := model.weights, Logit):
        return None
    k, prior = max_components(model), SlopePrior.of(logit.prior, logit._design, 1)
    return membership.Membership(prior, np.arange(max(k, padded_k)) < k)


def log_weights_of(model: Mixture, params: Params, rows: Encoded) -> Floats:
    """(..., k, rows or 1), in NumPy. A missing covariate is taken to be at its centre."""
    if not isinstance(logit := model.weights, Logit):
        return np.asarray(params.log_weights[..., None])
    own = params.mixing[membership.MEMBERSHIP][..., : max_components(model), :]
    logs = membership.log_weights_at(own, filled(logit._design, logit.prior, rows.covariates_of(0)))
    padding = [(0, 0)] * (logs.ndim - 2) + [
        (0, params.log_weights.shape[-1] - own.shape[-2]),
        (0, 0),
    ]
    return np.pad(logs, padding, constant_values=NO_WEIGHT)


def weights_by_row(model: Mixture, params: Params, draws: Integers, rows: Encoded) -> Floats:
    """(rows, k), each under its own one of some stacked parameters."""
    if not isinstance(logit := model.weights, Logit):
        return np.asarray(np.exp(params.log_weights[draws]))
    x, own = (
        filled(logit._design, logit.prior, rows.covariates_of(0)),
        params.mixing[membership.MEMBERSHIP],
    )
    return np.asarray(special.softmax(each_rows_own(own[draws].mT, x), axis=1))


def weights_of(model: Mixture, padded_k: int = 0, n_classes: int = 0) -> Weights:
    """The weights' term, with inactive components up to `padded_k`."""
    k, prior, is_pinned = max_components(model), model.weights, pinned(model, n_classes, padded_k)
    if isinstance(model.k, UnknownK):
        assert isinstance(prior, Dirichlet)
        concentration = np.float64(prior.concentration)
        return TelescopingWeights(concentration, _log(prior_of_k(model.k)), is_pinned)
    if isinstance(prior, StickBreaking):
        a = prior.concentration
        shape, rate = np.array([a.shape, a.rate] if isinstance(a, Gamma) else [a, 1.0])
        return StickWeights(shape / rate, shape, rate, is_pinned, isinstance(a, Gamma))
    sizes, padding = prior_sizes(model), (0, max(padded_k - k, 0))
    if isinstance(prior, Logit):
        return membership.Sizes(_log(np.pad(sizes, padding)), is_pinned)
    if not isinstance(prior, Dirichlet):
        return FixedWeights(_log(np.pad(sizes / sizes.sum(), padding)), is_pinned)
    normalizer = special.gammaln(sizes.sum()) - special.gammaln(sizes).sum()
    padded = np.pad(sizes, padding, constant_values=1)
    return DirichletWeights(padded, np.arange(len(padded)) < k, normalizer, is_pinned)


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def parameters(model: Mixture) -> list[dict[str, Parameter]]:
    """Of the weights, and of each block."""
    weights = weights_of(model).parameters(max_components(model))
    if isinstance(logit := model.weights, Logit):
        weights[membership.MEMBERSHIP] = membership.parameter(centre_of(logit._design, logit.prior))
    return [weights, *(_of_block(model, block) for block in distributions(model))]


def _of_block(model: Mixture, block: Distribution[Any]) -> dict[str, Parameter]:
    fixed, noise = fixed_values(model, block), [max_components(model) - 1] if model.noise else []
    return {
        name: own
        if own.is_shared
        else own._replace(held=(*(j for j, held in fixed.items() if name in held), *noise))
        for name, own in block.parameters().items()
    }


def as_params(model: Mixture, parts: Sequence[Arrays]) -> Params:
    described = enumerate(parameters(model))
    shared = sorted((n, name) for n, own in described for name in own if own[name].is_shared)
    return Params(parts[0], tuple(parts[1:]), tuple(shared))


def with_blocks(model: Mixture, blocks: Sequence[Block]) -> Mixture:
    return _changed(model, blocks=blocks)


def with_k(model: Mixture, k: int) -> Mixture:
    return _changed(model, k=k)


def _changed(model: Mixture, **changes: Any) -> Mixture:
    """As `replace`, but of a user's subclass it gives a plain mixture."""
    return Mixture(**{own.name: getattr(model, own.name) for own in fields(Mixture)} | changes)


def max_components(model: Mixture) -> int:
    """Any noise is one of them."""
    return model.k.max if isinstance(model.k, UnknownK) else model.k + bool(model.noise)


def noise_position(model: Mixture) -> int | None:
    return max_components(model) - 1 if model.noise else None


def fixed_values(model: Mixture, block: Distribution[Any]) -> dict[int, Arrays]:
    """By the position of each component that the block fixes, the parameters that it holds."""
    return {fixed_names(model).index(name): own for name, own in held_values(block).items()}


def pinned(model: Mixture, n_classes: int, padded_k: int = 0) -> Flags:
    """(k,): the components that keep their places. Fixed ones count among the classes."""
    positions = np.arange(max(padded_k, max_components(model)))
    return np.asarray((positions < n_classes) | (positions == noise_position(model)))


def unlike_the_rest(model: Mixture, padded_k: int = 0) -> Flags:
    """(k,): the fixed components, and the noise."""
    return pinned(model, len(fixed_names(model)), padded_k)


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
    """Of the model, or for another k of so many free components."""
    free_weights = weights_of(model).parameters(k)[LOG_WEIGHTS].count((k,))
    if isinstance(model.weights, Logit):
        free_weights = (k - 1) * len(model.weights._design.terms)
    return free_weights + sum(
        own.n_parameters(
            k, _of_block(model, own) if k == max_components(model) else own.parameters()
        )
        for own in distributions(model)
    )


def count_moments(model: Mixture) -> int:
    """Roughly the numbers that sum up one component's rows."""
    return sum(len(own.columns) ** (2 if own.correlated else 1) for own in distributions(model))


def allowed_k(model: Mixture) -> Integers:
    """The numbers of clusters that a start may have."""
    mass = prior_of_k(model.k) if isinstance(model.k, UnknownK) else np.ones(model.k)
    return np.flatnonzero(mass) + 1


def prior_sizes(model: Mixture) -> Floats:
    """A number for each component. Components may swap labels only where these are equal."""
    if k_varies(model) or isinstance(model.weights, Logit):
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
