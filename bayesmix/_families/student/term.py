"""Student's t as a term: a Gaussian's, in which each row has a latent precision u.

    log p(x) = log Normal(at the mean) + c(df, d) - (df + d) / 2 log(1 + distance / df)
    u | x ~ Gamma((df + d) / 2, (df + distance) / 2),   for a row with d cells

The statistics are the Gaussian's with each row weighted by u, the rows' plain count, and a curve
for `degrees`. EM takes u at its mean, and a sampler draws it. The moves put it in the batch.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from bayesmix._contract.term import Batch, LogRatio, Term
from bayesmix._families.gaussian.density import Components, Moments
from bayesmix._families.gaussian.term import GaussianTerm, Summary, total
from bayesmix._families.student import degrees
from bayesmix._families.student.degrees import NODES
from bayesmix._numerics import elementary, random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

_SHARE_FOR_DF = 1 / 3  # of the sweeps, set by hand: the means and scales have more to learn


class _Prepared(NamedTuple):
    params: Arrays
    components: Components
    constants: Array  # c(df, d), for each d that a row may have


class _Rows(NamedTuple):
    log_peak: Array
    distance: Array  # (k, rows)
    n_seen: Any  # each row's number of cells, or one number for all
    df: Array  # (k, 1)


class _Proposal(NamedTuple):
    gaussian: Any
    log_df: degrees.Logistic | None = None
    has_rows: Any = None


@pytree
class StudentTerm(GaussianTerm):
    df: Any  # None if each component learns its own

    @property
    def _cell_counts(self) -> Any:
        """The numbers of cells that a row may have."""
        size = self.density.n_columns
        return np.arange(size + 1) if self.density.has_gaps else np.array([size])

    def _by_cell_count(self, rows: _Rows, z: Array) -> Array:
        """(k, `_cell_counts`): the rows that have each."""
        if not self.density.has_gaps:
            return z.sum(axis=1, keepdims=True)
        return jnp.inner(z, (rows.n_seen == self._cell_counts[:, None]).astype(float))

    def prepared(self, params: Arrays) -> _Prepared:
        constants = _constant(params["df"][:, None], self._cell_counts, gammaln, jnp.log)
        return _Prepared(params, self.density.prepared(params), constants)

    def _rows(self, prepared: _Prepared, x: Array) -> _Rows:
        log_density, log_peak = self.density.measure(prepared.components, x)
        n_seen = (x == x).sum(axis=0) if self.density.has_gaps else np.array([len(x)])
        distance = jnp.clip(2 * (log_peak - log_density), 0, 1e200)
        return _Rows(log_peak, distance, n_seen, prepared.params["df"][:, None])

    def log_prob(self, prepared: Any, batch: Batch) -> Array:
        log_peak, distance, n_seen, df = self._rows(prepared, batch["cells"])
        if (u := batch.get("precision")) is None:
            constants = prepared.constants
            log_density = log_peak + (constants[:, n_seen] if self.density.has_gaps else constants)
            return jnp.asarray(log_density - (df + n_seen) / 2 * jnp.log1p(distance / df))
        of_u = _gamma_constant(df, gammaln, jnp.log) + df / 2 * (1 + jnp.log(u) - u)
        return jnp.asarray(log_peak - u * distance / 2 + of_u)

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Arrays:
        x, rows = batch["cells"], self._rows(prepared, batch["cells"])
        if (u := batch.get("precision")) is not None:
            curves = jnp.outer(z.sum(axis=1), _gamma_constant(NODES, special.gammaln, np.log))
            curves += _of_precisions(z, u, jnp.log(u))
        elif key is None:
            u = (rows.df + rows.n_seen) / (rows.df + rows.distance)
            log_u = jnp.log1p(rows.n_seen / rows.df) - jnp.log1p(rows.distance / rows.df)
            curves = self._bounds(rows, z) + _of_precisions(z, u, log_u)
        else:
            own_key, key = random.split(key)
            u, curves = _precisions(own_key, rows, z), self._likelihoods(rows, z)
        counted = self.density.counted(x).T
        return super().statistics(prepared, batch | {"precision": u}, z, key) | {
            "counts": [group @ counted for group in self._groups(prepared.params, x, z, key)],
            "curves": curves if self.df is None else None,
        }

    def _bounds(self, rows: _Rows, z: Array) -> Array:
        """The part of EM's curves that is free of u.

        Textbook EM fixes u's whole distribution, and then df creeps. Fixing only its mean gives a
        tighter bound on the likelihood (Hasannasab, Hertrich, Laus and Steidl 2021).
        """
        df, d = NODES[:, None], self._cell_counts
        table = _constant(df, d, special.gammaln, np.log) + (d - (df + d) * np.log1p(d / df)) / 2
        return jnp.inner(self._by_cell_count(rows, z), table)

    def _likelihoods(self, rows: _Rows, z: Array) -> Array:
        """A sampler's curves have u summed out, since given u, df could hardly move."""
        df = NODES[:, None]
        table = _constant(df, self._cell_counts, special.gammaln, np.log)
        stretch = elementary.log(1 + _own(rows.distance, z) * (1 / df))
        own = jnp.inner(z, (df + rows.n_seen) / 2 * stretch)
        return jnp.inner(self._by_cell_count(rows, z), table) - own

    def no_statistics(self, k: int) -> Arrays:
        return super().no_statistics(k) | {
            "counts": [np.zeros((k, self.density.n_counts))] * self._n_groups,
            "curves": np.zeros((k, len(NODES))) if self.df is None else None,
        }

    def coefficients(self, params: Arrays, about: Arrays) -> Arrays:
        own = super().coefficients(params, about)
        peaks = [group.log_peaks for group in self._by_group(params, about)]
        pairs = zip(own["sums"], peaks, strict=True)
        return own | {
            "sums": [weighted.at[:, : peak.shape[1]].add(-peak) for weighted, peak in pairs],
            "counts": peaks,
            "curves": degrees.basis(jnp.log(params["df"])) if self.df is None else None,
        }

    def _moments(self, statistics: Arrays, groups: slice, about: Arrays) -> Moments:
        weighted = super()._moments(statistics, groups, about)
        count = total(statistics["counts"][groups])
        return weighted._replace(count=count, precisions=weighted.count)

    def summary(self, statistics: Arrays, about: Arrays) -> Summary:
        return super().summary(statistics, about)._replace(tails=statistics["curves"])

    def units(self, summary: Summary) -> Summary:
        if summary.tails is None:
            return super().units(summary)
        # EM's curve has one free number, which its last node shows. The others go unmeasured.
        rows = summary.moments.count.max(axis=1, keepdims=True)
        own = 2 * jnp.abs(summary.tails) * jnp.sqrt(rows.sum() / rows)
        return super().units(summary)._replace(tails=own.at[:, :-1].set(jnp.inf))

    def _given(self, params: Arrays) -> Arrays:
        return {"df": jnp.full_like(params["df"], self.df)}

    def mode(self, summary: Summary, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        best = super().mode(summary, params, active, prior_weight)
        if summary.tails is None:
            return best | self._given(params)
        curves = summary.tails + prior_weight * degrees.PRIOR_CURVE
        df = jnp.where(curves.any(axis=1), jnp.exp(degrees.peak(curves)), params["df"])
        return best | {"df": jnp.where(params["df"] == degrees.UNFITTED, degrees.STARTING, df)}

    def draw(self, key: Array, summary: Summary, params: Arrays) -> Arrays:
        """Either df with the precisions u summed out, or the rest given u.

        One pass can't serve both, since a new df makes its u stale, and a new scale its curves.
        """
        own_key, _, df_key = random.split(key, 3)
        drawn = super().draw(own_key, summary, params)
        if summary.tails is None:
            return drawn | self._given(params)
        is_unfitted = params["df"] == degrees.UNFITTED
        old = jnp.where(is_unfitted, degrees.STARTING, params["df"])
        new = jnp.exp(degrees.draw(df_key, summary.tails + degrees.PRIOR_CURVE, jnp.log(old)))
        for_df = self.holds_means(key, params)
        rest = {name: jnp.where(for_df, params[name], value) for name, value in drawn.items()}
        return rest | {"df": jnp.where(for_df, new, old)}

    def draw_prior(self, key: Array, nothing: Summary, initial: Arrays) -> Arrays:
        own_key, df_key = random.split(key)
        drawn = super().draw(own_key, nothing, initial)
        if self.df is not None:
            return drawn | self._given(initial)
        return drawn | {"df": degrees.from_prior(df_key, initial["df"].shape)}

    def holds_means(self, key: Array, params: Arrays) -> Array:
        is_turn = random.uniform(random.split(key, 3)[1]) < _SHARE_FOR_DF
        return is_turn & (self.df is None) & jnp.all(params["df"] != degrees.UNFITTED)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        own = degrees.log_prior(jnp.log(params["df"])) if self.df is None else 0.0
        return super().log_prior(params, active) + jnp.where(active, own, 0.0).sum()

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        """The log of df has no ends, so those of its prior are put here."""
        is_outside = active & ((params["df"] < degrees.LEAST) | (params["df"] > degrees.MOST))
        own = super().log_jacobian(params, active)
        return own if self.df is not None else jnp.where(is_outside.any(), -jnp.inf, own)

    def proposal(self, summary: Summary, initial: Arrays) -> _Proposal:
        gaussian, tails = super().proposal(summary, initial), summary.tails
        if tails is None:
            return _Proposal(gaussian)
        log_df = degrees.Logistic.around(tails + degrees.PRIOR_CURVE)
        return _Proposal(gaussian, log_df, tails.any(axis=1))

    def propose(self, key: Array, proposal: _Proposal, initial: Arrays) -> Arrays:
        own_key, df_key, prior_key = random.split(key, 3)
        drawn = super().propose(own_key, proposal.gaussian, initial)
        if proposal.log_df is None:
            return drawn | self._given(initial)
        near = jnp.exp(proposal.log_df.draw(df_key))
        df = jnp.where(proposal.has_rows, near, degrees.from_prior(prior_key, near.shape))
        return drawn | {"df": df}

    def log_ratio(self, proposal: _Proposal, params: Arrays) -> LogRatio:
        pairs, constant = super().log_ratio(proposal.gaussian, params)
        if proposal.log_df is not None:
            log_df = jnp.log(params["df"])
            own = proposal.log_df.log_densities(log_df) - degrees.log_prior(log_df)
            pairs += jnp.where(proposal.has_rows[:, None], own, 0.0)
        return LogRatio(pairs, constant)

    def completed(self, key: Array, params: Arrays, batch: Batch, z: Array) -> tuple[Term, Batch]:
        own_key, cell_key = random.split(key)
        u = _precisions(own_key, self._rows(self.prepared(params), batch["cells"]), z)
        return super().completed(cell_key, params, batch | {"precision": u}, z)

    def estimate(self, summary: Summary, params: Arrays, active: Array) -> Arrays:
        best = super().estimate(summary, params, active)
        if summary.tails is None:
            return best | self._given(params)
        return best | {"df": jnp.exp(degrees.best_node(summary.tails + degrees.PRIOR_CURVE))}

    def footprint(self, k: int) -> int:
        own = self.density.n_counts + (len(NODES) if self.df is None else 0)
        return super().footprint(k) + 4 * k + own

    @property
    def draws_for_every_row(self) -> bool:
        return True


def _constant(df: Any, n_seen: Any, log_gamma: Any, log: Any) -> Any:
    """c(df, d)"""
    return log_gamma((df + n_seen) / 2) - log_gamma(df / 2) - n_seen / 2 * log(df / 2)


def _gamma_constant(df: Any, log_gamma: Any, log: Any) -> Any:
    """log p(u), at u = 1."""
    return df / 2 * (log(df / 2) - 1) - log_gamma(df / 2)


def _of_precisions(z: Array, u: Array, log_u: Array) -> Array:
    """(k, nodes): the part of a curve that the precisions bring."""
    return jnp.outer((z * (1 + log_u - u)).sum(axis=1), jnp.asarray(NODES / 2))


def _own(values: Array, z: Array) -> Array:
    """(rows,): each row's value in the one component that has it."""
    return jnp.where(z > 0, values, 0.0).sum(axis=0)


def _precisions(key: Array, rows: _Rows, z: Array) -> Array:
    df = _own(rows.df, z)
    df = jnp.where(df > 0, df, 1.0)  # padding is in no component
    return random.many_gammas(key, (df + rows.n_seen) / 2) / ((df + _own(rows.distance, z)) / 2)
