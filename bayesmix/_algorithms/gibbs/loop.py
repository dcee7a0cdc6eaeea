"""Many sweeps of a batch of chains in one compiled call, with a record of each."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.step import draw_parameters, gibbs_step
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard, is_small
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, choose
from bayesmix._numerics import random

_MOST_RECORDED = 2**17  # numbers in one call's record of parameters


@compiled("weighted", compile_fast=is_small)
def sweep(
    shard: Shard,
    *,
    model: NumericModel,
    states: State,
    streams: Any,
    assignments_only: Any,
    first: Any,
    steps: Any,
    weighted: bool,
) -> Steps:
    """`steps` sweeps, numbered from `first`, of chains whose states and streams are stacked.

    Keys depend on the stream, the sweep's number and the shard alone. So the draws are the same
    however the sweeps are divided into calls, and a task that is run again repeats itself.
    `assignments_only` spares a chain's first pass its own program.
    Records the parameters, and sums the log-likelihood and the counts, as (step, chain, ...).
    """
    numbers = sum(leaf.size for leaf in jax.tree.leaves(states.params))
    size = min(max(_MOST_RECORDED // numbers, 1), 512)

    def update(key: Array, model: NumericModel, state: State) -> Params:
        return choose(assignments_only, state.params, draw_parameters(key, model, state))

    def one_sweep(number: Array, state: State, stream: Array) -> State:
        key = jax.random.fold_in(random.as_key(stream), number)
        return gibbs_step(key, model, state, shard, weighted, update)

    def entries(state: State) -> list[Any]:
        return [state.params, (state.statistics.log_likelihood, state.statistics.counts)]

    def step(_: Array, carried: Steps) -> Steps:
        states, taken, *records = carried
        states = jax.vmap(partial(one_sweep, first + taken))(states, streams)
        records = jax.tree.map(lambda r, entry: r.at[taken].set(entry), records, entries(states))
        return Steps(states, taken + 1, *records)

    records = jax.tree.map(lambda e: jnp.zeros((size, *e.shape), e.dtype), entries(states))
    ran: Steps = jax.lax.fori_loop(0, jnp.minimum(steps, size), step, Steps(states, 0, *records))
    return ran
