"""A Gamma prior on each column's precision, or on one for all the columns."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._contract.term import excess
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.spread import Centre, Factorized, Spread, first, is_own, pooled
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._numerics.random import log_gamma_density
from bayesmix._types import Arrays


@pytree
class GammaSpread(Spread):
    """With a `rate_prior` (g, h), rate | precisions ~ Gamma(g + sum shape, h + sum precision)."""

    variable: ClassVar[str] = "variance"

    shape: Any
    rate: Any
    rate_prior: tuple[Any, Any] | None
    tied: Any
    spherical: Any

    def _pool(self, values: Array, like: Array) -> Array:
        whole = jnp.broadcast_to(values, like.shape)
        return pooled(pooled(whole, self.tied, 0), self.spherical, 1)

    def _own(self, variance: Array) -> Array:
        k, size = variance.shape
        return is_own(k, self.tied)[:, None] & is_own(size, self.spherical)

    def _rate_evidence(self, variance: Array, included: Array) -> tuple[Array, Array]:
        counted = included & self._own(variance)
        shapes = jnp.where(counted, self.shape, 0.0).sum(axis=0)
        return shapes, jnp.where(counted, 1 / variance, 0.0).sum(axis=0)

    def outer(self, weight: Array, deviation: Array) -> Array:
        return weight * deviation**2

    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        total = 2 * prior_weight * params.get("precision_rate", self.rate) + self._pool(
            scatter, scatter
        )
        variance = total / (2 * prior_weight * (self.shape + 1) + self._pool(count, scatter))
        if self.rate_prior is None:
            return {"variance": variance}
        shapes, precisions = self._rate_evidence(variance, active[:, None])
        rate = excess(self.rate_prior[0], shapes, 1.0) / (self.rate_prior[1] + precisions)
        return {"variance": variance, "precision_rate": first(rate, self.spherical, 0)}

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        rate_key, own_key = random.split(key)
        rate, shared = self.rate, {}
        if self.rate_prior is not None:
            posterior = self._rate_posterior(params["variance"], count)
            rate = first(random.gamma(rate_key, *posterior), self.spherical, 0)
            shared = {"precision_rate": rate}
        posterior = replace(self, rate=rate).posterior(count, scatter, jnp.ones(1))
        variance, noise = self.sample(own_key, *posterior)
        return {"variance": variance, **shared}, noise

    def log_prior(self, params: Arrays, active: Array) -> Array:
        variance, rate = params["variance"], params.get("precision_rate", self.rate)
        # The mode is over variances, so the density is the inverse Gamma's.
        each = log_gamma_density(1 / variance, self.shape, rate) - 2 * jnp.log(variance)
        total = jnp.where(active[:, None] & self._own(variance), each, 0.0).sum()
        if self.rate_prior is not None:
            hyperprior = log_gamma_density(rate, *self.rate_prior)
            total += jnp.where(self._own(variance)[0], hyperprior, 0.0).sum()
        return total

    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        variance = params["variance"] / kappa
        return -jnp.sum(deviation**2 / variance + jnp.log(variance) + LOG_2PI, axis=1) / 2

    def _rate_posterior(self, variance: Array, count: Array) -> tuple[Array, Array]:
        """Components without rows are summed out, to be drawn again after the rate. That mixes
        faster, and is what the telescoping sampler requires."""
        assert self.rate_prior is not None
        shapes, precisions = self._rate_evidence(variance, self._pool(count, variance) > 0)
        return self.rate_prior[0] + shapes, self.rate_prior[1] + precisions

    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        total = params.get("precision_rate", self.rate) + self._pool(scatter, scatter) / 2
        variance = total / (self.shape + self._pool(count, scatter) / 2)
        if self.rate_prior is None:
            return {"variance": variance}
        rate = jnp.divide(*self._rate_posterior(variance, count))
        return {"variance": variance, "precision_rate": first(rate, self.spherical, 0)}

    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Centre | None = None
    ) -> Array:
        variance, squares = params["variance"], scatter[:, None]
        if centre is not None:
            weight, mean = centre
            squares = squares + weight[:, None] * (mean[:, None] - params["mean"]) ** 2
        terms = count[:, None] * (jnp.log(variance) + LOG_2PI) + squares * (1 / variance)
        return -jnp.sum(terms, axis=2) / 2

    def _rate_terms(self, count: Array, scatter: Array, params: Arrays) -> Array:
        """The part of `log_marginal` that depends on the rate."""
        rate, shape = params.get("precision_rate", self.rate), self.shape
        total = rate + self._pool(scatter, scatter) / 2
        each = shape * jnp.log(rate) - (shape + self._pool(count, scatter) / 2) * jnp.log(total)
        return jnp.where(self._own(scatter), each, 0.0).sum()

    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        n = self._pool(count, scatter)
        each = gammaln(self.shape + n / 2) - gammaln(self.shape) - n * LOG_2PI / 2
        constants = jnp.where(self._own(scatter), each, 0.0).sum()
        return constants + self._rate_terms(count, scatter, params)

    def log_rate_ratio(self, count: Array, scatter: Array, old: Arrays, new: Arrays) -> Array:
        if self.rate_prior is None:
            return jnp.zeros(())
        rate, posterior = new["precision_rate"], self._rate_posterior(old["variance"], count)
        each = log_gamma_density(rate, *posterior) - log_gamma_density(rate, *self.rate_prior)
        shift = self._rate_terms(count, scatter, new) - self._rate_terms(count, scatter, old)
        return jnp.where(self._own(scatter)[0], each, 0.0).sum() - shift

    def gains(self, df: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """Student's t in each column, as if all had as many rows."""
        df, total, seen = df.mean(axis=1, keepdims=True), scatter[..., None], d == d
        squares = jnp.where(seen, (signs * pull)[:, None] * d**2 / total, 0.0)
        stretch = jnp.where(self.spherical, 1 + squares.sum(axis=1), (1 + squares).prod(axis=1))
        heights = jnp.where(
            seen, jnp.log(jnp.maximum(df - 0.5, 0.1)[..., None] / total) - LOG_2PI, 0.0
        )
        n_seen = seen.sum(axis=1)
        powers = df + signs * jnp.where(self.spherical, n_seen, 1)
        change: Array = n_seen * jnp.log(pull) - powers * jnp.log(stretch)
        return (signs * heights.sum(axis=1) + change) / 2

    @property
    def prior(self) -> tuple[Array, Array]:
        return 2 * self.shape, 2 * self.rate

    @property
    def share(self) -> Array:
        return jnp.where(self.spherical, 1 / len(self.rate), 1.0)

    def posterior(self, count: Array, scatter: Array, factor: Array) -> tuple[Array, Array]:
        df = 2 * self.shape + self._pool(count, scatter)
        return df, 2 * factor[:, None] * self.rate + self._pool(scatter, scatter)

    def sample(
        self, key: Array, df: Array, scatter: Array, floor: Array | None = None
    ) -> tuple[Array, Array]:
        gamma_key, normal_key = random.split(key)
        precision = random.gamma(
            gamma_key, df / 2, scatter / 2, None if floor is None else 1 / floor
        )
        variance = first(first(1 / precision, self.tied, 0), self.spherical, 1)
        return variance, jnp.sqrt(variance) * random.normal(normal_key, variance.shape)

    def factorized(self, covariance: Array, floor: Array | None = None) -> Factorized:
        variance = covariance if floor is None else jnp.maximum(covariance, floor)
        return Factorized(variance, 1 / variance, variance)

    def divided(self, scatter: Array, by: Array) -> Array:
        return scatter / by

    def times(self, precision: Array, deviations: Array) -> Array:
        return precision[:, None] * deviations

    def log_gamma(self, df: Array) -> Array:
        return self.share * gammaln(df / 2).sum(axis=1)
