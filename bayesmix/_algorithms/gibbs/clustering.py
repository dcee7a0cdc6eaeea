"""What the moves on clusterings share: assignments that are spelled out, and their weight.

Each proposes new assignments z', then θ' ~ q(θ | z'), and compares ω = p(x, z, θ) / q(θ | z). Under
a conjugate prior θ cancels from ω, which leaves the marginal likelihood of the clustering.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesmix._engine.data_pass import Allocate, joint_odds
from bayesmix._engine.proposals import Proposal, Proposed, log_ratio_at
from bayesmix._engine.shards import Shard
from bayesmix._families.conjugate import Update
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, Statistics
from bayesmix._numerics import random
from bayesmix._types import Arrays


def draw_rows(
    key: Array, model: NumericModel, params: Params, rows: Shard, draw: Allocate
) -> tuple[Array, tuple[Array, ...]]:
    """(k, rows) of assignments, and the cells, with any missing ones drawn that must be."""
    assignment_key, *keys = random.split(key, 1 + len(model.densities))
    parts = list(zip(model.densities, params.blocks, (own[0] for own in rows.cells), strict=True))
    odds, _ = joint_odds(params, [d.scorer(own)(x)[0] for d, own, x in parts], rows.labels[0])
    shares = draw(assignment_key, odds, rows.weights[0])
    cells = (d.complete(k, own, x, shares) for k, (d, own, x) in zip(keys, parts, strict=True))
    return shares, tuple(cells)


def completed(model: NumericModel) -> NumericModel:
    """For the cells that `draw_rows` gives."""
    return replace(model, densities=tuple(density.completed for density in model.densities))


def state_of(model: NumericModel, cells: tuple[Array, ...], about: Params, shares: Array) -> State:
    parts = zip(model.densities, about.blocks, cells, strict=True)
    sums = tuple(density.scorer(own)(x)[1](shares, None) for density, own, x in parts)
    return State(about, Statistics(0.0, 0.0, shares.sum(axis=1), sums))


def log_weight(model: NumericModel, state: State, proposal: Proposal, point: Proposed) -> Array:
    """log p(x, z | θ) p(θ) / q(θ | z), less what no parameter changes."""
    by_cluster = point.params.per_component(lambda value: value[point.components])
    terms = [(state.statistics.counts, by_cluster.mixing["log_weights"])]
    parts = zip(
        model.densities, state.statistics.sums, by_cluster.blocks, state.params.blocks, strict=True
    )
    terms += [(sums, density.coefficients(own, about)) for density, sums, own, about in parts]
    fit = sum(jnp.where(sums != 0, sums * factors, 0.0).sum() for sums, factors in terms)
    weight = fit - log_ratio_at(model, proposal, point.params, point.components)
    return jnp.where(point.valid, weight, -jnp.inf)


def estimate(update: Update, summary: Any, params: Arrays, active: Array) -> Arrays:
    """The update's estimate, or `params` where there is none."""
    best = update.estimate(summary, params, active)
    return {name: jnp.where(jnp.isnan(best[name]), old, best[name]) for name, old in params.items()}
