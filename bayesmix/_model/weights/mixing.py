"""The weights as a term of the model."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.parameters import LogSimplex, Parameter
from bayesmix._contract.term import IMPOSSIBLE, Batch, Conjugate, LogRatio
from bayesmix._numerics import random
from bayesmix._types import Arrays, Integers

LOG_WEIGHTS = "log_weights"  # a parameter of every prior on the weights
# Below any sum of impossible cells, so that even a row that nothing explains avoids it.
NO_WEIGHT = IMPOSSIBLE * 1e50
UNDERFLOW = -745.0  # the log of a weight that a result holds as 0, though it is in use


class Clusters(NamedTuple):
    """Clusters' sizes, and the parts of their `LogRatio` that are free of the weights."""

    counts: Array
    offsets: Array  # (clusters, components or 1)
    constant: Array


class Placement(NamedTuple):
    order: Array  # for each component, the cluster that it stands for
    params: Arrays
    valid: Array  # false if the clusters did not fit


class Weights(Conjugate):
    """The term log w_j. Its statistics are the components' sizes, and its batch is empty."""

    pinned: Any  # (k,): the known classes, the fixed components and the noise keep their places
    is_ordered: ClassVar[bool] = False  # whether the components' order matters to the prior

    def parameters(self, k: int) -> dict[str, Parameter]:
        return {LOG_WEIGHTS: Parameter("weights", ("component",), LogSimplex((k,)))}

    @abstractmethod
    def initial(self, k: int) -> Arrays: ...

    def n_components(self, params: Arrays, occupied: Integers) -> Integers:
        """For each of some draws: k, or what stands for it."""
        return np.full(occupied.shape, params[LOG_WEIGHTS].shape[-1])

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        return jnp.asarray(prepared[LOG_WEIGHTS][:, None])

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Array:
        return z.sum(axis=1)

    def no_statistics(self, k: int) -> Any:
        return np.zeros(k)

    def coefficients(self, params: Arrays, about: Arrays) -> Any:
        return params[LOG_WEIGHTS]

    def log_density(self, params: Arrays) -> Array:
        """The prior's, with that of any parameter that EM would hold or refuse."""
        return self.log_prior(params, params[LOG_WEIGHTS] > NO_WEIGHT)

    def log_power_integral(self, params: Arrays, powers: Array) -> Array:
        """Of the weights' prior raised to each power, as far as it differs from draw to draw."""
        return jnp.zeros_like(powers)

    def placed(self, counts: Array) -> Array:
        """The clusters whose components a proposal names. The others are all alike."""
        return jnp.asarray((counts > 0) | self.pinned)

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array:
        """A new order for the components, if it `is_ordered`."""
        raise NotImplementedError

    @abstractmethod
    def place(self, key: Array, proposal: Clusters) -> Placement:
        """In place of `propose`, since the weights also say which component takes each cluster."""

    def log_ratio(self, proposal: Clusters, params: Arrays) -> LogRatio:
        """It includes the probability of the placement."""
        pairs = proposal.counts[:, None] * params[LOG_WEIGHTS] + proposal.offsets
        return LogRatio(pairs, proposal.constant)

    def gains(
        self, summary: Array, batch: Batch, signs: Array, initial: Arrays, n_rows: Array
    ) -> Array:
        sizes = summary[:, None]
        return jnp.where(signs > 0, jnp.log1p(sizes), -jnp.log(jnp.maximum(sizes, 1)))

    def footprint(self, k: int) -> int:
        return k

    def sites(self, k: int) -> Arrays:
        """Declare the prior in the NumPyro model being traced."""
        raise NotImplementedError

    def site_values(self, params: Arrays) -> Arrays:
        """Pulled just inside their supports, where the unconstraining maps are finite."""
        weights = np.maximum(np.exp(params[LOG_WEIGHTS]), 1e-9)
        return {"weights": weights / weights.sum()}


def sorted_by(keys: Array, movable: Array) -> Array:
    """An order that puts the `movable` components in that of their keys, and leaves the others."""
    ranked = jnp.argsort(jnp.where(movable, keys, jnp.inf))
    before = np.tri(len(keys), k=-1, dtype=int) @ movable.astype(int)
    return jnp.where(movable, ranked[before], np.arange(len(keys)))


def as_weights(log_weights: Array, **shared: Array) -> Arrays:
    return {LOG_WEIGHTS: jnp.maximum(log_weights, NO_WEIGHT), **shared}


def equal_weights(k: int, /, **shared: Any) -> Arrays:
    return {LOG_WEIGHTS: np.full(k, -np.log(k)), **shared}


def draw_log_dirichlet(key: Array, concentration: Array, active: Array) -> Array:
    """Log weights. In linear space a small concentration would give exact zeros."""
    return jax.nn.log_softmax(jnp.where(active, random.log_gamma(key, concentration), -jnp.inf))
