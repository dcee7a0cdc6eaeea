"""A family inside a compiled program: rows to statistics, and statistics to parameters.

Each implementation is a pytree. Inside a pass, rows lie along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesmix._types import Arrays

# Stands for log 0, so that a statistic of zero times it is zero and not NaN.
IMPOSSIBLE = -1e200
# A prior with concentration under 1 has no mode; its probabilities and rates stop here.
SMALLEST_MODE = 1e-12
# Parameters that belong to no one component.
SHARED = frozenset({"k", "concentration", "precision_rate"})

# From shares (k, rows), and a key if missing cells are to be drawn, to statistics (k, features).
Collect = Callable[[Array, Array | None], Array]
# From cells (columns, rows) to log densities (k, rows), and a way to collect their statistics.
Score = Callable[[Array], tuple[Array, Collect]]


class Density(ABC):
    """An exponential family: log p(x | component j) = coefficients_j · features(x)."""

    @property
    @abstractmethod
    def n_features(self) -> int: ...

    @abstractmethod
    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        """(k, features), for statistics that were collected under the parameters `about`."""

    @abstractmethod
    def scorer(self, params: Arrays) -> Score:
        """Do the work that depends on the parameters alone, once for a whole pass."""

    @abstractmethod
    def summarize(self, statistics: Array, about: Arrays) -> Any:
        """Turn summed features into the form that the family's `Update` takes."""

    def footprint(self, k: int) -> int:
        """Roughly how many numbers a row occupies while it is scored."""
        return self.n_features

    @property
    def draws_cells(self) -> bool:
        """Whether a sampler fills in missing cells, in which case repeats of a row differ."""
        return False


def linear_scorer(coefficients: Array, expand: Callable[[Array], Array]) -> Score:
    """Expand the rows once; the densities and the statistics are then a matrix product each."""

    def score(cells: Array) -> tuple[Array, Collect]:
        features = expand(cells)
        return coefficients @ features, lambda shares, _: shares @ features.T

    return score


class Update(ABC):
    """The conjugate posterior of one block, given a `Density`'s summary of its rows."""

    @abstractmethod
    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        """The posterior mode at `prior_weight` 1, and the maximum of the likelihood at 0."""

    @abstractmethod
    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        """One Gibbs update. Components without rows come from the prior."""

    @abstractmethod
    def log_prior(self, params: Arrays, active: Array) -> Array:
        """The log prior density of the `active` components."""


def safe_log(probability: Array) -> Array:
    return jnp.maximum(jnp.log(probability), IMPOSSIBLE)


def excess(concentration: Array, counts: Array, prior_weight: Array | float) -> Array:
    """counts + concentration - 1, to which a Dirichlet, Beta or Gamma mode is proportional."""
    pull = prior_weight * (concentration - 1)
    return jnp.maximum(counts + pull, jnp.where(pull < 0, SMALLEST_MODE, 0.0))
