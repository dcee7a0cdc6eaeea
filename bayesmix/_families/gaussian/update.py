"""Conjugate updates of a Gaussian's mean and covariance, under joint and independent priors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.conjugate import Update
from bayesmix._families.gaussian.density import Moments
from bayesmix._families.gaussian.spread import Spread
from bayesmix._numerics.linalg import apply, product, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays


@pytree
class JointUpdate(Update):
    """Normal-Wishart and Normal-Gamma.

    With n rows of mean m and scatter S, the mean's posterior is centred on
    (kappa loc + n m) / (kappa + n), and the scatter gains kappa n / (kappa + n) (m - loc)².
    """

    loc: Any
    kappa: Any
    spread: Spread

    def _posterior(self, moments: Moments, kappa: Array) -> tuple[Array, Array]:
        count, mean, scatter = moments
        pull = jnp.where(kappa > 0, kappa / (kappa + count), 0.0)
        deviation = mean - self.loc
        return mean - pull * deviation, scatter + self.spread.outer(pull * count, deviation)

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        mean, scatter = self._posterior(summary, prior_weight * self.kappa)
        # The mean's own density acts as one more row.
        count = summary.count + jnp.where(active[:, None], prior_weight, 0.0)
        return {"mean": mean} | self.spread.mode(count, scatter, params, active, prior_weight)

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        mean, scatter = self._posterior(summary, self.kappa)
        spread, noise = self.spread.draw(key, summary.count, scatter, params)
        return {"mean": mean + noise / jnp.sqrt(self.kappa + summary.count)} | spread

    def log_prior(self, params: Arrays, active: Array) -> Array:
        means = self.spread.log_normal(params["mean"] - self.loc, self.kappa, params)
        return jnp.where(active, means, 0.0).sum() + self.spread.log_prior(params, active)


@pytree
class IndependentUpdate(Update):
    """The mean given the covariance, then the covariance given the mean.

    Without a `spread` the covariance is known, and the second step is skipped.
    """

    loc: Any
    precision: Any  # of the mean's prior: a matrix, or its diagonal
    log_normalizer: Any
    spread: Spread | None

    def _mean(self, moments: Moments, params: Arrays, prior_weight: Array, noise: Array) -> Array:
        """Normal with precision P = P0 + n Σ⁻¹ and centre m + P⁻¹ P0 (loc - m)."""
        prior, deviation = prior_weight * self.precision, self.loc - moments.mean
        if prior.ndim == 1:
            precision = prior + moments.count / params["variance"]
            return jnp.asarray(
                moments.mean + (prior * deviation + noise * precision**0.5) / precision
            )
        if "variance" in params:
            evidence = (moments.count / params["variance"])[..., None] * np.eye(len(prior))
        else:
            root, _ = whitener(params["covariance"])
            evidence = moments.count[..., None] * product(root.mT, root)
        root, _ = whitener(prior + evidence)
        return moments.mean + apply(root.mT, apply(root, apply(prior, deviation)) + noise)

    def _scatter(self, spread: Spread, moments: Moments, mean: Array) -> Array:
        return moments.scatter + spread.outer(moments.count, moments.mean - mean)

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        mean = self._mean(summary, params, prior_weight, jnp.zeros(()))
        mean = jnp.where(jnp.isnan(mean), params["mean"], mean)  # no rows and no prior
        if self.spread is None:
            return params | {"mean": mean}
        scatter = self._scatter(self.spread, summary, mean)
        return {"mean": mean} | self.spread.mode(
            summary.count, scatter, params, active, prior_weight
        )

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        mean_key, spread_key = jax.random.split(key)
        noise = jax.random.normal(mean_key, summary.mean.shape)
        mean = self._mean(summary, params, jnp.ones(()), noise)
        if self.spread is None:
            return params | {"mean": mean}
        scatter = self._scatter(self.spread, summary, mean)
        return {"mean": mean} | self.spread.draw(spread_key, summary.count, scatter, params)[0]

    def log_prior(self, params: Arrays, active: Array) -> Array:
        d = params["mean"] - self.loc
        pulled = self.precision * d if self.precision.ndim == 1 else apply(self.precision, d)
        means = jnp.where(active, self.log_normalizer - (d * pulled).sum(axis=1) / 2, 0.0).sum()
        return means if self.spread is None else means + self.spread.log_prior(params, active)
