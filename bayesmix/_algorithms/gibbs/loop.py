"""Many sweeps of a few chains in one compiled call, with a record of each."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs import metropolis
from bayesmix._algorithms.gibbs.moves import Moves, make_moves
from bayesmix._algorithms.gibbs.step import draw_assignments, draw_parameters
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, choose, with_member
from bayesmix._numerics import random
from bayesmix._results.checkpoint import MOVES

_MOST_RECORDED = 2**17  # numbers in one call's record of parameters, which is a megabyte


class _Keys(NamedTuple):
    """They depend on the chain's stream and the sweep's number alone. So the draws are the same
    however the sweeps are divided into calls, and a task that is run again repeats itself."""

    metropolis: Array
    parameters: Array
    moves: Array
    assignments: Array

    @staticmethod
    def of(stream: Array, sweep: Array) -> "_Keys":
        return _Keys(*random.split(random.fold_in(stream, sweep), 4))


def _proposed(
    model: NumericModel, shard: Shard, weighted: bool, number: Array, state: State, stream: Array
) -> State:
    keys = _Keys.of(stream, number).metropolis, _Keys.of(stream, number - 1).assignments
    return metropolis.proposed(*keys, model, state, shard, weighted)


@compiled("weighted")
def second_pass(
    shard: Shard, *, model: NumericModel, states: State, streams: Any, first: Any, weighted: bool
) -> Steps:
    """The Metropolis proposals for sweep `first`, where their statistics must add over shards."""
    proposed = jax.vmap(partial(_proposed, model, shard, weighted, first))(states, streams)
    return Steps(proposed, 1, (), ())


@compiled("weighted")
def sweep(
    shard: Shard,
    *,
    model: NumericModel,
    states: State,
    streams: Any,
    proposed: State | None,
    moves: Moves | None,
    assignments_only: Any,
    first: Any,
    steps: Any,
    weighted: bool,
) -> Steps:
    """`steps` sweeps, numbered from `first`, of chains whose states and streams are stacked.

    `proposed` is from `second_pass`, if there are other shards. `assignments_only` skips the
    update, so that a first pass needs no other program. Records the parameters and the moves
    accepted, and sums the log-likelihood and the counts, each as (step, chain, ...).
    """
    numbers = sum(leaf.size for leaf in jax.tree.leaves(states.params))
    size = min(max(_MOST_RECORDED // numbers, 1), 512)
    none_accepted = jnp.zeros((len(streams), len(MOVES)), int)

    def update(number: Array, old: State, stream: Array, new: Any) -> Params:
        keys, state = _Keys.of(stream, number), old
        if not model.is_conjugate:
            new = new or _proposed(model, shard, weighted, number, old, stream)
            state = metropolis.accepted(keys.metropolis, model, old, new)
        return draw_parameters(keys.parameters, model, state)

    def assign(key: Array, params: Params) -> State:
        return State(params, draw_assignments(key, model, params, shard, weighted))

    def one_sweep(number: Array, old: State) -> tuple[State, Array]:
        keys = _Keys.of(streams, number)
        params = jax.vmap(partial(update, number))(old, streams, proposed)
        params, accepted = choose(assignments_only, old.params, params), none_accepted
        if moves is not None:
            params, accepted = make_moves(keys.moves, model, params, shard, weighted, moves, number)
        return jax.vmap(assign)(keys.assignments, params), accepted

    def entries(state: State, accepted: Array) -> list[Any]:
        statistics = state.statistics
        return [
            (jax.vmap(model.reported)(state), accepted),
            (statistics.log_likelihood, statistics.counts),
        ]

    def step(_: Array, carried: Steps) -> Steps:
        states, taken, *records, _ = carried
        states, accepted = one_sweep(first + taken, states)
        records = with_member(records, taken, entries(states, accepted))
        return Steps(states, taken + 1, *records)

    blank = entries(states, none_accepted)
    records = jax.tree.map(lambda entry: jnp.zeros((size, *entry.shape), entry.dtype), blank)
    ran: Steps = jax.lax.fori_loop(0, jnp.minimum(steps, size), step, Steps(states, 0, *records))
    return ran
