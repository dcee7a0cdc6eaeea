"""What the algorithms ask of a prior on the weights."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.conjugate import IMPOSSIBLE, LogRatio
from bayesmix._numerics import random
from bayesmix._types import Arrays

# Below any sum of impossible cells, so that even a row that nothing explains avoids it.
NO_WEIGHT = IMPOSSIBLE * 1e50


class Clusters(NamedTuple):
    """Clusters' sizes, and the parts of their `LogRatio` that are free of the weights."""

    counts: Array
    offsets: Array  # (clusters, components or 1)
    constant: Array


class Placement(NamedTuple):
    order: Array  # for each component, the cluster that it stands for
    params: Arrays
    valid: Array  # false if the clusters did not fit


class Mixing(ABC):
    """The weights' counterpart of `Update`. Its parameters include "log_weights"."""

    n_classes: Any  # so many leading components are pinned to known classes

    @abstractmethod
    def initial(self, k: int) -> Arrays: ...

    @abstractmethod
    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays: ...

    @abstractmethod
    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays: ...

    @abstractmethod
    def log_prior(self, params: Arrays) -> Array: ...

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array | None:
        """A new order for the components, where their order matters to the prior."""
        return None

    @abstractmethod
    def proposal(self, counts: Array) -> Clusters:
        """Weights, and components for the clusters to occupy, given only the clusters' sizes."""

    @abstractmethod
    def propose(self, key: Array, proposal: Clusters) -> Placement: ...

    def log_ratio(self, proposal: Clusters, params: Arrays) -> LogRatio:
        """As for an `Update`, with the probability of the placement included."""
        pairs = proposal.counts[:, None] * params["log_weights"] + proposal.offsets
        return LogRatio(pairs, proposal.constant)


def as_weights(log_weights: Array, **shared: Array) -> Arrays:
    return {"log_weights": jnp.maximum(log_weights, NO_WEIGHT), **shared}


def equal_weights(k: int, /, **shared: Any) -> Arrays:
    return {"log_weights": np.full(k, -np.log(k)), **shared}


def draw_log_dirichlet(key: Array, concentration: Array, active: Array) -> Array:
    """Log weights. In linear space a small concentration would give exact zeros."""
    return jax.nn.log_softmax(jnp.where(active, random.log_gamma(key, concentration), -jnp.inf))
