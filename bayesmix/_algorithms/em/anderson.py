"""Anderson (1965) acceleration, with a trust region and a safeguard on the objective.

EM maps the statistics s that an M step starts from to those of the next E step, F(s). Of its latest
few steps, take the combination whose residual F(s) - s is least, and extrapolate to where that
leads. If the objective is no higher there, go back and take a plain step. Working on statistics
suits any family, since whatever an M step makes of them is a valid model.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from bayesmix._algorithms.em.progress import Progress
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import State, choose
from bayesmix._numerics.linalg import apply, whitener
from bayesmix._numerics.settings import precise

_DEPTH = 4  # steps that are combined, set by hand: more make their Gram matrix ill-conditioned
_RIDGE = 1e-8  # half of the digits, on a Gram matrix whose diagonal is 1
# EM never leaves a zero, so a positive sum keeps this share of itself, which was set by hand.
_LEAST_SHARE = 0.01
_RADIUS = 4.0  # the first radius, and its divisor after a failure, set by hand


class TrustRegion(NamedTuple):
    """Lengths of extrapolations, in plain steps."""

    latest: Any
    radius: Any
    longest: Any  # that has raised the objective

    @staticmethod
    def first(count: int) -> "TrustRegion":
        return TrustRegion(np.zeros(count), np.full(count, _RADIUS), np.zeros(count))


class Memory(NamedTuple):
    kept: State  # the best before the latest pass
    threshold: Any  # its objective if that pass was extrapolated, and otherwise -inf
    start: Any  # the s that the latest pass came from, flattened
    images: Any  # (_DEPTH + 1, numbers): F(s) for the latest steps that were kept
    residuals: Any  # likewise
    plain_steps: Any  # in a row
    trust: TrustRegion


def blank_memory(model: NumericModel, states: State, trust: TrustRegion) -> Memory:
    """For stacked states. It takes no room until it is used."""
    leaves, structure = jax.tree.flatten((model, states))
    types = tuple((np.shape(own), np.result_type(own)) for own in leaves)
    count, size = len(states.params), _summary_size(structure, types)
    steps = np.broadcast_to(np.nan, (count, _DEPTH + 1, size))
    start, threshold = np.full((count, size), np.nan), np.full(count, -np.inf)
    return Memory(states, threshold, start, steps, steps, np.zeros(count, int), trust)


@functools.lru_cache(maxsize=64)
def _summary_size(structure: Any, types: tuple[tuple[tuple[int, ...], Any], ...]) -> int:
    model, states = structure.unflatten(jax.ShapeDtypeStruct(*own) for own in types)
    with precise():
        summaries = jax.eval_shape(jax.vmap(NumericModel.summaries, (None, 0)), model, states)
    return sum(int(leaf.size) for leaf in jax.tree.leaves(summaries)) // len(states.params)


def next_start(
    model: NumericModel, memory: Memory, state: State, progress: Progress, may_extrapolate: Array
) -> tuple[Memory, list[Any]]:
    """The summaries that the next M step starts from, after a pass that gave `state`."""
    rejected, (latest, radius, longest) = progress.rejected, memory.trust
    was_extrapolated = memory.threshold > -jnp.inf
    success = jnp.where(was_extrapolated & ~rejected, latest, 0.0)
    smaller = jnp.maximum(latest / _RADIUS, 1)
    radius = jnp.where(was_extrapolated & rejected, smaller, jnp.maximum(radius, 2 * success))

    kept = choose(rejected, memory.kept, state)
    plain = model.summaries(kept)
    image, unflatten = ravel_pytree(plain)
    images, residuals = (
        jnp.where(rejected, old, jnp.vstack([old[1:], new]))
        for old, new in ((memory.images, image), (memory.residuals, image - memory.start))
    )
    units = ravel_pytree([term.units(own) for term, own in model.each(plain)])[0]
    direction, length = _direction(images, residuals, units)
    extrapolates, step = may_extrapolate & ~rejected & (length > 0), jnp.minimum(length, radius)
    further = jax.tree.map(_still_positive, unflatten(image + step / length * direction), plain)
    start = choose(extrapolates, further, plain)
    return Memory(
        kept,
        jnp.where(extrapolates, progress.objective, -jnp.inf),
        ravel_pytree(start)[0],
        images,
        residuals,
        jnp.where(extrapolates, 0, memory.plain_steps + 1),
        TrustRegion(step, radius, jnp.maximum(longest, success)),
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
    # Near a saddle point the extrapolation opposes the EM step, so it is reversed.
    forward = jnp.where(measured(direction) @ residual < 0, -direction, direction)
    return forward, jnp.linalg.norm(measured(direction)) / jnp.linalg.norm(residual)


def _still_positive(further: Array, plain: Array) -> Array:
    return jnp.where(plain.min() >= 0, jnp.maximum(further, _LEAST_SHARE * plain), further)
