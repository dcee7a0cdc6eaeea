"""One sweep of the blocked Gibbs sampler (Diebolt and Robert 1994).

    parameters     w ~ p(w | counts),  and each  θ_j ~ p(θ_j | the rows in component j)
    assignments    each  z_i ~ Categorical(∝ w_j p(x_i | θ_j))

Assignments are never stored, since their statistics are all that the next draw needs. Parameters
without a conjugate prior are left to `metropolis`, and the `moves` come between the two halves.
"""

from jax import Array

from bayesmix._contract.term import Conjugate
from bayesmix._engine.data_pass import data_pass, drawing
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, Statistics
from bayesmix._numerics import random


def draw_parameters(key: Array, model: NumericModel, state: State) -> Params:
    """Weights and components, given the assignments."""
    order_key, key = random.split(key)
    if model.weights.is_ordered:
        counts, mixing = state.statistics.counts, state.params.mixing
        state = model.reordered(state, model.weights.reorder(order_key, counts, mixing))
    parts = model.each(model.keys(key), model.summaries(state), model.own(state.params))
    drawn = (term.draw(*given) if isinstance(term, Conjugate) else {} for term, *given in parts)
    return model.updated(state.params, drawn)


def draw_assignments(
    key: Array, model: NumericModel, params: Params, rows: Shard, weighted: bool = False
) -> Statistics:
    """A component for each row, or if `weighted` for each of its repeats, given the parameters."""
    return data_pass(model, params, rows, drawing(weighted), key)
