"""Priors on a Gaussian's covariance, in one form: degrees of freedom and a prior scatter.

Wishart(df, scale) has scatter scale⁻¹, and Gamma(shape, rate) has 2 shape and 2 rate. Rows add to
both. Tying pools them over components, and sphericity over columns. Those two are numbers rather
than branches, so six structures need two compiled programs.
"""

from abc import ABC, abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._families.conjugate import excess
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, product, solve_lower, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays


class Spread(ABC):
    """`count` is (k, 1) or (k, columns), and `scatter` is shaped like the covariances."""

    @abstractmethod
    def outer(self, weight: Array, deviation: Array) -> Array:
        """The scatter of `weight` rows at `deviation` (k, columns)."""

    @abstractmethod
    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays: ...

    @abstractmethod
    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        """New covariances, and (k, columns) of Normal noise that has them."""

    @abstractmethod
    def log_prior(self, params: Arrays, active: Array) -> Array: ...

    @abstractmethod
    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        """log Normal(deviation | 0, covariance / kappa), (k,)."""


def _pooled(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, values.sum(axis=axis, keepdims=True), values)


def _first(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, jax.lax.slice_in_dim(values, 0, 1, axis=axis), values)


def _is_own(size: int, shared: Array) -> Array:
    """Which entries count as parameters: all of them, or the first if it is shared."""
    return ~shared | (jnp.arange(size) == 0)


@pytree
class WishartSpread(Spread):
    df: Any
    scatter: Any
    log_normalizer: Any
    tied: Any

    def outer(self, weight: Array, deviation: Array) -> Array:
        return weight[..., None] * (deviation[:, :, None] * deviation[:, None, :])

    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        total = prior_weight * self.scatter + _pooled(scatter, self.tied, 0)
        divisor = prior_weight * (self.df + len(self.scatter) + 1) + _pooled(count, self.tied, 0)
        return {"covariance": total / divisor[..., None]}

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        """Bartlett's decomposition: the precision is C⁻ᵀ A Aᵀ C⁻¹, where C Cᵀ is the scatter."""
        gamma_key, normal_key = jax.random.split(key)
        k, size, _ = scatter.shape
        df = self.df + _pooled(count, self.tied, 0) - np.arange(size)
        diagonal = jnp.sqrt(random.gamma(gamma_key, df / 2, 0.5))
        normals = jax.random.normal(normal_key, (k, size + 1, size))
        bartlett = jnp.tril(normals[:, 1:], -1) + diagonal[..., None] * np.eye(size)
        lower = cholesky(self.scatter + _pooled(scatter, self.tied, 0))
        root = _first(solve_lower(bartlett, lower.mT), self.tied, 0)
        return {"covariance": product(root.mT, root)}, apply(root.mT, normals[:, 0])

    def log_prior(self, params: Arrays, active: Array) -> Array:
        root, log_det = whitener(params["covariance"])
        trace = (product(root.mT, root) * self.scatter).sum(axis=(1, 2))
        each = self.log_normalizer - ((self.df + len(self.scatter) + 1) * log_det + trace) / 2
        return jnp.where(active & _is_own(len(active), self.tied), each, 0.0).sum()

    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        root, log_det = whitener(params["covariance"])
        terms = kappa * apply(root, deviation) ** 2 + LOG_2PI - jnp.log(kappa)
        return -(terms.sum(axis=1) + log_det) / 2


@pytree
class GammaSpread(Spread):
    """With a `rate_prior` (g, h), rate | precisions ~ Gamma(g + sum shape, h + sum precision)."""

    shape: Any
    rate: Any
    rate_prior: tuple[Any, Any] | None
    tied: Any
    spherical: Any

    def _pool(self, values: Array, like: Array) -> Array:
        whole = jnp.broadcast_to(values, like.shape)
        return _pooled(_pooled(whole, self.tied, 0), self.spherical, 1)

    def _own(self, variance: Array) -> Array:
        k, size = variance.shape
        return _is_own(k, self.tied)[:, None] & _is_own(size, self.spherical)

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
        return {"variance": variance, "precision_rate": _first(rate, self.spherical, 0)}

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        rate_key, gamma_key, normal_key = jax.random.split(key, 3)
        count, rate, shared = self._pool(count, scatter), self.rate, {}
        if self.rate_prior is not None:
            # Components without rows are summed out here and redrawn below, which mixes faster,
            # and is what the telescoping sampler requires.
            shapes, precisions = self._rate_evidence(params["variance"], count > 0)
            g, h = self.rate_prior
            rate = _first(random.gamma(rate_key, g + shapes, h + precisions), self.spherical, 0)
            shared = {"precision_rate": rate}
        total = rate + self._pool(scatter, scatter) / 2
        variance = total / random.gamma(gamma_key, self.shape + count / 2, 1.0)
        variance = _first(_first(variance, self.tied, 0), self.spherical, 1)
        noise = jnp.sqrt(variance) * jax.random.normal(normal_key, variance.shape)
        return {"variance": variance, **shared}, noise

    def log_prior(self, params: Arrays, active: Array) -> Array:
        variance, rate = params["variance"], params.get("precision_rate", self.rate)
        # The mode is over variances, so the density is the inverse Gamma's.
        each = _log_gamma_density(1 / variance, self.shape, rate) - 2 * jnp.log(variance)
        total = jnp.where(active[:, None] & self._own(variance), each, 0.0).sum()
        if self.rate_prior is not None:
            hyperprior = _log_gamma_density(rate, *self.rate_prior)
            total += jnp.where(self._own(variance)[0], hyperprior, 0.0).sum()
        return total

    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        variance = params["variance"] / kappa
        return -jnp.sum(deviation**2 / variance + jnp.log(variance) + LOG_2PI, axis=1) / 2


def _log_gamma_density(x: Array, shape: Array, rate: Array) -> Array:
    return shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(x) - rate * x
