"""A joint prior in which each component has a factor s of its own, and a floor.

    s ~ Gamma(a, b),   Σ | s ~ inverse Wishart(df, s W),   mean | Σ, s ~ Normal(loc, Σ / (s kappa))

Given s it is conjugate. Given the mean and Σ, s is Gamma(a + m, b + T / 2), where
T = tr((W + kappa (mean - loc)²) Σ⁻¹) and m is half of the degrees of freedom in T. So s is summed
out of every density, and is no parameter. A tied Σ has one s, which leaves the means alone.

Densities are with respect to the measure that no change of units alters, d mean dΣ / |Σ|^(D/2 + 1).
A density over covariances themselves peaks wherever one is small, and its mode favours slivers.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._contract.term import IMPOSSIBLE, LogRatio
from bayesmix._families.gaussian.density import LOG_2PI, Moments
from bayesmix._families.gaussian.factor import FactorPrior
from bayesmix._families.gaussian.spread import Factorized, Spread, first, is_own, pooled
from bayesmix._families.gaussian.update import JointUpdate
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

_REFINEMENTS = 3  # of a proposal, set by hand: it affects only how often one is accepted
_ROUNDING = 1 - 1e-6  # a variance at the floor may come back from a matrix a little under it


class _Peak(NamedTuple):
    """Near a cluster's posterior mode."""

    mean: Array
    kappa: Array  # (k, columns): the mean's precision, in units of the cluster's
    df: Array  # (k, columns)
    spread: Factorized  # the scatter over `df`
    stretch: Array  # (k,): the best multiple of that precision
    curvature: Array  # (k,): of the log posterior, in the log of the stretch
    factor: Array  # (k,): the mean of s, after the stretch


class _Proposal(NamedTuple):
    """The conjugate posterior at a typical s, but for the overall size of Σ, which s loosens.

    U = tr(scatter Σ⁻¹) is a χ², independent of the shape of Σ. A draw is rescaled so that U becomes
    centre (U / E U)^power, which has the posterior's own mode and curvature.
    """

    mean: Array
    kappa: Array
    df: Array
    scatter: Array
    rows: Array  # (k,): whose scatter it holds, so all of them if Σ is tied
    centre: Array
    power: Array
    log_constant: Array


@pytree
class ScaledUpdate:
    joint: JointUpdate  # at s = 1
    factor: FactorPrior
    floor: Any  # (columns,): under the variance of each column given those before it
    log_normalizer: Any  # of one component's covariance, with s summed out
    shape: Any  # a + m
    precision: Any  # df W⁻¹

    @property
    def spread(self) -> Spread:
        return self.joint.spread

    def _kappa(self, factor: Array) -> Array:
        return jnp.asarray(jnp.where(self.spread.tied, 1.0, factor)[:, None] * self.joint.kappa)

    def _rows(self, summary: Moments) -> Array:
        return pooled(summary.count.max(axis=1), self.spread.tied, 0)

    def _trace(self, mean: Array, precision: Array) -> Array:
        """T / 2"""
        squares = self.spread.squares(self.joint.kappa, mean - self.joint.loc, precision)
        of_spread = self.spread.total(self.spread.prior[1] * precision)
        return (of_spread + jnp.where(self.spread.tied, 0.0, squares)) / 2

    def _factor_rate(self, params: Arrays) -> Array:
        precision = self.spread.factorized(params[self.spread.variable]).precision
        return jnp.asarray(self.factor.rate + self._trace(params["mean"], precision))

    def given(self, summary: Moments, factor: Array) -> tuple[Array, Array, Array, Array]:
        """The conjugate posterior given s: its mean, kappa, df and scatter."""
        kappa = self._kappa(factor)
        mean, scatter = self.joint.posterior(summary, kappa)
        weight = jnp.broadcast_to(kappa + summary.weight, mean.shape)
        return mean, weight, *self.spread.posterior(summary.count, scatter, factor)

    def expected_factor(self, params: Arrays) -> Array:
        return jnp.asarray(self.shape / self._factor_rate(params))

    def drawn_factor(self, key: Array, params: Arrays) -> Array:
        rate = self._factor_rate(params)
        return random.gamma(key, jnp.broadcast_to(self.shape, rate.shape), rate)

    def of_means(self, params: Arrays, precision: Array, key: Array | None) -> tuple[Any, Array]:
        factor = self.expected_factor(params) if key is None else self.drawn_factor(key, params)
        return self.joint.loc, (self._kappa(factor).T * precision.T).T

    def allows(self, variances: Array) -> Array:
        """(k,): whether the variances of each column given those before it clear the floor."""
        return jnp.asarray((variances >= _ROUNDING * self.floor).all(axis=1))

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        own_key, prior_key, spread_key = random.split(key, 3)
        spread, from_prior = self.spread, self.factor.draw(prior_key, len(summary.mean))
        factor = jnp.where(self._rows(summary) > 0, self.drawn_factor(own_key, params), from_prior)
        mean, kappa, df, scatter = self.given(summary, first(factor, spread.tied, 0))
        covariance, noise = spread.sample(spread_key, df, scatter, self.floor)
        return {"mean": mean + noise / jnp.sqrt(kappa), spread.variable: covariance}

    def _peak(self, summary: Moments, factor: Array) -> _Peak:
        """The mode given s, and then the best t in Σ / t with s summed out. That maximises
        (M log t - A t) / 2 - (a + m) log(b + t T / 2), which is to solve a quadratic."""
        spread = self.spread
        mean, kappa, df, total = self.given(summary, factor)
        typical = spread.factorized(spread.divided(total, df), self.floor)

        precision, tied = typical.precision, spread.tied
        misfit = (summary.scatter * precision).reshape(len(mean), -1).sum(axis=1)
        misfit += spread.squares(summary.weight, summary.mean - mean, precision)
        from_prior = spread.squares(self.joint.kappa, mean - self.joint.loc, precision)
        misfit = pooled(misfit + jnp.where(tied, from_prior, 0.0), tied, 0) / 2
        shape, trace = self.shape, self._trace(mean, precision)
        degrees, rate = spread.total(df) / 2, self.factor.rate

        linear = misfit * rate + (shape - degrees) * trace
        root = jnp.sqrt(linear**2 + 4 * misfit * trace * degrees * rate)
        best = jnp.where(
            linear > 0, 2 * degrees * rate / (root + linear), (root - linear) / (2 * misfit * trace)
        )
        stretch = jnp.fmin(best, (typical.variances / self.floor).min(axis=1))
        after = rate + stretch * trace
        curvature = stretch * (misfit + shape * rate * trace / after**2)
        return _Peak(mean, kappa, df, typical, stretch, curvature, shape / after)

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        """An EM step of its own with s as the missing value, so the posterior never falls."""

        def with_prior() -> Arrays:
            peak = self._peak(summary, self.expected_factor(params))
            covariance = self.spread.divided(peak.spread.covariance, peak.stretch[:, None])
            # Copies that differed in their last digits would drift apart through their factors.
            return {"mean": peak.mean, self.spread.variable: first(covariance, self.spread.tied, 0)}

        without = partial(self.joint.mode, summary, params, active, jnp.zeros(()))
        best: Arrays = jax.lax.cond(prior_weight > 0, with_prior, without)
        return best

    def _log_priors(self, mean: Array, spread: Factorized) -> tuple[Array, Array]:
        """(k,) each: the part of a component's log density that a tied Σ shares, and the rest."""
        shared = (
            self.log_normalizer
            - self.spread.total(self.spread.prior[0] * jnp.log(spread.variances)) / 2
        )
        shared -= self.shape * jnp.log(self.factor.rate + self._trace(mean, spread.precision))

        kappa = jnp.broadcast_to(self.joint.kappa, mean.shape)
        squares = self.spread.squares(kappa, mean - self.joint.loc, spread.precision)
        own = (jnp.log(kappa) - LOG_2PI).sum(axis=1) - jnp.where(self.spread.tied, squares, 0.0)
        return jnp.where(self.allows(spread.variances), shared, IMPOSSIBLE), own / 2

    def log_prior(self, params: Arrays, active: Array) -> Array:
        spread = self.spread.factorized(params[self.spread.variable])
        shared, own = self._log_priors(params["mean"], spread)
        shared = jnp.where(is_own(len(active), self.spread.tied), shared, 0.0)
        return jnp.where(active, shared + own, 0.0).sum()

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        spread = self.spread
        logs = jnp.log(spread.factorized(params[spread.variable]).variances)
        measure = (spread.width + 1) * spread.over_own(logs, active) + active @ logs.sum(axis=1)
        return self.joint.log_jacobian(params, active) - measure / 2

    def _typical_peak(self, summary: Moments) -> _Peak:
        def refine(_: Array, peak: _Peak) -> _Peak:
            return self._peak(summary, peak.factor)

        mean, scatter = summary.mean, summary.scatter
        # Many rows hold s down to suit their thinnest direction, which is soonest found from below.
        is_firm = self._rows(summary) > self.spread.total(self.spread.prior[0][None])
        factor = jnp.where(is_firm, self.factor.least, self._rough_factor(summary))
        spread = Factorized(scatter, scatter, scatter, mean)
        blank = _Peak(mean, mean, mean, spread, factor, factor, factor)
        peak: _Peak = jax.lax.fori_loop(0, _REFINEMENTS, refine, blank)
        return peak

    def proposal(self, summary: Moments, initial: Arrays) -> _Proposal:
        peak, spread, rows = self._typical_peak(summary), self.spread, self._rows(summary)
        half = spread.total(peak.df) / 2
        # At the floor the rows give no curvature, and a cluster of one row has its tail below.
        at_floor = (peak.spread.variances * _ROUNDING <= peak.stretch[:, None] * self.floor).any(1)
        curvature = jnp.where(at_floor, half, peak.curvature)
        # A slight curvature goes with long tails.
        power = jnp.where(rows > 1, 1.0, -1.0) * jnp.sqrt(half * (curvature + 0.3)) / curvature
        of_shape = spread.total(peak.df * jnp.log(peak.df * peak.spread.variances / 2)) / 2
        log_constant = of_shape + half * jnp.log(2 * half) - spread.log_gamma(peak.df)
        log_constant -= jnp.log(jnp.abs(power))
        scatter = spread.divided(peak.spread.covariance, 1 / peak.df)
        centre = 2 * half * peak.stretch
        return _Proposal(peak.mean, peak.kappa, peak.df, scatter, rows, centre, power, log_constant)

    def propose(self, key: Array, proposal: _Proposal, initial: Arrays) -> Arrays:
        """A cluster with rows ignores the floor, and its proposal is refused if it falls short."""
        prior_key, spread_key = random.split(key)
        spread, has_rows = self.spread, proposal.rows > 0
        factor = first(self.factor.draw(prior_key, len(has_rows)), spread.tied, 0)
        nothing = jnp.zeros_like(proposal.scatter)
        _, from_prior = spread.posterior(jnp.zeros((len(factor), 1)), nothing, factor)
        scatter = jnp.where(has_rows, proposal.scatter.T, from_prior.T).T
        floor = jnp.where(has_rows[:, None], 0.0, self.floor)
        covariance, noise = spread.sample(spread_key, proposal.df, scatter, floor)

        drawn = spread.total(scatter * spread.factorized(covariance).precision)
        wanted = proposal.centre * (drawn / spread.total(proposal.df)) ** proposal.power
        stretch = jnp.where(has_rows, wanted / drawn, 1.0)
        kappa = jnp.where(has_rows[:, None], proposal.kappa, self._kappa(factor))
        return {
            "mean": proposal.mean + noise / jnp.sqrt(kappa * stretch[:, None]),
            spread.variable: spread.divided(covariance, stretch[:, None]),
        }

    def log_ratio(self, proposal: _Proposal, params: Arrays) -> LogRatio:
        spread, k = self.spread.factorized(params[self.spread.variable]), len(params["mean"])
        shared, own = self._log_priors(params["mean"], spread)

        # (components, clusters) from here on
        share, flat = self.spread.share, proposal.scatter.reshape(len(proposal.df), -1)
        log_u = jnp.log(share * spread.precision.reshape(k, -1) @ flat.T)
        log_size = (log_u - jnp.log(proposal.centre)) / proposal.power
        of_spread = self.spread.total(proposal.df) / 2 * (log_size - jnp.exp(log_size) - log_u)
        of_spread -= share * jnp.log(spread.variances) @ proposal.df.T / 2
        of_spread += proposal.log_constant - shared[:, None]

        squares = self.spread.distances(proposal.kappa, proposal.mean, params["mean"], spread)
        of_mean = ((jnp.log(proposal.kappa) - LOG_2PI).sum(axis=1) - squares) / 2 - own[:, None]

        has_rows, tied = proposal.rows > 0, self.spread.tied
        pairs = jnp.where(has_rows, of_mean + jnp.where(tied, 0.0, of_spread), 0.0)
        return LogRatio(pairs.T, jnp.where(tied & has_rows[0], of_spread[0, 0], 0.0))

    def _rough_factor(self, summary: Moments) -> Array:
        """The rows' mean square against W / df's, or 1 for a cluster too small to have one."""
        k, size = summary.mean.shape
        squares = (summary.scatter * self.precision).reshape(k, -1).sum(axis=1)
        rows = self._rows(summary)
        mean_square = pooled(squares, self.spread.tied, 0) / (size * (rows - 1))
        return jnp.where(rows > 1.5, jnp.maximum(mean_square, self.factor.least), 1.0)

    def estimate(self, summary: Moments) -> Arrays:
        mean, _, df, scatter = self.given(summary, self._rough_factor(summary))
        return {"mean": mean, self.spread.variable: self.spread.divided(scatter, df)}

    def gains(self, summary: Moments, cells: Array, signs: Array, initial: Arrays) -> Array:
        factor = self._rough_factor(summary)
        return self.joint.scaled_gains(summary, cells, signs, self._kappa(factor), factor)
