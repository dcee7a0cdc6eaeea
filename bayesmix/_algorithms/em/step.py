"""One iteration of EM (Dempster, Laird and Rubin 1977).

    E step    z_ij ∝ w_j p(x_i | θ_j),  and the statistics  sum_i z_ij t(x_i)
    M step    the w and θ that maximise  sum_ij z_ij log w_j p(x_i | θ_j) + log prior

Where that maximum has no closed form, the M step is one step of Newton's method (Lange 1995).
"""

from typing import Any

from jax import Array

from bayesmix._contract.newton import NewtonTerm
from bayesmix._contract.term import Term, or_else
from bayesmix._engine.data_pass import data_pass, most_probable, responsibilities
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, Statistics
from bayesmix._types import Arrays


def e_step(model: NumericModel, params: Params, rows: Shard, hard: bool = False) -> Statistics:
    """Expected statistics. If `hard`, a row goes whole to its likeliest component."""
    return data_pass(model, params, rows, most_probable if hard else responsibilities)


def m_step(
    model: NumericModel, summaries: list[Any], old: Params, prior_weight: Array, step_size: Array
) -> Params:
    """For the posterior at `prior_weight` 1, and for the likelihood at 0."""

    def maximize(term: Term, summary: Any, own: Arrays, active: Array) -> Arrays:
        best = or_else(term.mode(summary, own, active, prior_weight), own)
        return term.partway(own, best, step_size) if isinstance(term, NewtonTerm) else best

    parts = model.each(summaries, model.own(old), model.narrowed(model.active))
    return model.updated(old, (maximize(*part) for part in parts))
