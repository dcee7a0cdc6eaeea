"""Metropolis within Gibbs, for the terms that have no conjugate prior (Gamerman 1997).

    propose    θ' ~ q(θ' | θ, z),  about a Newton step from θ
    accept     with probability  min(1, p(θ' | x, z) q(θ | θ', z) / (p(θ | x, z) q(θ' | θ, z)))

That takes the statistics at θ' under the same assignments z. So a second pass draws z again, with
the key and the parameters that drew it before.
"""

from jax import Array

from bayesmix._contract.newton import NewtonTerm
from bayesmix._engine.data_pass import data_pass, drawing
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State


def _candidate(key: Array, model: NumericModel, state: State) -> Params:
    parts = model.each(model.keys(key), model.summaries(state), model.own(state.params))
    drawn = (term.draw(*given) if isinstance(term, NewtonTerm) else {} for term, *given in parts)
    return model.updated(state.params, drawn)


def proposed(
    key: Array, earlier_key: Array, model: NumericModel, state: State, rows: Shard, weighted: bool
) -> State:
    """θ', and its statistics under the assignments that `earlier_key` drew."""
    params = _candidate(key, model, state)
    return State(
        params, data_pass(model, state.params, rows, drawing(weighted), earlier_key, params)
    )


def accepted(key: Array, model: NumericModel, old: State, new: State) -> State:
    """The `old` state, with those of the `new` parameters that are accepted."""
    parts = model.each(model.keys(key), *map(model.summaries, (old, new)))
    kept = (term.accept(*given) if isinstance(term, NewtonTerm) else {} for term, *given in parts)
    return old._replace(params=model.updated(old.params, kept))
