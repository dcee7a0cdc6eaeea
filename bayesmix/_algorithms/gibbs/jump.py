"""Jumps between modes: independence Metropolis-Hastings steps, with the assignments summed out.

    propose    θ' ~ q,  the average of a fixed library of proposals
    accept     with probability  min(1, ω(θ') / ω(θ)),  where  ω = p(x | θ) p(θ) / q(θ)

They reach any mode that is in the library, whatever its number of clusters. Where there is only one
mode, q may be `Tailored` to it instead.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.gibbs.tailored import Tailored
from bayesmix._engine.data_pass import data_pass, responsibilities
from bayesmix._engine.proposals import Proposal, importance_draw
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, choose
from bayesmix._numerics import random


class _Position(NamedTuple):
    params: Params
    log_importance: Array
    accepted: Array


def jump(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    library: Proposal | Tailored,
    initial: Params,
    tries: Array,
) -> tuple[Params, Array]:
    """The parameters after some tries, and how many of those were accepted."""
    if isinstance(library, Tailored):
        draw = partial(library.importance_draw, model=model, start=library.standardized(params))
    else:
        draw = partial(importance_draw, model=model, library=library, initial=initial)

    def attempt(number: Array, here: _Position) -> _Position:
        # Number 0 finds ω where the chain is. Sharing the loop saves compiling that twice.
        draw_key, accept_key = random.split(random.fold_in(key, number))
        new, log_importance = draw(draw_key, params=here.params, stay=number == 0)
        log_importance += data_pass(model, new, rows, responsibilities).log_likelihood
        accepted = random.accepts(accept_key, log_importance - here.log_importance)
        there = _Position(new, log_importance, here.accepted + jnp.sign(number))
        return choose(accepted | (number == 0), there, here)

    start = _Position(params, jnp.zeros(()), jnp.zeros((), int))
    end = jax.lax.fori_loop(0, jnp.where(tries > 0, tries + 1, 0), attempt, start)
    return end.params, end.accepted
