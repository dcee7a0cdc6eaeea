"""A Gamma prior on each column's precision, or on one for all the columns."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._contract.term import excess
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.spread import Factorized, Spread, first, is_own, pooled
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

    @property
    def width(self) -> int:
        return 1

    def given(self, params: Arrays) -> Self:
        return replace(self, rate=params["precision_rate"]) if self.rate_prior else self

    def pooled(self, count: Array, scatter: Array) -> tuple[Array, Array]:
        rows, squares = super().pooled(jnp.broadcast_to(count, scatter.shape), scatter)
        return pooled(rows, self.spherical, 1), pooled(squares, self.spherical, 1)

    def outer(self, weight: Array, deviation: Array) -> Array:
        return weight * deviation**2

    def _rate_posterior(self, variance: Array, included: Array) -> tuple[Array, Array]:
        """Its shape and rate, given the `included` variances."""
        (k, size), (g, h) = variance.shape, self.rate_prior or (0.0, 0.0)
        counted = included & is_own(k, self.tied)[:, None] & is_own(size, self.spherical)
        shapes, precisions = (jnp.where(counted, own, 0.0) for own in (self.shape, 1 / variance))
        return g + shapes.sum(axis=0), h + precisions.sum(axis=0)

    def _given_rows(self, variance: Array, count: Array) -> tuple[Array, Array]:
        """Components without rows are summed out, to be drawn again after the rate. That mixes
        faster, and is what the telescoping sampler requires."""
        return self._rate_posterior(variance, self.pooled(count, variance)[0] > 0)

    def _as_rate(self, rate: Array) -> Arrays:
        return {"precision_rate": first(rate, self.spherical, 0)} if self.rate_prior else {}

    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        best = super().mode(count, scatter, params, active, prior_weight)
        shape, rate = self._rate_posterior(best["variance"], active[:, None])
        return best | self._as_rate(excess(shape, jnp.zeros(()), 1.0) / rate)

    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        own = super().typical(count, scatter, params)
        return own | self._as_rate(jnp.divide(*self._given_rows(own["variance"], count)))

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        (rate_key, own_key), rate = random.split(key), {}
        if self.rate_prior:
            rate = self._as_rate(
                random.gamma(rate_key, *self._given_rows(params["variance"], count))
            )
        drawn, noise = super().draw(own_key, count, scatter, params | rate)
        return drawn | rate, noise

    def _log_density_of_rate(self, params: Arrays, shape: Array, rate: Array) -> Array:
        each = log_gamma_density(params["precision_rate"], shape, rate)
        return jnp.where(is_own(len(each), self.spherical), each, 0.0).sum()

    def log_prior(self, params: Arrays, active: Array) -> Array:
        of_rate = self._log_density_of_rate(params, *self.rate_prior) if self.rate_prior else 0.0
        return super().log_prior(params, active) + of_rate

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        of_rate = self.share * jnp.log(params["precision_rate"]).sum() if self.rate_prior else 0.0
        return super().log_jacobian(params, active) + of_rate

    def log_rate_ratio(self, count: Array, scatter: Array, old: Arrays, new: Arrays) -> Array:
        if self.rate_prior is None:
            return jnp.zeros(())
        log_q = self._log_density_of_rate(new, *self._given_rows(old["variance"], count))
        shift = self.log_marginal(count, scatter, new) - self.log_marginal(count, scatter, old)
        return log_q - self._log_density_of_rate(new, *self.rate_prior) - shift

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
        return Factorized(variance, 1 / variance, variance**-0.5, variance)

    def divided(self, scatter: Array, by: Array) -> Array:
        return scatter / by

    def squares(self, kappa: Array, deviation: Array, precision: Array) -> Array:
        return (kappa * deviation**2 * precision).sum(axis=-1)

    def distances(self, kappa: Array, centres: Array, mean: Array, own: Factorized) -> Array:
        return self.squares(kappa, centres - mean[:, None], own.precision[:, None])

    def log_gamma(self, df: Array) -> Array:
        return self.share * gammaln(df / 2).sum(axis=1)
