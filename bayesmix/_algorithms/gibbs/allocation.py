"""Sequential allocation of some rows to a few clusters, with a known probability (Dahl 2003).

Each cluster starts from one random row. The others follow in random groups that grow threefold,
each row by its probabilities under estimates from the rows before it. That takes a few vectorised
steps, where one row at a time would take as many as there are rows.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch, or_else
from bayesmix._engine.data_pass import Allocate
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._numerics import random

MOST_CLUSTERS = 3
# Both were set by hand, and affect only how often a move is accepted.
_GROWTH = 3.0
# Half of the time, the estimates also use so many unallocated rows for each allocated one, weighted
# by their probabilities.
_LOOK_AHEAD = 3.0


class Pool(NamedTuple):
    batches: Sequence[Batch]  # of every row of the table
    z: Array  # (3, rows): the repeats of each row that are now in each of the clusters
    labelled: Array  # (rows,)
    pinned: Array  # (3,): the clusters that are known classes, and keep their labelled rows


class Allocation(NamedTuple):
    z: Array  # (3, rows)
    params: Params  # rough estimates for those clusters
    sizes: Array  # that go with them
    log_probability: Array


def allocate(
    key: Array, model: NumericModel, pool: Pool, counts: Array, initial: Params, draw: Allocate
) -> tuple[Allocation, Allocation]:
    """The pool as it is in `counts[0]` clusters, and allocated anew to `counts[1]`."""
    first = np.zeros(MOST_CLUSTERS, int) + (0 if model.unlike is None else model.free.argmax())
    start = initial.per_component(lambda value: value[first])
    # The weights are left out, since the clusters' sizes stand in for them.
    run = partial(_allocate, model.of_free_clusters(), pool, start, draw)
    both = jax.vmap(run)(random.fold_in(key, np.arange(2)), counts, jnp.array([True, False]))
    return member(both, 0), member(both, 1)


def _allocate(
    model: NumericModel,
    pool: Pool,
    start: Params,
    draw: Allocate,
    key: Array,
    count: Array,
    is_reverse: Array,
) -> Allocation:
    """The order of the rows and the tuning are auxiliary variables, drawn whatever the state is."""
    seed_key, order_key, tuning_key, draw_key = random.split(key, 4)
    members, active = pool.z.sum(axis=0), count > np.arange(MOST_CLUSTERS)
    seeded, log_seeding = _seeds(seed_key, pool, active & ~pool.pinned, is_reverse)
    turn = random.uniform(order_key, members.shape) * jnp.count_nonzero(members)
    group_of = jnp.floor(jnp.log1p(turn * (_GROWTH - 1) / count) / np.log(_GROWTH)) + 1
    tuning = random.uniform(tuning_key, (2,))
    look_ahead = jnp.where(tuning[0] < 0.5, 0.0, _LOOK_AHEAD)
    smoothing = 2 * tuning[1] * members / members.sum()  # up to two average rows for each cluster

    def step(group: Array, so_far: Allocation) -> Allocation:
        placed, params, sizes, log_probability = so_far
        prepared = model.prepared(params)
        log_p = _log_probabilities(
            model.log_joint(prepared, pool.batches), sizes, placed.sum(), active
        )
        waiting, p = members - placed.sum(axis=0), jnp.exp(log_p)

        now = group_of == group
        drawn = draw(random.fold_in(draw_key, group), p, jnp.where(now, waiting, 0.0))
        new = jnp.where(is_reverse, jnp.where(now, pool.z - placed, 0.0), drawn)
        log_probability += jnp.where(new > 0, new * log_p, 0.0).sum()
        placed, waiting = placed + new, jnp.where(now, 0.0, waiting)

        preview = jnp.minimum(look_ahead * placed.sum() / jnp.maximum(waiting.sum(), 1), 1.0)
        z = placed + jnp.where(group > 0, preview, 0.0) * waiting * p
        smoothed = jnp.where(active[:, None], z + smoothing, 0.0)
        parts = model.each(model.statistics(prepared, pool.batches, smoothed), model.own(params))
        best = (
            or_else(t.estimate(t.summary(sums, own), own, active), own) for t, sums, own in parts
        )
        return Allocation(placed, model.updated(params, best), z.sum(axis=1), log_probability)

    first = Allocation(seeded, start, jnp.ones(MOST_CLUSTERS), log_seeding)
    last = jnp.where(members > 0, group_of, 0).max().astype(int)
    done: Allocation = jax.lax.fori_loop(0, last + 1, step, first)

    # The seeds are auxiliary too: given a clustering, any row of a cluster is as likely its seed.
    log_sizes = jnp.where(active & ~pool.pinned, jnp.log(done.z.sum(axis=1)), 0.0).sum()
    return done._replace(log_probability=done.log_probability + log_sizes)


def _seeds(key: Array, pool: Pool, needed: Array, is_reverse: Array) -> tuple[Array, Array]:
    """(3, rows) with the labelled rows and one seed for each cluster that needs it, and the log
    probability of picking those seeds at random."""
    labelled = jnp.where(pool.labelled, pool.z, 0.0)

    def seed(so_far: tuple[Array, Array], own: tuple[Array, ...]) -> tuple[Any, Array]:
        (waiting, log_probability), (z, is_needed, log_uniforms) = so_far, own
        row = jnp.argmax(log_uniforms / jnp.where(is_reverse, z, waiting))
        chosen = jnp.where((np.arange(len(z)) == row) & is_needed, 1.0, 0.0)
        log_probability -= jnp.where(is_needed, jnp.log(waiting.sum()), 0.0)
        return (waiting - chosen, log_probability), chosen

    start = (pool.z - labelled).sum(axis=0), jnp.zeros(())
    clusters = pool.z, needed, jnp.log(random.uniform(key, pool.z.shape))
    (_, log_probability), seeds = jax.lax.scan(seed, start, clusters)
    return labelled + seeds, log_probability


def _log_probabilities(log_density: Array, sizes: Array, n_placed: Array, active: Array) -> Array:
    """Estimates from a few rows are too sure of themselves, so they are tempered and bounded."""
    relative = log_density - jnp.where(active[:, None], log_density, -jnp.inf).max(axis=0)
    tempered = jnp.fmax(relative * n_placed / (n_placed + 2), -2 - 3 * jnp.log(n_placed))
    logits = jnp.where(active[:, None], tempered + jnp.log(sizes)[:, None], -jnp.inf)
    return jax.nn.log_softmax(logits, axis=0)
