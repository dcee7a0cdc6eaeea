"""Exact zeros: whether a cell is one is Bernoulli, and for the rest of its block it is missing."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.amounts.rarely_seen import rare_columns, redrawn, refitted, spliced
from bayesmix._families.conjugate import Collect, Density, LogRatio, Score, Update
from bayesmix._families.gaussian.density import Moments
from bayesmix._families.gaussian.prior import GaussianUpdate
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

ZERO = "zero_probability"


class ZerosSummary(NamedTuple):
    values: Moments
    with_rare: Moments | None  # of the rows that have one of their cluster's rare columns
    zeros: list[Array]  # how many cells are zero, and how many are not


def as_bernoulli(params: Arrays) -> Arrays:
    return {"probability": params[ZERO]}


def share_seen(params: Arrays, marks: Any) -> Any:
    """(k, columns): the chance that a cell is not zero."""
    return 1 - params[ZERO] @ marks


@pytree
class ZerosDensity(Density):
    """The cells are the `inner` density's, and then the `bernoulli`'s."""

    inner: Density
    bernoulli: Density
    marks: Any  # (columns with zeros, columns): 1 where they are the same
    # If so, the inner statistics come twice: for rows with a rare column, and for the others.
    splits_rows: bool = static()

    @property
    def _copies(self) -> int:
        return 2 if self.splits_rows else 1

    @property
    def _n_own(self) -> int:
        """Rows of cells."""
        return len(self.marks) + 1

    @property
    def n_features(self) -> int:
        return self._copies * self.inner.n_features + self.bernoulli.n_features

    @property
    def summary_size(self) -> int:
        return self._copies * self.inner.summary_size + self.bernoulli.summary_size

    @property
    def draws_cells(self) -> bool:
        return self.inner.draws_cells

    @property
    def draws_for_every_row(self) -> bool:
        return self.inner.draws_for_every_row

    def footprint(self, k: int) -> int:
        return self._copies * self.inner.footprint(k) + self.bernoulli.footprint(k)

    def _rare(self, params: Arrays) -> Array:
        return rare_columns(share_seen(params, self.marks))

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        parts = [self.inner.coefficients(params, about)]
        if self.splits_rows:  # the other rows' filled-in cells are no judge of the rare columns
            parts.append(self.inner.coefficients(spliced(params, about, self._rare(about)), about))
        own = self.bernoulli.coefficients(as_bernoulli(params), as_bernoulli(about))
        return jnp.hstack([*parts, own])

    def scorer(self, params: Arrays) -> Score:
        inner, bernoulli = self.inner.scorer(params), self.bernoulli.scorer(as_bernoulli(params))
        rare = self._rare(params).astype(float)

        def score(cells: Array) -> tuple[Array, Collect]:
            of_values, collect_values = inner(cells[: -self._n_own])
            of_zeros, collect_zeros = bernoulli(cells[-self._n_own :])

            def collect(shares: Array, key: Array | None) -> Array:
                groups = [shares]
                if self.splits_rows:
                    x = cells[: rare.shape[1]]
                    with_rare = jnp.where(rare @ (x == x) > 0, shares, 0.0)
                    groups = [with_rare, shares - with_rare]
                values = [collect_values(group, key) for group in groups]
                return jnp.hstack([*values, collect_zeros(shares, None)])

            return of_values + of_zeros, collect

        return score

    def summarize(self, statistics: Array, about: Arrays) -> ZerosSummary:
        ends = self.inner.n_features * np.arange(1, self._copies + 1)
        *groups, zeros = jnp.split(statistics, ends, axis=1)
        return ZerosSummary(
            self.inner.summarize(sum(groups[1:], groups[0]), about),
            self.inner.summarize(groups[0], about) if self.splits_rows else None,
            self.bernoulli.summarize(zeros, as_bernoulli(about)),
        )

    def units(self, summary: ZerosSummary) -> ZerosSummary:
        unmeasured = jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), summary.with_rare)
        own = self.bernoulli.units(summary.zeros)
        return ZerosSummary(self.inner.units(summary.values), unmeasured, own)

    def complete(self, key: Array, params: Arrays, cells: Array, shares: Array) -> Array:
        values = self.inner.complete(key, params, cells[: -self._n_own], shares)
        return jnp.vstack([values, cells[-self._n_own :]])

    @property
    def completed(self) -> Density:
        return replace(self, inner=self.inner.completed, splits_rows=False)


@pytree
class ZerosUpdate(Update):
    inner: Update
    gaussian: GaussianUpdate  # the same, or what it is built on
    bernoulli: Update
    marks: Any
    fewest_cells: Any  # that are not zero, for a column's likelihood to have a sound maximum

    def mode(
        self, summary: ZerosSummary, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        best = self.inner.mode(summary.values, params, active, prior_weight)
        # With hardly any values, a cluster would close in on one. It keeps the parameters it had.
        is_scant = (summary.zeros[1] <= self.fewest_cells) & (prior_weight == 0)
        held = is_scant.astype(float) @ self.marks > 0
        if summary.with_rare is not None:
            rare = rare_columns(share_seen(params, self.marks))
            rare &= (rare | ~held).all(axis=1, keepdims=True)
            best = refitted(self.gaussian, summary.with_rare, best, rare, prior_weight)
        own = self.bernoulli.mode(summary.zeros, as_bernoulli(params), active, prior_weight)
        return _joined(spliced(best, params, held), own)

    def draw(self, key: Array, summary: ZerosSummary, params: Arrays) -> Arrays:
        inner_key, rare_key, own_key = random.split(key, 3)
        drawn = self.inner.draw(inner_key, summary.values, params)
        if summary.with_rare is not None:
            # A sweep that Student's t spent on its df has left the rows' weights stale.
            is_fresh = (drawn["mean"] != params["mean"]).any()
            rare = rare_columns(share_seen(params, self.marks)) & is_fresh
            drawn = redrawn(rare_key, self.gaussian, summary.with_rare, drawn, rare)
        return _joined(drawn, self.bernoulli.draw(own_key, summary.zeros, as_bernoulli(params)))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        own = self.bernoulli.log_prior(as_bernoulli(params), active)
        return self.inner.log_prior(params, active) + own

    def proposal(self, summary: ZerosSummary, initial: Arrays) -> tuple[Any, Any]:
        own = self.bernoulli.proposal(summary.zeros, as_bernoulli(initial))
        return self.inner.proposal(summary.values, initial), own

    def propose(self, key: Array, proposal: tuple[Any, Any], initial: Arrays) -> Arrays:
        inner_key, own_key = random.split(key)
        own = self.bernoulli.propose(own_key, proposal[1], as_bernoulli(initial))
        return _joined(self.inner.propose(inner_key, proposal[0], initial), own)

    def log_ratio(self, proposal: tuple[Any, Any], params: Arrays) -> LogRatio:
        inner = self.inner.log_ratio(proposal[0], params)
        own = self.bernoulli.log_ratio(proposal[1], as_bernoulli(params))
        return LogRatio(inner.pairs + own.pairs, inner.constant + own.constant)

    def estimate(self, summary: ZerosSummary, params: Arrays, active: Array) -> Arrays:
        own = self.bernoulli.estimate(summary.zeros, as_bernoulli(params), active)
        return _joined(self.inner.estimate(summary.values, params, active), own)

    def gains(
        self, summary: ZerosSummary, cells: Array, signs: Array, initial: Arrays
    ) -> Array | None:
        of_values = self.inner.gains(summary.values, cells, signs, initial)
        zeros, others = (count + 1 for count in summary.zeros)
        chance, is_zero = zeros / (zeros + others), cells[-len(self.marks) - 1 : -1]
        own = jnp.log(chance) @ (is_zero == 1) + jnp.log1p(-chance) @ (is_zero == 0)
        return None if of_values is None else of_values + signs * own


def _joined(values: Arrays, bernoulli: Arrays) -> Arrays:
    return values | {ZERO: bernoulli["probability"]}
