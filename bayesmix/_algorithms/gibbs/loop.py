"""Many sweeps of a batch of chains in one compiled call, with a record of each."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.step import (
    Moves,
    draw_parameters,
    gibbs_step,
    gibbs_step_with_moves,
)
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, choose
from bayesmix._numerics import random
from bayesmix._results.checkpoint import MOVES

_MOST_RECORDED = 2**17  # numbers in one call's record of parameters


@compiled("weighted")
def sweep(
    shard: Shard,
    *,
    model: NumericModel,
    states: State,
    streams: Any,
    moves: Moves | None,
    assignments_only: Any,
    first: Any,
    steps: Any,
    weighted: bool,
) -> Steps:
    """`steps` sweeps, numbered from `first`, of chains whose states and streams are stacked.

    Keys depend on the stream, the sweep's number and the shard alone. So the draws are the same
    however the sweeps are divided into calls, and a task that is run again repeats itself.
    `assignments_only` spares a chain's first pass its own program.
    Records the parameters and the moves accepted, and sums the log-likelihood and the counts, each
    as (step, chain, ...).
    """
    numbers = sum(leaf.size for leaf in jax.tree.leaves(states.params))
    size = min(max(_MOST_RECORDED // numbers, 1), 512)

    def update(key: Array, model: NumericModel, state: State) -> Params:
        return choose(assignments_only, state.params, draw_parameters(key, model, state))

    def one_sweep(number: Array, state: State, stream: Array) -> tuple[State, Array]:
        key = random.fold_in(stream, number)
        if moves is None:
            return gibbs_step(key, model, state, shard, weighted, update), jnp.zeros(
                len(MOVES), int
            )
        due = moves.due(number)
        return gibbs_step_with_moves(key, model, state, shard, weighted, moves, due)

    def entries(state: State, accepted: Array) -> list[Any]:
        statistics = state.statistics
        return [(state.params, accepted), (statistics.log_likelihood, statistics.counts)]

    def step(_: Array, carried: Steps) -> Steps:
        states, taken, *records, _ = carried
        states, accepted = jax.vmap(partial(one_sweep, first + taken))(states, streams)
        records = jax.tree.map(lambda r, e: r.at[taken].set(e), records, entries(states, accepted))
        return Steps(states, taken + 1, *records)

    blank = entries(states, jnp.zeros((len(streams), len(MOVES)), int))
    records = jax.tree.map(lambda entry: jnp.zeros((size, *entry.shape), entry.dtype), blank)
    ran: Steps = jax.lax.fori_loop(0, jnp.minimum(steps, size), step, Steps(states, 0, *records))
    return ran
