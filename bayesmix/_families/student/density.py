"""Student's log densities and statistics, from a Gaussian's.

    log p(x) = log Normal(at the mean) + c(df, d) - (df + d) / 2 log(1 + distance / df)
    u | x ~ Gamma((df + d) / 2, (df + distance) / 2),   for a row with d cells

The statistics are the Gaussian's with each row weighted by u, the rows' plain count, and a curve
for `degrees`. EM takes u at its mean, and a sampler draws it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from bayesmix._families.conjugate import Collect, Density, Score, units_of_totals
from bayesmix._families.gaussian.density import Gather, GaussianDensity, Moments
from bayesmix._families.student import degrees
from bayesmix._families.student.degrees import NODES
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays


class _Rows(NamedTuple):
    log_peak: Array
    distance: Array  # (k, rows)
    n_seen: Any  # each row's number of cells, or one number for all
    gather: Gather


class _Weighted(Density):
    """What is the same whether each row's u is hidden or given."""

    gaussian: GaussianDensity
    learns_df: bool

    @property
    def _n_own(self) -> int:
        return self.gaussian.n_counts + (len(NODES) if self.learns_df else 0)

    @property
    def n_features(self) -> int:
        return self.gaussian.n_features + self._n_own

    @property
    def summary_size(self) -> int:
        return self.gaussian.summary_size + self._n_own

    def footprint(self, k: int) -> int:
        return self.gaussian.footprint(k) + 4 * k + self._n_own

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        peaks = self.gaussian.log_peaks(params)
        weighted = self.gaussian.coefficients(params, about).at[:, : peaks.shape[1]].add(-peaks)
        tails = [degrees.basis(jnp.log(params["df"]))] if self.learns_df else []
        return jnp.hstack([weighted, peaks, *tails])

    def _measurer(self, params: Arrays) -> Callable[[Array], _Rows]:
        measure = self.gaussian.measurer(params)

        def rows_of(x: Array) -> _Rows:
            log_density, log_peak, gather = measure(x)
            n_seen = (x == x).sum(axis=0) if self.gaussian.has_gaps else np.array([len(x)])
            return _Rows(log_peak, jnp.clip(2 * (log_peak - log_density), 0, 1e200), n_seen, gather)

        return rows_of

    def _statistics(self, x: Array, shares: Array, weighted: Array, curves: Array) -> Array:
        counts = shares @ self.gaussian.counted(x).T
        return jnp.hstack([weighted, counts, *([curves] if self.learns_df else [])])

    def summarize(self, statistics: Array, about: Arrays) -> Moments:
        ends = np.cumsum([self.gaussian.n_features, self.gaussian.n_counts])
        weighted, count, curves = jnp.split(statistics, ends, axis=1)
        moments: Moments = self.gaussian.summarize(weighted, about)
        tails = curves if self.learns_df else None
        return moments._replace(count=count, precisions=moments.count, tails=tails)

    def units(self, summary: Moments) -> Moments:
        units = self.gaussian.units(summary)._replace(precisions=units_of_totals(summary.weight))
        if summary.tails is None:
            return units
        # EM's curve has one free number, which its last node shows. The others go unmeasured.
        rows = summary.count.max(axis=1, keepdims=True)
        own = 2 * jnp.abs(summary.tails) * jnp.sqrt(rows.sum() / rows)
        return units._replace(tails=own.at[:, :-1].set(jnp.inf))


@pytree
class StudentDensity(_Weighted):
    gaussian: GaussianDensity
    learns_df: bool = static()

    @property
    def draws_for_every_row(self) -> bool:
        return True

    @property
    def _cell_counts(self) -> Any:
        """The numbers of cells that a row may have."""
        size = self.gaussian.n_columns
        return np.arange(size + 1) if self.gaussian.has_gaps else np.array([size])

    def _by_row(self, table: Any, rows: _Rows) -> Array:
        """From a table with a column for each of the `_cell_counts`."""
        whole = jnp.asarray(table)
        return whole[:, rows.n_seen] if self.gaussian.has_gaps else whole

    def scorer(self, params: Arrays) -> Score:
        measure, df = self._measurer(params), params["df"][:, None]
        constants = _constant(df, self._cell_counts, gammaln, jnp.log)

        def score(x: Array) -> tuple[Array, Collect]:
            rows = measure(x)
            stretch = jnp.log1p(rows.distance / df)

            def expect(shares: Array) -> Array:
                u = (df + rows.n_seen) / (df + rows.distance)
                log_u = jnp.log1p(rows.n_seen / df) - stretch
                curves = self._bounds(rows, shares) + _of_precisions(shares, u, log_u)
                return self._statistics(x, shares, rows.gather(shares, None, u), curves)

            def draw(shares: Array, key: Array) -> Array:
                own_key, cell_key = random.split(key)
                weighted = rows.gather(shares, cell_key, _precisions(own_key, rows, df, shares))
                return self._statistics(x, shares, weighted, self._likelihoods(rows, shares))

            log_density = rows.log_peak + self._by_row(constants, rows)
            log_density -= (df + rows.n_seen) / 2 * stretch
            return log_density, lambda s, key: expect(s) if key is None else draw(s, key)

        return score

    def _bounds(self, rows: _Rows, shares: Array) -> Array:
        """The part of EM's curves that is free of u.

        Textbook EM fixes u's whole distribution, and then df creeps. Fixing only its mean gives a
        tighter bound on the likelihood (Hasannasab, Hertrich, Laus and Steidl 2021).
        """
        df, d = NODES[:, None], self._cell_counts
        table = _constant(df, d, special.gammaln, np.log) + (d - (df + d) * np.log1p(d / df)) / 2
        return shares @ jnp.broadcast_to(self._by_row(table, rows), (len(NODES), shares.shape[1])).T

    def _likelihoods(self, rows: _Rows, shares: Array) -> Array:
        """A sampler's curves have u summed out, since given u, df could hardly move."""
        df = NODES[:, None]
        table = _constant(df, self._cell_counts, special.gammaln, np.log)
        stretch = jnp.log(1 + _own(rows.distance, shares) / df)
        return jnp.inner(shares, self._by_row(table, rows) - (df + rows.n_seen) / 2 * stretch)

    def complete(self, key: Array, params: Arrays, cells: Array, shares: Array) -> Array:
        """With u as a last row."""
        own_key, cell_key = random.split(key)
        u = _precisions(own_key, self._measurer(params)(cells), params["df"][:, None], shares)
        return jnp.vstack([self.gaussian.complete(cell_key, params, cells, shares, u), u])

    @property
    def completed(self) -> Density:
        return _GivenPrecisions(self.gaussian.completed, self.learns_df)


@pytree
class _GivenPrecisions(_Weighted):
    """log p(x, u), less what no parameter changes."""

    gaussian: GaussianDensity
    learns_df: bool = static()

    def scorer(self, params: Arrays) -> Score:
        measure, half = self._measurer(params), params["df"][:, None] / 2
        constant = half * (jnp.log(half) - 1) - gammaln(half)
        at_nodes = NODES / 2 * (np.log(NODES / 2) - 1) - special.gammaln(NODES / 2)

        def score(cells: Array) -> tuple[Array, Collect]:
            x, u, log_u = cells[:-1], cells[-1], jnp.log(cells[-1])
            rows = measure(x)

            def collect(shares: Array, _: Array | None) -> Array:
                curves = shares.sum(axis=1)[:, None] * at_nodes + _of_precisions(shares, u, log_u)
                return self._statistics(x, shares, rows.gather(shares, None, u), curves)

            of_u = constant + half * (1 + log_u - u)
            return rows.log_peak - u * rows.distance / 2 + of_u, collect

        return score


def _constant(df: Any, n_seen: Any, log_gamma: Any, log: Any) -> Any:
    """c(df, d)"""
    return log_gamma((df + n_seen) / 2) - log_gamma(df / 2) - n_seen / 2 * log(df / 2)


def _of_precisions(shares: Array, u: Array, log_u: Array) -> Array:
    """(k, nodes): the part of a curve that the precisions bring."""
    return jnp.outer((shares * (1 + log_u - u)).sum(axis=1), NODES / 2)


def _own(values: Array, shares: Array) -> Array:
    """(rows,): each row's value in the one component that has it."""
    return jnp.where(shares > 0, values, 0.0).sum(axis=0)


def _precisions(key: Array, rows: _Rows, df: Array, shares: Array) -> Array:
    own = _own(df, shares)
    own = jnp.where(own > 0, own, 1.0)  # padding is in no component
    return random.gamma(key, (own + rows.n_seen) / 2, (own + _own(rows.distance, shares)) / 2)
