"""A proposal for jumps that is tailored to a posterior of one mode (Chib and Greenberg 1995).

It is Student's t over all the unconstrained parameters, under one labelling of the clusters. Where
clusters overlap, the assignments and the parameters hold each other back, and sweeps take short
steps. A jump sums the assignments out, and so gives a fresh draw whenever it is accepted.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, choose
from bayesmix._model.unconstrained import Unconstrained
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply
from bayesmix._types import Floats


def degrees(size: int) -> int:
    """Set by hand. With fewer, most draws would be too near the centre or too far from it."""
    return 2 * size + 10


def log_standard_t(xp: Any, z: Any) -> Any:
    """Over the last axis, less its constant."""
    df = degrees(size := z.shape[-1])
    return -(df + size) / 2 * xp.log1p((z * z).sum(axis=-1) / df)


class Tailored(NamedTuple):
    """A point is `centre + root @ z`, for a standard t vector z."""

    space: Unconstrained
    centre: Any
    root: Any
    inverse: Any

    @staticmethod
    def of(space: Unconstrained, centre: Floats, root: Floats) -> "Tailored":
        return Tailored(space, centre, root, np.linalg.inv(root))

    def standardized(self, params: Params) -> Array:
        return apply(self.inverse, self.space.point(params) - self.centre)

    def importance_draw(
        self, key: Array, model: NumericModel, start: Array, params: Params, stay: Array
    ) -> tuple[Params, Array]:
        """A draw θ, or if `stay` the `params` whose z is `start`; and log p(θ) / q(θ)."""
        (noise_key, scale_key), df = random.split(key), degrees(len(start))
        chi_squared = -2 * jnp.log(random.uniform(scale_key, (df // 2,))).sum()
        drawn = random.normal(noise_key, start.shape) / jnp.sqrt(chi_squared / df)
        z = jnp.where(stay, start, drawn)
        new = choose(stay, params, self.space.at(self.centre + apply(self.root, z), params))
        return new, model.log_linked_prior(new) - log_standard_t(jnp, z)
