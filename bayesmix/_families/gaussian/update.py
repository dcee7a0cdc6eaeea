"""Conjugate updates of a Gaussian's mean and covariance, under joint and independent priors.

Their methods are those of a `Term`, on the rows' `Moments`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Exact, LogRatio
from bayesmix._families.gaussian.density import LOG_2PI, Moments
from bayesmix._families.gaussian.gamma_spread import GammaSpread
from bayesmix._families.gaussian.spread import Spread
from bayesmix._families.gaussian.wishart_spread import WishartSpread
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, diagonals, invert_lower, product, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

_REFINEMENTS = 3  # of a proposal, set by hand: it affects only how often one is accepted
KNOWN_MEAN = 1e16  # as a kappa, it holds a mean to the last digit, and does so under MLE too


@pytree
class JointUpdate:
    """Normal-Wishart and Normal-Gamma.

    With n rows of mean m and scatter S, the mean's posterior is centred on
    (kappa loc + n m) / (kappa + n), and the scatter gains kappa n / (kappa + n) (m - loc)².
    """

    loc: Any
    kappa: Any
    spread: Spread

    def posterior(self, moments: Moments, kappa: Array) -> tuple[Array, Array]:
        """The mean's centre, and the scatter that the rows add to the prior's."""
        pull = jnp.where(kappa > 0, kappa / (kappa + moments.weight), 0.0)
        deviation = moments.mean - self.loc
        added = self.spread.outer(pull * moments.weight, deviation)
        return moments.mean - pull * deviation, moments.scatter + added

    def of_means(self, params: Arrays, precision: Array, key: Array | None) -> tuple[Any, Array]:
        """The centre and the precisions of the means' prior, given the other parameters and the
        components' own `precision`. Anything latent in it is drawn if there is a key."""
        return self.loc, self.kappa * precision

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        kappa = jnp.where(self.kappa < KNOWN_MEAN, prior_weight, 1.0) * self.kappa
        mean, scatter = self.posterior(summary, kappa)
        # The mean's own density acts as one more row.
        count = summary.count + jnp.where(active[:, None], prior_weight, 0.0)
        return {"mean": mean} | self.spread.mode(count, scatter, params, active, prior_weight)

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        mean, scatter = self.posterior(summary, self.kappa)
        spread, noise = self.spread.draw(key, summary.count, scatter, params)
        return {"mean": mean + noise / jnp.sqrt(self.kappa + summary.weight)} | spread

    def log_prior(self, params: Arrays, active: Array) -> Array:
        means = self.spread.log_normal(params["mean"] - self.loc, self.kappa, params)
        return jnp.where(active, means, 0.0).sum() + self.spread.log_prior(params, active)

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        """A known mean has no density, though `log_prior` counts one."""
        logs = jnp.log(self.spread.factorized(params[self.spread.variable]).variances)
        of_means = jnp.where(active[:, None] & (self.kappa >= KNOWN_MEAN), logs, 0.0).sum() / 2
        return self.spread.log_jacobian(params, active) + of_means

    def proposal(self, summary: Moments, initial: Arrays) -> Exact:
        _, scatter = self.posterior(summary, self.kappa)
        shrinkage = jnp.log(self.kappa / (self.kappa + summary.weight))
        means = jnp.broadcast_to(shrinkage, summary.mean.shape).sum() / 2
        return Exact(summary, means + self.spread.log_marginal(summary.count, scatter, initial))

    def propose(self, key: Array, proposal: Exact, initial: Arrays) -> Arrays:
        return self.draw(key, proposal.summary, initial)

    def log_ratio(self, proposal: Exact, params: Arrays) -> LogRatio:
        rows = proposal.summary
        pairs = self.spread.log_likelihoods(
            rows.count, rows.scatter, params, (rows.weight, rows.mean)
        )
        return LogRatio(pairs, -proposal.log_marginal)

    def gains(self, summary: Moments, cells: Array, signs: Array, initial: Arrays) -> Array:
        return self.scaled_gains(summary, cells, signs, self.kappa, jnp.ones(1))

    def scaled_gains(
        self, summary: Moments, cells: Array, signs: Array, kappa: Array, factor: Array
    ) -> Array:
        """Under this `kappa`, and the prior's scatter times `factor`."""
        mean, scatter = self.posterior(summary, kappa)
        weight = (kappa + summary.weight).mean(axis=1, keepdims=True)
        pull = weight / jnp.maximum(weight + signs, kappa.min(axis=-1, keepdims=True))
        posterior = self.spread.posterior(summary.count, scatter, factor)
        d = cells - mean[..., None]
        return self.spread.gains(*posterior, d, signs, pull)


class _Conditionals(NamedTuple):
    """The mean's posterior given typical covariances, times theirs given its centre."""

    typical: Arrays
    root: Array  # of the means' precisions: Cholesky factors, or their diagonals
    count: Array  # type: ignore[assignment]
    scatter: Array
    log_marginal: Array


@pytree
class IndependentUpdate:
    """The mean given the covariance, then the covariance given the mean.

    Without a `spread` the covariance is known, and the second step is skipped.
    """

    loc: Any
    precision: Any  # of the mean's prior: a matrix, or its diagonal
    log_normalizer: Any
    spread: Spread | None

    def of_means(self, params: Arrays, precision: Array, key: Array | None) -> tuple[Any, Array]:
        return self.loc, jnp.broadcast_to(self.precision, precision.shape)

    def _precision(self, moments: Moments, params: Arrays, prior: Array) -> Array:
        """P = P0 + n Σ⁻¹, of the mean given the covariance: (k, columns) if both are diagonal."""
        if prior.ndim == 1:
            return jnp.asarray(prior + moments.weight / params["variance"])
        if "variance" in params:
            evidence = (moments.weight / params["variance"])[..., None] * np.eye(len(prior))
        else:
            root, _ = whitener(params["covariance"])
            evidence = moments.weight[..., None] * product(root.mT, root)
        return jnp.asarray(prior + evidence)

    def _mean(self, moments: Moments, params: Arrays, prior_weight: Array, noise: Array) -> Array:
        """Normal with precision P and centre m + P⁻¹ P0 (loc - m)."""
        prior, deviation = prior_weight * self.precision, self.loc - moments.mean
        precision = self._precision(moments, params, prior)
        if prior.ndim == 1:
            return moments.mean + (prior * deviation + noise * precision**0.5) / precision  # type: ignore[no-any-return]
        root, _ = whitener(precision)
        return moments.mean + apply(root.mT, apply(root, apply(prior, deviation)) + noise)

    def _scatter(self, spread: Spread, moments: Moments, mean: Array) -> Array:
        return moments.scatter + spread.outer(moments.weight, moments.mean - mean)

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        mean = self._mean(summary, params, prior_weight, jnp.zeros(()))
        mean = jnp.where(jnp.isnan(mean), params["mean"], mean)  # no rows and no prior
        if self.spread is None:
            return {"mean": mean}
        scatter = self._scatter(self.spread, summary, mean)
        return {"mean": mean} | self.spread.mode(
            summary.count, scatter, params, active, prior_weight
        )

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        mean_key, spread_key = random.split(key)
        noise = random.normal(mean_key, summary.mean.shape)
        mean = self._mean(summary, params, jnp.ones(()), noise)
        if self.spread is None:
            return {"mean": mean}
        scatter = self._scatter(self.spread, summary, mean)
        return {"mean": mean} | self.spread.draw(spread_key, summary.count, scatter, params)[0]

    def _log_prior_of_means(self, params: Arrays) -> Array:
        d = params["mean"] - self.loc
        pulled = self.precision * d if self.precision.ndim == 1 else apply(self.precision, d)
        return jnp.asarray(self.log_normalizer - (d * pulled).sum(axis=1) / 2)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        means = jnp.where(active, self._log_prior_of_means(params), 0.0).sum()
        return means if self.spread is None else means + self.spread.log_prior(params, active)

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(()) if self.spread is None else self.spread.log_jacobian(params, active)

    def proposal(self, summary: Moments, initial: Arrays) -> _Conditionals:
        def refine(_: Array, params: Arrays) -> Arrays:
            if self.spread is not None:
                scatter = self._scatter(self.spread, summary, params["mean"])
                params = params | self.spread.typical(summary.count, scatter, params)
            return params | {"mean": self._mean(summary, params, jnp.ones(()), jnp.zeros(()))}

        rounds = 1 if self.spread is None else _REFINEMENTS
        typical = jax.lax.fori_loop(0, rounds, refine, initial | {"mean": summary.mean})
        precision = self._precision(summary, typical, self.precision)
        root = jnp.sqrt(precision) if self.precision.ndim == 1 else cholesky(precision)
        if self.spread is None:
            return _Conditionals(typical, root, summary.count, summary.scatter, jnp.zeros(()))
        scatter = self._scatter(self.spread, summary, typical["mean"])
        log_marginal = self.spread.log_marginal(summary.count, scatter, typical)
        return _Conditionals(typical, root, summary.count, scatter, log_marginal)

    def propose(self, key: Array, proposal: _Conditionals, initial: Arrays) -> Arrays:
        typical, root, count, scatter, _ = proposal
        mean_key, spread_key = random.split(key)
        noise = random.normal(mean_key, typical["mean"].shape)
        if root.ndim == 2:
            noise /= root
        else:
            noise = apply(invert_lower(root).mT, noise)
        spread = (
            {} if self.spread is None else self.spread.draw(spread_key, count, scatter, typical)[0]
        )
        return spread | {"mean": typical["mean"] + noise}

    def log_ratio(self, proposal: _Conditionals, params: Arrays) -> LogRatio:
        typical, root, count, scatter, log_marginal = proposal
        d = params["mean"] - typical["mean"][:, None]
        white = d * root[:, None] if root.ndim == 2 else product(d, root)
        diagonal = root if root.ndim == 2 else diagonals(root)
        log_heights = (jnp.log(diagonal) - LOG_2PI / 2).sum(axis=1, keepdims=True)
        pairs = log_heights - (white**2).sum(axis=2) / 2 - self._log_prior_of_means(params)
        if self.spread is None:
            return LogRatio(pairs, jnp.zeros(()))
        return LogRatio(
            pairs + self.spread.log_likelihoods(count, scatter, params),
            self.spread.log_rate_ratio(count, scatter, typical, params) - log_marginal,
        )

    def gains(self, summary: Moments, cells: Array, signs: Array, initial: Arrays) -> Array:
        """As under a joint prior with about the same pull on the means."""
        spread = initial["variance"] if "variance" in initial else initial["covariance"]
        spread = spread[0] if spread.ndim == 2 else diagonals(spread[0])
        precision = self.precision if self.precision.ndim == 1 else diagonals(self.precision)
        kappa = jnp.exp(jnp.log(precision * spread).mean(keepdims=True))
        # A known covariance is like one that is estimated from very many rows.
        firm: Spread = GammaSpread(
            np.full(1, 1e6), 1e6 * spread, None, jnp.array(False), jnp.array(False)
        )
        if self.spread is None and "covariance" in initial:
            firm = WishartSpread(1e6, 1e6 * initial["covariance"][0], jnp.array(False))
        return JointUpdate(self.loc, kappa, self.spread or firm).gains(
            summary, cells, signs, initial
        )
