"""Sequential allocation: dealing some rows into a few clusters, with a known probability.

Each cluster starts from one random row. The others follow in random batches that grow threefold,
each row by its probabilities under estimates from the rows before it. That takes a few vectorised
steps, where one row at a time would take as many as there are rows.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.gibbs.clustering import estimate
from bayesmix._engine.data_pass import Allocate
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._numerics import random

MOST_CLUSTERS = 3
_GROWTH = 3.0
# Half of the dealings also let the estimates see so many waiting rows, softly, for each row dealt.
_LOOK_AHEAD = 3.0


class Pool(NamedTuple):
    cells: tuple[Array, ...]  # of every row of the table
    shares: Array  # (3, rows): the repeats of each row that are now in each of the clusters
    labelled: Array  # (rows,)
    pinned: Array  # (3,): the clusters that are known classes, and keep their labelled rows


class Dealt(NamedTuple):
    shares: Array  # (3, rows), as proposed
    params: Params  # rough estimates for those clusters
    log_probabilities: Array  # of dealing the rows as they are now, and as proposed


class _Progress(NamedTuple):
    params: Params
    dealt: Array  # (3, rows)
    log_probability: Array


def deal(
    key: Array, model: NumericModel, pool: Pool, sizes: Array, initial: Params, draw: Allocate
) -> Dealt:
    """Deal the pool into `sizes[1]` clusters, and retrace its dealing into its `sizes[0]`."""
    start = Params({}, initial.blocks).per_component(lambda v: v[np.zeros(MOST_CLUSTERS, int)])
    run = partial(_deal, model, pool, start, draw)
    params, shares, logs = jax.vmap(run)(
        random.fold_in(key, np.arange(2)), sizes, jnp.array([True, False])
    )
    return Dealt(shares[1], member(params, 1), logs)


def _deal(
    model: NumericModel,
    pool: Pool,
    start: Params,
    draw: Allocate,
    key: Array,
    size: Array,
    retrace: Array,
) -> _Progress:
    """The order of the rows and the style are auxiliary variables, drawn whatever the state is."""
    seed_key, order_key, style_key, draw_key = random.split(key, 4)
    members, active = pool.shares.sum(axis=0), jnp.arange(MOST_CLUSTERS) < size
    seeded, log_seeding = _seeds(seed_key, pool, active & ~pool.pinned, retrace)
    turn = random.uniform(order_key, members.shape) * jnp.count_nonzero(members)
    batch_of = jnp.floor(jnp.log1p(turn * (_GROWTH - 1) / size) / np.log(_GROWTH)) + 1
    style = random.uniform(style_key, (2,))
    look_ahead = jnp.where(style[0] < 0.5, 0.0, _LOOK_AHEAD)
    smoothing = 2 * style[1] * members / members.sum()  # up to two average rows for each cluster

    def step(batch: Array, progress: _Progress) -> _Progress:
        params, dealt, log_probability = progress
        parts = zip(model.densities, params.blocks, pool.cells, strict=True)
        scored = [density.scorer(own)(x) for density, own, x in parts]
        log_p = _log_chances(
            sum(density for density, _ in scored), params.mixing["counts"], dealt.sum(), active
        )
        waiting, chances = members - dealt.sum(axis=0), jnp.exp(log_p)

        now = batch_of == batch
        drawn = draw(random.fold_in(draw_key, batch), chances, jnp.where(now, waiting, 0.0))
        placed = jnp.where(retrace, jnp.where(now, pool.shares - dealt, 0.0), drawn)
        log_probability += jnp.where(placed > 0, placed * log_p, 0.0).sum()
        dealt, waiting = dealt + placed, jnp.where(now, 0.0, waiting)

        preview = jnp.minimum(look_ahead * dealt.sum() / jnp.maximum(waiting.sum(), 1), 1.0)
        shares = dealt + jnp.where(batch > 0, preview, 0.0) * waiting * chances
        smoothed = jnp.where(active[:, None], shares + smoothing, 0.0)
        blocks = tuple(
            estimate(update, density.summarize(collect(smoothed, None), own), own, active)
            for update, density, (_, collect), own in zip(
                model.updates, model.densities, scored, params.blocks, strict=True
            )
        )
        return _Progress(Params({"counts": shares.sum(axis=1)}, blocks), dealt, log_probability)

    first = _Progress(
        start._replace(mixing={"counts": jnp.ones(MOST_CLUSTERS)}), seeded, log_seeding
    )
    last = jnp.where(members > 0, batch_of, 0).max().astype(int)
    done: _Progress = jax.lax.fori_loop(0, last + 1, step, first)

    # The seeds are auxiliary too: given a clustering, any row of a cluster is as likely its seed.
    log_sizes = jnp.where(active & ~pool.pinned, jnp.log(done.dealt.sum(axis=1)), 0.0).sum()
    return done._replace(log_probability=done.log_probability + log_sizes)


def _seeds(key: Array, pool: Pool, needed: Array, retrace: Array) -> tuple[Array, Array]:
    """(3, rows) with the labelled rows and one seed for each cluster that needs it, and the log
    probability of picking those seeds at random."""
    dealt, log_probability = jnp.where(pool.labelled, pool.shares, 0.0), jnp.zeros(())
    waiting = (pool.shares - dealt).sum(axis=0)
    clocks = jnp.log(random.uniform(key, pool.shares.shape))
    for j in range(MOST_CLUSTERS):
        among = jnp.where(retrace, pool.shares[j], waiting)
        seed = jnp.where(
            (np.arange(len(among)) == jnp.argmax(clocks[j] / among)) & needed[j], 1.0, 0.0
        )
        log_probability -= jnp.where(needed[j], jnp.log(waiting.sum()), 0.0)
        dealt, waiting = dealt.at[j].add(seed), waiting - seed
    return dealt, log_probability


def _log_chances(log_density: Any, counts: Array, n_dealt: Array, active: Array) -> Array:
    """Estimates from a few rows are too sure of themselves, so they are tempered and bounded."""
    relative = log_density - jnp.where(active[:, None], log_density, -jnp.inf).max(axis=0)
    tempered = jnp.fmax(relative * n_dealt / (n_dealt + 2), -2 - 3 * jnp.log(n_dealt))
    logits = jnp.where(active[:, None], tempered + jnp.log(counts)[:, None], -jnp.inf)
    return jax.nn.log_softmax(logits, axis=0)
