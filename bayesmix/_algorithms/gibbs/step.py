"""One sweep of the blocked Gibbs sampler (Diebolt and Robert 1994).

    parameters     w ~ p(w | counts),  and each  θ_j ~ p(θ_j | the rows in component j)
    assignments    each  z_i ~ Categorical(∝ w_j p(x_i | θ_j))

Assignments are never stored, since their sufficient statistics are all that the next draw needs.
"""

from collections.abc import Callable

import jax
from jax import Array

from bayesmix._engine.data_pass import data_pass, one_draw, repeated_draws
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel, summaries
from bayesmix._model.params import Params, State, Statistics

DrawParameters = Callable[[Array, NumericModel, State], Params]


def draw_parameters(key: Array, model: NumericModel, state: State) -> Params:
    """Weights and components, given the assignments."""
    order_key, weights_key, *keys = jax.random.split(key, 2 + len(model.updates))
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
    return data_pass(model.densities, params, rows, repeated_draws if weighted else one_draw, key)


def gibbs_step(
    key: Array,
    model: NumericModel,
    state: State,
    rows: Shard,
    weighted: bool = False,
    draw_parameters: DrawParameters = draw_parameters,
) -> State:
    parameter_key, assignment_key = jax.random.split(key)
    params = draw_parameters(parameter_key, model, state)
    return State(params, draw_assignments(assignment_key, model, params, rows, weighted))
