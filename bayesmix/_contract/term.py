"""The contract for every term of a model, the weights included.

    log p(row, component j) = the sum over the terms of log_prob[j, row]

A term scores a batch of rows, collects statistics that add over rows, and updates its parameters
from them. It is a pytree, so its prior is an argument to a compiled program. There are two kinds:
a `Conjugate` term updates in closed form, and a `NewtonTerm` needs only a log density.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._types import Arrays

# Stands for log 0, so that a statistic of zero times it is zero and not NaN.
IMPOSSIBLE = -1e200
# A prior with concentration under 1 has no mode; its probabilities and rates stop here.
SMALLEST_MODE = 1e-12

# A block's "cells", and any further columns that its terms need. Rows lie along the last axis.
Batch = Arrays


class LogRatio(NamedTuple):
    """log q(θ) / p(θ), of a proposal q to the prior p, as `constant + sum_j pairs[j, s(j)]`.

    The sum is over the proposal's clusters j that have rows, and s(j) is the component of θ that
    stands for cluster j. So every labelling of θ can be scored from one matrix.
    """

    pairs: Array  # (clusters, components)
    constant: Array


class Term(ABC):
    """`params` are those of the term's block, and an update returns the ones that it changes."""

    # Rows to statistics

    def prepared(self, params: Arrays) -> Any:
        """Whatever depends on the parameters alone, worked out once for a pass over the rows."""
        return params

    @abstractmethod
    def log_prob(self, prepared: Any, batch: Batch) -> Array:
        """(k, rows), less any part that is free of the parameters."""

    @abstractmethod
    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Any:
        """A pytree of (k, ...) sums over the rows, each weighted by its membership.

        `z` is (k, rows): responsibilities in EM, and indicators in Gibbs, times the rows' weights.
        Anything latent, such as a missing cell, is drawn if there is a key, and else averaged over.
        Work that `log_prob` does too costs nothing here, since XLA does it once.
        """

    @abstractmethod
    def no_statistics(self, k: int) -> Any:
        """Those of no rows, in NumPy."""

    def reordered(self, statistics: Any, order: Array) -> Any:
        """With the components in another order."""
        return jax.tree.map(lambda sums: sums[order], statistics)

    def derived(self, statistics: Any) -> Arrays:
        """Parameters that are only reported, and follow from the others and the rows."""
        return {}

    def summary(self, statistics: Any, about: Arrays) -> Any:
        """The statistics in a form that stands alone, given the parameters of their pass."""
        return statistics

    def units(self, summary: Any) -> Any:
        """For each of its numbers, a size to measure changes by: roughly its spread in one row."""
        return jax.tree.map(units_of_totals, summary)

    # Statistics to parameters

    @abstractmethod
    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        """An M step: for the posterior at `prior_weight` 1, and for the likelihood at 0."""

    @abstractmethod
    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        """A Gibbs update. Components without rows come from the prior."""

    def draw_prior(self, key: Array, nothing: Any, initial: Arrays) -> Arrays:
        """An exact draw, given the summary of no rows. It owes nothing to `initial`."""
        return self.draw(key, nothing, initial)

    @abstractmethod
    def log_prior(self, params: Arrays, active: Array) -> Array:
        """The log prior density of the `active` components."""

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        """What makes that a density over the `link`s of the parameters' supports, but for a
        constant. A term that gives it can have tailored jumps."""
        raise NotImplementedError

    @property
    def has_jacobian(self) -> bool:
        return type(self).log_jacobian is not Term.log_jacobian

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

    def log_ratio_under(self, proposal: Any, params: Arrays, components: Array) -> Array | None:
        """Any part of log q / p that is no sum over pairs, if these stand for the clusters."""
        return None

    def completed(self, key: Array, params: Arrays, batch: Batch, z: Array) -> tuple["Term", Batch]:
        """The term for a batch in which all that is latent has been drawn, and that batch."""
        return self, batch

    def summary_of(self, batch: Batch, z: Array, about: Arrays, initial: Arrays) -> Any:
        """Of a clustering. It must depend on nothing else, though `about` may centre its sums."""
        return self.summary(self.statistics(self.prepared(about), batch, z, None), about)

    def estimate(self, summary: Any, params: Arrays, active: Array) -> Arrays:
        """Parameters that suit the rows. They only guide proposals, so they may be rough."""
        return self.mode(summary, params, active, jnp.ones(()))

    def gains(
        self, summary: Any, batch: Batch, signs: Array, initial: Arrays, n_rows: Array
    ) -> Array:
        """(k, rows): the change in a cluster's log marginal likelihood if a row joins it (sign 1)
        or leaves it (sign -1). It too only guides proposals."""
        best = self.estimate(summary, initial, jnp.ones(len(signs), bool))
        return signs * self.log_prob(self.prepared(initial | or_else(best, initial)), batch)

    def slope_errors(self, summary: Any) -> Array | None:
        """(slopes,): where a likelihood can be greatest at infinity, each one's largest standard
        error given the assignments, for a standard deviation of its covariate."""
        return None

    # What it costs

    @property
    def n_features(self) -> int:
        """The numbers in one component's statistics."""
        return sum(np.size(leaf) for leaf in jax.tree.leaves(self.no_statistics(1)))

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

    @property
    def iterates(self) -> bool:
        """Whether its proposal is found by iteration."""
        return False


class Conjugate(Term):
    """An exponential family given whatever is latent, so that `mode` and `draw` are exact."""

    @abstractmethod
    def coefficients(self, params: Arrays, about: Arrays) -> Any:
        """What multiplies each statistic in the log-likelihood, where they were collected under
        the parameters `about`. It is shaped as they are."""


class Exact(NamedTuple):
    """The posterior given some clusters' rows as a proposal, so q / p = likelihood / marginal."""

    summary: Any
    log_marginal: Array


class Linear(Conjugate):
    """log p(x | j) = coefficients_j · features(x), so a pass is two matrix products."""

    @abstractmethod
    def features(self, batch: Batch) -> Array:
        """(features, rows)"""

    def prepared(self, params: Arrays) -> Any:
        return self.coefficients(params, params)

    def log_prob(self, prepared: Array, batch: Batch) -> Array:
        return prepared @ self.features(batch)

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Array:
        return z @ self.features(batch).T

    def log_ratio(self, proposal: Exact, params: Arrays) -> LogRatio:
        return LogRatio(proposal.summary @ self.prepared(params).T, -proposal.log_marginal)

    def gains(
        self, summary: Any, batch: Batch, signs: Array, initial: Arrays, n_rows: Array
    ) -> Array:
        """One average row keeps the estimate off the boundary."""
        return super().gains(summary + summary.sum(axis=0) / n_rows, batch, signs, initial, n_rows)


def or_else(new: Arrays, old: Arrays) -> Arrays:
    """A parameter that neither rows nor prior determine stays where it is."""
    return {name: jnp.where(jnp.isnan(value), old[name], value) for name, value in new.items()}


def units_of_totals(totals: Array) -> Array:
    """For sums over each component's rows, which vary as counts do."""
    return jnp.sqrt(jnp.abs(totals) * jnp.abs(totals).sum(axis=0))


def unmeasured(summary: Any) -> Any:
    """As `units`, for numbers whose changes don't matter."""
    return jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), summary)


def excess(concentration: Array, counts: Array, prior_weight: Array | float) -> Array:
    """counts + concentration - 1, to which a Dirichlet, Beta or Gamma mode is proportional."""
    pull = prior_weight * (concentration - 1)
    return jnp.maximum(counts + pull, jnp.where(pull < 0, SMALLEST_MODE, 0.0))
