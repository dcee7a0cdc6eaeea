"""One iteration of EM (Dempster, Laird and Rubin 1977).

E step    r_ij ∝ w_j p(x_i | θ_j),  and the statistics  sum_i r_ij t(x_i)
M step    the w and θ that maximise  sum_ij r_ij log w_j p(x_i | θ_j) + log prior
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._engine.data_pass import data_pass, most_probable, responsibilities
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel, summaries
from bayesmix._model.params import Params, State, Statistics

Maximize = Callable[[NumericModel, State], Params]


class Expected(NamedTuple):
    """An E step's statistics, in the form that an M step takes."""

    counts: Array
    blocks: list[Any]


def e_step(model: NumericModel, params: Params, rows: Shard, hard: bool = False) -> Statistics:
    """Expected sufficient statistics. If `hard`, a row goes whole to its likeliest component."""
    return data_pass(model.densities, params, rows, most_probable if hard else responsibilities)


def expected(model: NumericModel, state: State) -> Expected:
    return Expected(state.statistics.counts, summaries(model, state.statistics, state.params))


def m_step(model: NumericModel, rows: Expected, old: Params, prior_weight: Array) -> Params:
    """The posterior mode at `prior_weight` 1, and the maximum of the likelihood at 0."""
    parts = zip(model.updates, rows.blocks, old.blocks, strict=True)
    best = Params(
        model.mixing.mode(rows.counts, old.mixing, prior_weight),
        tuple(update.mode(some, own, model.active, prior_weight) for update, some, own in parts),
    )
    # A parameter that neither rows nor prior determine stays where it is.
    new: Params = jax.tree.map(lambda b, a: jnp.where(jnp.isnan(b), a, b), best, old)
    return new


def em_step(
    model: NumericModel, state: State, rows: Shard, maximize: Maximize, hard: bool = False
) -> State:
    """M then E, so that the statistics, and the log-likelihood in them, go with the parameters."""
    params = maximize(model, state)
    return State(params, e_step(model, params, rows, hard))
