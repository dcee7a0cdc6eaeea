"""A model as the compiled algorithms see it.

Its numbers are pytree leaves, so another prior is another argument to the same program.
"""

from typing import Any

import numpy as np
from jax import Array
from scipy import special

from bayesmix._families.conjugate import Density, Update
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params, Statistics
from bayesmix._model.structure import max_components, prior_of_k, prior_sizes
from bayesmix._model.weights.fixed_k import DirichletWeights, FixedWeights
from bayesmix._model.weights.mixing import Mixing
from bayesmix._model.weights.sticks import StickWeights
from bayesmix._model.weights.unknown_k import TelescopingWeights
from bayesmix._numerics.pytrees import pytree
from bayesmix._priors.distributions import Dirichlet, Gamma, StickBreaking, UnknownK
from bayesmix._types import Floats


@pytree
class NumericModel:
    """A model bound to its data. Inactive components let several k share one program."""

    mixing: Mixing
    densities: tuple[Density, ...]
    updates: tuple[Update, ...]
    active: Any  # (k,) booleans


def summaries(model: NumericModel, statistics: Statistics, about: Params) -> list[Any]:
    """Each block's statistics as its `Update` takes them, given the parameters of their pass."""
    parts = zip(model.densities, statistics.sums, about.blocks, strict=True)
    return [density.summarize(sums, own) for density, sums, own in parts]


def log_prior(model: NumericModel, params: Params) -> Array:
    parts = zip(model.updates, params.blocks, strict=True)
    blocks = [update.log_prior(own, model.active) for update, own in parts]
    return sum(blocks, model.mixing.log_prior(params.mixing))


def mixing_of(model: Mixture, padded_k: int, n_classes: int) -> Mixing:
    """The prior on the weights, with inactive components up to `padded_k`."""
    pinned, k = np.int64(n_classes), max_components(model)
    if isinstance(model.k, UnknownK):
        assert isinstance(model.weights, Dirichlet)
        concentration = np.float64(model.weights.concentration)
        return TelescopingWeights(concentration, _log(prior_of_k(model.k)), pinned)
    if isinstance(model.weights, StickBreaking):
        a = model.weights.concentration
        shape, rate = np.array([a.shape, a.rate] if isinstance(a, Gamma) else [a, 1.0])
        return StickWeights(shape / rate, shape, rate, pinned, isinstance(a, Gamma))
    sizes, padding = prior_sizes(model), (0, padded_k - k)
    if not isinstance(model.weights, Dirichlet):
        return FixedWeights(_log(np.pad(sizes / sizes.sum(), padding)), pinned)
    normalizer = special.gammaln(sizes.sum()) - special.gammaln(sizes).sum()
    padded = np.pad(sizes, padding, constant_values=1)
    return DirichletWeights(padded, np.arange(padded_k) < k, normalizer, pinned)


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)
