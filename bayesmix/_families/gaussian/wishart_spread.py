"""A Wishart prior on a precision matrix."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, multigammaln

from bayesmix._families.gaussian.spread import Factorized, Spread, first
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, diagonals, invert_lower, product, whitener
from bayesmix._numerics.pytrees import pytree

_LOG_PI = math.log(math.pi)


@pytree
class WishartSpread(Spread):
    variable: ClassVar[str] = "covariance"

    df: Any
    scatter: Any
    tied: Any

    def outer(self, weight: Array, deviation: Array) -> Array:
        return weight[..., None] * (deviation[:, :, None] * deviation[:, None, :])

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

    @property
    def width(self) -> int:
        return len(self.scatter)

    def sample(
        self, key: Array, df: Array, scatter: Array, floor: Array | None = None
    ) -> tuple[Array, Array]:
        """Bartlett's decomposition: a covariance's Cholesky factor is the scatter's times B⁻¹."""
        gamma_key, normal_key = random.split(key)
        (k, size), lower = df.shape, cholesky(scatter)
        cap = None if floor is None else diagonals(lower) ** 2 / floor
        diagonal = jnp.sqrt(random.gamma(gamma_key, (df - np.arange(size)[::-1]) / 2, 0.5, cap))
        normals = random.normal(normal_key, (k, size + 1, size))
        bartlett = normals[:, 1:] * np.tri(size, k=-1) + diagonal[..., None] * np.eye(size)
        root = first(product(lower, invert_lower(bartlett)), self.tied, 0)
        return product(root, root.mT), apply(root, normals[:, 0])

    def factorized(self, covariance: Array, floor: Array | None = None) -> Factorized:
        lower = cholesky(covariance)
        if floor is not None:
            lower *= jnp.maximum(jnp.sqrt(floor) / diagonals(lower), 1.0)[:, None]
            covariance = product(lower, lower.mT)
        root = invert_lower(lower)
        return Factorized(covariance, product(root.mT, root), root, diagonals(lower) ** 2)

    def divided(self, scatter: Array, by: Array) -> Array:
        return jnp.divide(scatter, by[:, :1, None])

    def squares(self, kappa: Array, deviation: Array, precision: Array) -> Array:
        return ((kappa * deviation)[..., None] * precision * deviation[:, None]).sum(axis=(1, 2))

    def distances(self, kappa: Array, centres: Array, mean: Array, own: Factorized) -> Array:
        """By one matrix product, also for a whole library of proposals."""
        affine = jnp.concatenate([own.root, -apply(own.root, mean)[..., None]], axis=2)
        points = jnp.hstack([centres, jnp.ones_like(centres[:, :1])]) * jnp.sqrt(kappa[:, :1])
        return (jnp.tensordot(affine, points, (2, 1)) ** 2).sum(axis=1)

    def log_gamma(self, df: Array) -> Array:
        return jnp.asarray(multigammaln(df[:, 0] / 2, len(self.scatter)))
