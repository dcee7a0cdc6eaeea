"""A Wishart prior on a precision matrix."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, multigammaln

from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.spread import Centre, Factorized, Spread, first, is_own, pooled
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, invert_lower, product, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

_LOG_PI = math.log(math.pi)


@pytree
class WishartSpread(Spread):
    variable: ClassVar[str] = "covariance"

    df: Any
    scatter: Any
    log_normalizer: Any
    tied: Any

    def outer(self, weight: Array, deviation: Array) -> Array:
        return weight[..., None] * (deviation[:, :, None] * deviation[:, None, :])

    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        total = prior_weight * self.scatter + pooled(scatter, self.tied, 0)
        divisor = prior_weight * (self.df + len(self.scatter) + 1) + pooled(count, self.tied, 0)
        return {"covariance": total / divisor[..., None]}

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        covariance, noise = self.sample(key, *self.posterior(count, scatter, jnp.ones(1)))
        return {"covariance": covariance}, noise

    def log_prior(self, params: Arrays, active: Array) -> Array:
        root, log_det = whitener(params["covariance"])
        trace = (product(root.mT, root) * self.scatter).sum(axis=(1, 2))
        each = self.log_normalizer - ((self.df + len(self.scatter) + 1) * log_det + trace) / 2
        return jnp.where(active & is_own(len(active), self.tied), each, 0.0).sum()

    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        root, log_det = whitener(params["covariance"])
        terms = kappa * apply(root, deviation) ** 2 + LOG_2PI - jnp.log(kappa)
        return -(terms.sum(axis=1) + log_det) / 2

    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        df = self.df + pooled(count, self.tied, 0)
        return {"covariance": (self.scatter + pooled(scatter, self.tied, 0)) / df[..., None]}

    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Centre | None = None
    ) -> Array:
        root, log_det = whitener(params["covariance"])
        squares = jnp.einsum("jab,lab->jl", scatter, product(root.mT, root))
        if centre is not None:
            weight, mean = centre
            white = jnp.einsum("lab,jb->jla", root, mean) - apply(root, params["mean"])
            squares += weight * (white**2).sum(axis=2)
        return -(count * (log_det + len(self.scatter) * LOG_2PI) + squares) / 2

    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        size, n = len(self.scatter), pooled(count, self.tied, 0)[:, 0]
        lower = cholesky((self.scatter + pooled(scatter, self.tied, 0)) / 2)
        log_det = 2 * jnp.log(_diagonals(lower)).sum(axis=1)
        half = (self.df + n) / 2
        each = self.log_normalizer + multigammaln(half, size) - half * log_det
        return jnp.where(is_own(len(n), self.tied), each - n * size * LOG_2PI / 2, 0.0).sum()

    def gains(self, df: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """Student's t, by the matrix determinant lemma."""
        size, df = len(self.scatter), df[:, :1]
        root, log_det = whitener(scatter)
        joins, leaves = (
            gammaln((nu + 1) / 2) - gammaln((nu + 1 - size) / 2) for nu in (df, df - 1)
        )
        constant = jnp.where(signs > 0, joins, leaves) - (log_det[:, None] + size * _LOG_PI) / 2
        stretch = 1 + signs * pull * (product(root, d) ** 2).sum(axis=1)
        change: Array = size * jnp.log(pull) - (df + signs) * jnp.log(stretch)
        return signs * constant + change / 2

    @property
    def prior(self) -> tuple[Array, Array]:
        return jnp.full(len(self.scatter), self.df), self.scatter

    def posterior(self, count: Array, scatter: Array, factor: Array) -> tuple[Array, Array]:
        df = self.prior[0] + pooled(count, self.tied, 0)
        return df, factor[:, None, None] * self.scatter + pooled(scatter, self.tied, 0)

    def sample(
        self, key: Array, df: Array, scatter: Array, floor: Array | None = None
    ) -> tuple[Array, Array]:
        """Bartlett's decomposition: a covariance's Cholesky factor is the scatter's times B⁻¹."""
        gamma_key, normal_key = random.split(key)
        (k, size), lower = df.shape, cholesky(scatter)
        cap = None if floor is None else _diagonals(lower) ** 2 / floor
        diagonal = jnp.sqrt(random.gamma(gamma_key, (df - np.arange(size)[::-1]) / 2, 0.5, cap))
        normals = random.normal(normal_key, (k, size + 1, size))
        bartlett = jnp.tril(normals[:, 1:], -1) + diagonal[..., None] * np.eye(size)
        root = first(product(lower, invert_lower(bartlett)), self.tied, 0)
        return product(root, root.mT), apply(root, normals[:, 0])

    def factorized(self, covariance: Array, floor: Array | None = None) -> Factorized:
        lower = cholesky(covariance)
        if floor is not None:
            lower *= jnp.maximum(jnp.sqrt(floor) / _diagonals(lower), 1.0)[:, None]
            covariance = product(lower, lower.mT)
        root = invert_lower(lower)
        return Factorized(covariance, product(root.mT, root), _diagonals(lower) ** 2)

    def divided(self, scatter: Array, by: Array) -> Array:
        return jnp.divide(scatter, by[:, :1, None])

    def times(self, precision: Array, deviations: Array) -> Array:
        return product(deviations, precision)

    def log_gamma(self, df: Array) -> Array:
        return jnp.asarray(multigammaln(df[:, 0] / 2, len(self.scatter)))


def _diagonals(matrices: Array) -> Array:
    return jnp.asarray(jnp.diagonal(matrices, axis1=1, axis2=2))
