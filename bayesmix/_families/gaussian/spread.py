"""Priors on a Gaussian's covariance, in one form: degrees of freedom and a prior scatter.

Wishart(df, scale) has scatter scale⁻¹, and Gamma(shape, rate) has 2 shape and 2 rate. Rows add to
both. Tying pools them over components, and sphericity over columns. Those two are numbers rather
than branches, so six structures need two compiled programs.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, multigammaln

from bayesmix._families.conjugate import excess
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, product, solve_lower, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._numerics.random import log_gamma_density
from bayesmix._types import Arrays

LOG_PI = math.log(math.pi)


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

    @abstractmethod
    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        """The covariances at the posterior mean of their precisions."""

    @abstractmethod
    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Array | None = None
    ) -> Array:
        """(clusters, components), for rows with this scatter about each component's own mean, or
        if it is given about their `centre`."""

    @abstractmethod
    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        """The log-likelihood of all the rows about known means, with the covariances summed out."""

    @abstractmethod
    def gains(self, count: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """As for an `Update`. A row at d (k, columns, rows) changes the scatter by sign pull d²."""

    def log_rate_ratio(self, count: Array, scatter: Array, old: Arrays, new: Arrays) -> Array:
        """What a random rate adds to log q / p, where q is `draw` from `old`."""
        return jnp.zeros(())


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

    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        df = self.df + _pooled(count, self.tied, 0)
        return {"covariance": (self.scatter + _pooled(scatter, self.tied, 0)) / df[..., None]}

    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Array | None = None
    ) -> Array:
        root, log_det = whitener(params["covariance"])
        per_row = log_det + len(self.scatter) * LOG_2PI
        if centre is not None:
            white = jnp.einsum("lab,jb->jla", root, centre) - apply(root, params["mean"])
            per_row = per_row + (white**2).sum(axis=2)
        trace = jnp.einsum("jab,lab->jl", scatter, product(root.mT, root))
        return -(count * per_row + trace) / 2

    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        size, n = len(self.scatter), _pooled(count, self.tied, 0)[:, 0]
        lower = cholesky((self.scatter + _pooled(scatter, self.tied, 0)) / 2)
        log_det = 2 * jnp.log(jnp.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        half = (self.df + n) / 2
        each = self.log_normalizer + multigammaln(half, size) - half * log_det
        return jnp.where(_is_own(len(n), self.tied), each - n * size * LOG_2PI / 2, 0.0).sum()

    def gains(self, count: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """Student's t, by the matrix determinant lemma."""
        size, df = len(self.scatter), self.df + _pooled(count, self.tied, 0)
        root, log_det = whitener(self.scatter + _pooled(scatter, self.tied, 0))
        joins, leaves = (
            gammaln((nu + 1) / 2) - gammaln((nu + 1 - size) / 2) for nu in (df, df - 1)
        )
        constant = jnp.where(signs > 0, joins, leaves) - (log_det[:, None] + size * LOG_PI) / 2
        stretch = 1 + signs * pull * (product(root, d) ** 2).sum(axis=1)
        change: Array = size * jnp.log(pull) - (df + signs) * jnp.log(stretch)
        return signs * constant + change / 2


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
        rate, shared = self.rate, {}
        if self.rate_prior is not None:
            posterior = self._rate_posterior(params["variance"], count)
            rate = _first(random.gamma(rate_key, *posterior), self.spherical, 0)
            shared = {"precision_rate": rate}
        total = rate + self._pool(scatter, scatter) / 2
        variance = total / random.gamma(gamma_key, self.shape + self._pool(count, scatter) / 2, 1.0)
        variance = _first(_first(variance, self.tied, 0), self.spherical, 1)
        noise = jnp.sqrt(variance) * jax.random.normal(normal_key, variance.shape)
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
        return {"variance": variance, "precision_rate": _first(rate, self.spherical, 0)}

    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Array | None = None
    ) -> Array:
        variance, squares = params["variance"], scatter[:, None]
        if centre is not None:
            squares = squares + count[:, None] * (centre[:, None] - params["mean"]) ** 2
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

    def gains(self, count: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """Student's t in each column, as if all had as many rows."""
        df = (2 * self.shape + self._pool(count, scatter)).mean(axis=1, keepdims=True)
        total, seen = (2 * self.rate + self._pool(scatter, scatter))[..., None], d == d
        squares = jnp.where(seen, (signs * pull)[:, None] * d**2 / total, 0.0)
        stretch = jnp.where(self.spherical, 1 + squares.sum(axis=1), (1 + squares).prod(axis=1))
        heights = jnp.where(
            seen, jnp.log(jnp.maximum(df - 0.5, 0.1)[..., None] / total) - LOG_2PI, 0.0
        )
        n_seen = seen.sum(axis=1)
        powers = df + signs * jnp.where(self.spherical, n_seen, 1)
        change: Array = n_seen * jnp.log(pull) - powers * jnp.log(stretch)
        return (signs * heights.sum(axis=1) + change) / 2
