"""The moves between a sweep's two halves. Each leaves p(θ | x) as it is."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.jump import jump
from bayesmix._algorithms.gibbs.reassign import reassign
from bayesmix._algorithms.gibbs.tailored import Tailored
from bayesmix._engine.proposals import Proposal
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member, with_member
from bayesmix._numerics import random


class Moves(NamedTuple):
    """What the moves need. None of it changes once a run has begun to keep draws."""

    library: Proposal | Tailored
    initial: Params
    block: Shard | None  # the table as one block, or None if it is too large for any move but jumps
    kind_probabilities: Any  # of each kind of split-merge move
    periods: Any  # the sweeps between turns, for each of `MOVES`
    tries: Any  # of each, in a turn

    def due(self, sweep: Any) -> Any:
        """The tries of each move in the sweep of this number."""
        return self.tries * (sweep % self.periods == 0)


def make_moves(
    keys: Array,
    model: NumericModel,
    chains: Params,
    rows: Shard,
    weighted: bool,
    moves: Moves,
    sweep: Array,
) -> tuple[Params, Array]:
    """Each chain's parameters after the moves that are due, and how many of each it accepted.

    The chains take turns. Side by side, their loops take twice as long to write out and compile.
    """
    tries, block, initial = moves.due(sweep), moves.block, moves.initial

    def move(chain: Array, so_far: tuple[Params, Array]) -> tuple[Params, Array]:
        (jump_key, key), others = random.split(keys[chain]), jnp.zeros(2, int)
        params = member(so_far[0], chain)
        params, jumps = jump(jump_key, model, params, rows, moves.library, initial, tries[0])
        if block is not None:
            kinds = moves.kind_probabilities
            params, others = jax.lax.cond(
                tries[1:].any(),  # even no tries would cost a pass over the rows
                lambda: reassign(key, model, params, block, weighted, initial, kinds, tries[1:]),
                lambda: (params, others),
            )
        return with_member(so_far, chain, (params, jnp.append(jumps, others)))

    start = chains, jnp.zeros((len(keys), len(tries)), int)
    moved: tuple[Params, Array] = jax.lax.fori_loop(0, len(keys) * tries.any(), move, start)
    return moved
