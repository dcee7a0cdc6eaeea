"""One sweep of the blocked Gibbs sampler (Diebolt and Robert 1994).

    parameters     w ~ p(w | counts),  and each  θ_j ~ p(θ_j | the rows in component j)
    assignments    each  z_i ~ Categorical(∝ w_j p(x_i | θ_j))

Assignments are never stored, since their sufficient statistics are all that the next draw needs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.jump import jump
from bayesmix._algorithms.gibbs.split_merge import split_merge
from bayesmix._algorithms.gibbs.transfer import transfer
from bayesmix._engine.data_pass import data_pass, drawing
from bayesmix._engine.proposals import Proposal
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel, summaries
from bayesmix._model.params import Params, State, Statistics
from bayesmix._numerics import random

DrawParameters = Callable[[Array, NumericModel, State], Params]


def draw_parameters(key: Array, model: NumericModel, state: State) -> Params:
    """Weights and components, given the assignments."""
    order_key, weights_key, *keys = random.split(key, 2 + len(model.updates))
    order = model.mixing.reorder(order_key, state.statistics.counts, state.params.mixing)
    old, statistics = state if order is None else state.reordered(order)
    parts = zip(keys, model.updates, summaries(model, statistics, old), old.blocks, strict=True)
    return Params(
        model.mixing.draw(weights_key, statistics.counts, old.mixing),
        tuple(update.draw(own_key, rows, own) for own_key, update, rows, own in parts),
    )


def draw_assignments(
    key: Array, model: NumericModel, params: Params, rows: Shard, weighted: bool = False
) -> Statistics:
    """A component for each row, or if `weighted` for each of its repeats, given the parameters."""
    return data_pass(model.densities, params, rows, drawing(weighted), key)


def gibbs_step(
    key: Array,
    model: NumericModel,
    state: State,
    rows: Shard,
    weighted: bool = False,
    draw_parameters: DrawParameters = draw_parameters,
) -> State:
    parameter_key, assignment_key = random.split(key)
    params = draw_parameters(parameter_key, model, state)
    return State(params, draw_assignments(assignment_key, model, params, rows, weighted))


class Moves(NamedTuple):
    """What the moves need. None of it changes once a run has begun to keep draws."""

    library: Proposal
    initial: Params
    block: Shard | None  # the table as one block, or None if it is too large for any move but jumps
    odds: Any  # of each kind of split-merge move
    periods: Any  # the sweeps between turns, for each of `MOVES`
    tries: Any  # of each, in a turn

    def due(self, sweep: Any) -> Any:
        """The tries of each move in the sweep of this number."""
        return self.tries * (sweep % self.periods == 0)


def gibbs_step_with_moves(
    key: Array,
    model: NumericModel,
    state: State,
    rows: Shard,
    weighted: bool,
    moves: Moves,
    tries: Array,
) -> tuple[State, Array]:
    """A sweep with some `tries` of each move between its halves, and how many were accepted.

    Each move leaves p(θ | x) as it is, and the assignments are drawn afresh after them.
    """
    keys = random.split(key, 5)
    params = draw_parameters(keys[0], model, state)
    params, jumps = jump(keys[1], model, params, rows, moves.library, moves.initial, tries[0])
    splits = transfers = jnp.zeros_like(jumps)
    if moves.block is not None:
        table = moves.block, weighted, moves.initial
        params, splits = split_merge(keys[2], model, params, *table, moves.odds, tries[1])
        params, transfers = jax.lax.cond(
            tries[2] > 0,  # even no tries would cost a pass over the rows
            lambda params: transfer(keys[3], model, params, *table, tries[2]),
            lambda params: (params, jnp.zeros_like(jumps)),
            params,
        )
    statistics = draw_assignments(keys[4], model, params, rows, weighted)
    return State(params, statistics), jnp.stack([jumps, splits, transfers])
