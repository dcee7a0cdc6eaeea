"""Anderson (1965) acceleration, with a trust region and a guard on the objective.

EM maps the statistics s that an M step starts from to those of the next E step, F(s). Of its latest
few steps, take the combination whose residual F(s) - s is least, and leap to where that leads. If
the objective is no better there, go back and take a plain step. On statistics, any family will do,
and whatever an M step makes of them is a valid model.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from bayesmix._algorithms.em.step import Expected, expected
from bayesmix._families.conjugate import units_of_totals
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import State, choose
from bayesmix._numerics.linalg import apply, whitener

_DEPTH = 4
_RIDGE = 1e-8
# A leap may take a sum that is positive down to this share of itself. EM never leaves a zero.
_LEAST_SHARE = 0.01


class Reach(NamedTuple):
    """Lengths of leaps, in plain steps."""

    latest: Any
    allowed: Any
    proven: Any  # the longest that has paid


def first_reach(count: int) -> Reach:
    return Reach(np.zeros(count), np.full(count, 4.0), np.zeros(count))


class Memory(NamedTuple):
    kept: State  # the best before the latest pass
    to_beat: Any  # its objective if that pass was a leap, and otherwise -inf
    start: Any  # the s that the latest pass came from, flattened
    images: Any  # (_DEPTH + 1, numbers): F(s) for the latest steps that were kept
    residuals: Any  # likewise
    plain_steps: Any  # running
    reach: Reach


def blank_memory(model: NumericModel, states: State, reach: Reach) -> Memory:
    """For stacked states."""
    count, k = states.statistics.counts.shape
    size = k * (1 + sum(density.summary_size for density in model.densities))
    start, steps = np.full((count, size), np.nan), np.full((count, _DEPTH + 1, size), np.nan)
    return Memory(states, np.full(count, -np.inf), start, steps, steps, np.zeros(count, int), reach)


def next_start(
    model: NumericModel, memory: Memory, state: State, objective: Array, may_leap: Array
) -> tuple[Memory, Expected]:
    """What the next M step starts from, after a pass that gave `state` and `objective`."""
    was_leap, (latest, allowed, proven) = memory.to_beat > -jnp.inf, memory.reach
    failed = was_leap & ~(objective > memory.to_beat)
    paid = jnp.where(was_leap & ~failed, latest, 0.0)
    allowed = jnp.where(failed, jnp.maximum(latest / 4, 1), jnp.maximum(allowed, 2 * paid))

    kept = choose(failed, memory.kept, state)
    plain = expected(model, kept)
    image, unflatten = ravel_pytree(plain)
    images, residuals = (
        jnp.where(failed, old, jnp.vstack([old[1:], new]))
        for old, new in ((memory.images, image), (memory.residuals, image - memory.start))
    )
    direction, length = _direction(images, residuals, _units(model, plain))
    leaps, step = may_leap & ~failed & (length > 0), jnp.minimum(length, allowed)
    further = jax.tree.map(_still_positive, unflatten(image + step / length * direction), plain)
    start = choose(leaps, further, plain)
    return Memory(
        kept,
        jnp.where(leaps, objective, -jnp.inf),
        ravel_pytree(start)[0],
        images,
        residuals,
        jnp.where(leaps, 0, memory.plain_steps + 1),
        Reach(step, allowed, jnp.maximum(proven, paid)),
    ), start


def _direction(images: Array, residuals: Array, units: Array) -> tuple[Array, Array]:
    """From the latest image to the extrapolated optimum, and how many plain steps that is."""

    def measured(vectors: Array) -> Array:
        return jnp.where(jnp.isfinite(vectors / units), vectors / units, 0.0)

    residual, changes = measured(residuals[-1]), measured(jnp.diff(residuals, axis=0))
    sizes = jnp.maximum(jnp.linalg.norm(changes, axis=1), 1e-300)[:, None]
    changes /= sizes
    root, _ = whitener(apply(changes, changes) + _RIDGE * np.eye(_DEPTH))
    weights = apply(root.T, apply(root, changes @ residual)) / sizes[:, 0]
    direction = -weights @ jnp.nan_to_num(jnp.diff(images, axis=0))
    # Near a saddle the fixed point lies behind, and the way up is ahead.
    forward = jnp.where(measured(direction) @ residual < 0, -direction, direction)
    return forward, jnp.linalg.norm(measured(direction)) / jnp.linalg.norm(residual)


def _units(model: NumericModel, rows: Expected) -> Array:
    blocks = [d.units(own) for d, own in zip(model.densities, rows.blocks, strict=True)]
    return jnp.asarray(ravel_pytree(Expected(units_of_totals(rows.counts), blocks))[0])


def _still_positive(further: Array, plain: Array) -> Array:
    return jnp.where(plain.min() >= 0, jnp.maximum(further, _LEAST_SHARE * plain), further)
