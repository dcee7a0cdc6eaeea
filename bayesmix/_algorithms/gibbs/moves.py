"""The moves between a sweep's two halves. Each leaves p(θ | x) as it is."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.jump import jump
from bayesmix._algorithms.gibbs.reassign import reassign
from bayesmix._engine.proposals import Proposal
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params
from bayesmix._numerics import random


class Moves(NamedTuple):
    """What the moves need. None of it changes once a run has begun to keep draws."""

    library: Proposal
    initial: Params
    block: Shard | None  # the table as one block, or None if it is too large for any move but jumps
    kind_probabilities: Any  # of each kind of split-merge move
    periods: Any  # the sweeps between turns, for each of `MOVES`
    tries: Any  # of each, in a turn

    def due(self, sweep: Any) -> Any:
        """The tries of each move in the sweep of this number."""
        return self.tries * (sweep % self.periods == 0)


def make_moves(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    weighted: bool,
    moves: Moves,
    tries: Array,
) -> tuple[Params, Array]:
    """The parameters after some `tries` of each move, and how many of those were accepted."""
    (jump_key, key), block, others = random.split(key), moves.block, jnp.zeros(2, int)
    params, jumps = jump(jump_key, model, params, rows, moves.library, moves.initial, tries[0])
    if block is not None:
        params, others = jax.lax.cond(
            tries[1:].any(),  # even no tries would cost a pass over the rows
            lambda: reassign(
                key,
                model,
                params,
                block,
                weighted,
                moves.initial,
                moves.kind_probabilities,
                tries[1:],
            ),
            lambda: (params, others),
        )
    return params, jnp.append(jumps, others)
