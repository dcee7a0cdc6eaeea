"""Distributions about the peak of a quadratic, over each component's coordinates.

Points are (k, groups, size), and groups are independent. The last few coordinates may be shared by
all the components. Those are then taken first, and each component's own are taken given them.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, diagonals, invert_lower, product


class Bell(NamedTuple):
    """A Normal over the last axis, or Student's t with the same centre and scale."""

    centre: Array
    lower: Array  # the Cholesky factor of the information

    def normal(self, key: Array) -> Array:
        """A draw, less the centre."""
        return apply(invert_lower(self.lower).mT, random.normal(key, self.centre.shape))

    def student(self, key: Array, noise_key: Array) -> Array:
        """Likewise."""
        df = _degrees(self.centre.shape[-1])
        chi_squared = -2 * jnp.log(random.uniform(key, (*self.centre.shape[:-1], df // 2)))
        return self.normal(noise_key) * jnp.sqrt(df / chi_squared.sum(axis=-1, keepdims=True))

    def log_student(self, deviation: Array, size: Any = None) -> Array:
        """`size` counts the coordinates, if some are held at 0 with an information of 1."""
        df, log_gamma = _degrees(deviation.shape[-1]), math.lgamma if size is None else gammaln
        size = deviation.shape[-1] if size is None else size
        squares = (apply(self.lower.mT, deviation) ** 2).sum(axis=-1)
        log_q = jnp.log(diagonals(self.lower)).sum(axis=-1) - (df + size) / 2 * jnp.log1p(
            squares / df
        )
        constant = (
            log_gamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)
        )
        return jnp.asarray(log_q + constant)


def _degrees(size: int) -> int:
    """Proposals are Student's t. From far out in a tail, a Gaussian's reverse step is so unlikely
    that the chain would stay for good. The number was set by hand. It is even so that a χ² is
    cheap, and grows with the size so that the distance from the centre stays near a Gaussian's."""
    return 8 * math.ceil(size / 2)


class Laplace(NamedTuple):
    own: Bell  # (k, groups, own size), with any shared coordinates at their centre
    has_cells: Array  # (k, groups): where it has none, the distribution is the prior
    shared: Bell | None = None  # (groups, shared size)
    pull: Array | None = None  # (k, groups, own size, shared size): of those on the own centres

    @property
    def centre(self) -> Array:
        return joined(self.own.centre, self.shared and self.shared.centre)

    def given(self, shared: Array | None) -> Array:
        """The own centres, at these values of the shared coordinates."""
        if self.shared is None or self.pull is None or shared is None:
            return self.own.centre
        return self.own.centre + apply(self.pull, shared - self.shared.centre)

    def part_way(self, point: Array, share: Array, narrowing: Array) -> "Laplace":
        """With the centre only a share of the way from `point`. Both are (k or 1, groups, 1)."""
        size = self.own.centre.shape[-1]
        centre = point + share * (self.centre - point)
        own = Bell(centre[..., :size], self.own.lower / narrowing[..., None])
        shared = self.shared and Bell(
            centre[0, :, size:], self.shared.lower / narrowing[0, ..., None]
        )
        return self._replace(own=own, shared=shared)

    def normal(self, key: Array) -> Array:
        own_key, shared_key = random.split(key)
        shared = self.shared and self.shared.centre + self.shared.normal(shared_key)
        return joined(self.given(shared) + self.own.normal(own_key), shared)


def joined(own: Array, shared: Array | None) -> Array:
    if shared is None:
        return own
    return jnp.concatenate([own, jnp.broadcast_to(shared, (len(own), *shared.shape))], axis=-1)


def about_peak(
    point: Array, gradient: Array, information: Array, has_cells: Array, n_shared: int = 0
) -> Laplace:
    """Of a quadratic that is a sum over the components, each with these derivatives at `point`."""
    size = point.shape[-1] - n_shared
    lower = _factorized(information[..., :size, :size])
    root = invert_lower(lower)
    step = apply(root.mT, apply(root, gradient[..., :size]))
    if not n_shared:
        return Laplace(Bell(point + step, lower), has_cells)
    cross = information[..., :size, size:]
    pull = -product(root.mT, product(root, cross))
    of_shared = _factorized((information[..., size:, size:] + product(cross.mT, pull)).sum(axis=0))
    root, rest = invert_lower(of_shared), (gradient[..., size:] - apply(cross.mT, step)).sum(axis=0)
    shift = apply(root.mT, apply(root, rest))
    own = Bell(point[..., :size] + step + apply(pull, shift), lower)
    return Laplace(own, has_cells, Bell(point[0, :, size:] + shift, of_shared), pull)


def _factorized(information: Array) -> Array:
    """Where the function is not concave, each coordinate is scaled by its own curvature."""
    lower, identity = cholesky(information), np.eye(information.shape[-1])
    is_concave = jnp.isfinite(lower).all(axis=(-2, -1), keepdims=True)
    return jnp.where(is_concave, lower, jnp.sqrt(jnp.abs(information) * identity))
