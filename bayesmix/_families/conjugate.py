"""A family inside a compiled program: rows to statistics, and statistics to parameters.

Each implementation is a pytree. Inside a pass, rows lie along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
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

    @property
    def summary_size(self) -> int:
        """The numbers in one component's summary."""
        return self.n_features

    def units(self, summary: Any) -> Any:
        """For each of those, a size to measure its changes by: roughly its spread in one row."""
        return jax.tree.map(units_of_totals, summary)

    def footprint(self, k: int) -> int:
        """Roughly how many numbers a row occupies while it is scored."""
        return self.n_features

    @property
    def draws_cells(self) -> bool:
        """Whether a sampler fills in missing cells, in which case repeats of a row differ."""
        return False

    @property
    def draws_for_every_row(self) -> bool:
        """Whether it draws something for rows with no missing cell too."""
        return False

    def complete(self, key: Array, params: Arrays, cells: Array, shares: Array) -> Array:
        """The cells with whatever it draws, given each row's component."""
        return cells

    @property
    def completed(self) -> "Density":
        """For the cells that `complete` gives."""
        return self


def linear_scorer(coefficients: Array, expand: Callable[[Array], Array]) -> Score:
    """Expand the rows once; the densities and the statistics are then a matrix product each."""

    def score(cells: Array) -> tuple[Array, Collect]:
        features = expand(cells)
        return coefficients @ features, lambda shares, _: shares @ features.T

    return score


class LogRatio(NamedTuple):
    """log q(θ) / p(θ), of a proposal q to the prior p, as `constant + sum_j pairs[j, s(j)]`.

    The sum is over the proposal's clusters j that have rows, and s(j) is the component of θ that
    stands for cluster j. So every labelling of θ can be weighed from one matrix.
    """

    pairs: Array  # (clusters, components)
    constant: Array


class Conjugate(NamedTuple):
    """The exact posterior given some clusters' rows, for which q / p = likelihood / marginal."""

    summary: Any
    log_marginal: Array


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

    # What moves between modes, and the evidence, are built from

    @property
    def can_propose(self) -> bool:
        return True

    @abstractmethod
    def proposal(self, summary: Any, initial: Arrays) -> Any:
        """A distribution at or near the posterior given some clusters' rows, as a pytree.

        A cluster without rows must get the prior. `initial` is any valid parameters.
        """

    def propose(self, key: Array, proposal: Any, initial: Arrays) -> Arrays:
        """A draw from a `proposal`, with a component for each cluster."""
        return self.draw(key, proposal.summary, initial)

    @abstractmethod
    def log_ratio(self, proposal: Any, params: Arrays) -> LogRatio: ...

    def estimate(self, summary: Any, params: Arrays, active: Array) -> Arrays:
        """Parameters that suit the rows. They only guide proposals, so they may be rough."""
        return self.mode(summary, params, active, jnp.ones(()))

    def gains(self, summary: Any, cells: Array, signs: Array, initial: Arrays) -> Array | None:
        """(k, rows): the change in a cluster's log marginal likelihood if a row joins it (sign 1)
        or leaves it (sign -1). It only guides proposals, so it may be rough, or None."""
        return None


def units_of_totals(totals: Array) -> Array:
    """For sums over each component's rows, which vary as counts do."""
    return jnp.sqrt(jnp.abs(totals) * jnp.abs(totals).sum(axis=0))


def safe_log(probability: Array) -> Array:
    return jnp.maximum(jnp.log(probability), IMPOSSIBLE)


def excess(concentration: Array, counts: Array, prior_weight: Array | float) -> Array:
    """counts + concentration - 1, to which a Dirichlet, Beta or Gamma mode is proportional."""
    pull = prior_weight * (concentration - 1)
    return jnp.maximum(counts + pull, jnp.where(pull < 0, SMALLEST_MODE, 0.0))
