"""Transfers: moving one row to another cluster, with the parameters out of the way.

Blocked Gibbs draws a cluster's parameters to suit its own rows, so where rows are few for the
columns they neither leave nor join. A transfer weighs each row against the others alone:

    propose    a row and a cluster, at a rate that grows with the gain in marginal likelihood
    accept     with probability  min(1, ω(z', θ') q(z | z') / (ω(z, θ) q(z' | z)))

This is a locally balanced proposal (Zanella 2020). It also opens and closes clusters of one row.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.gibbs.clustering import (
    completed,
    draw_rows,
    estimate,
    log_weight,
    state_of,
)
from bayesmix._engine.data_pass import drawing, one_draw
from bayesmix._engine.proposals import Proposed, proposal_from, propose
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, choose
from bayesmix._numerics import random


class _Position(NamedTuple):
    movers: Array  # (k, rows): marks the cluster of the one repeat of each row that may move
    point: Proposed
    log_weight: Array
    chances: Array  # (k, rows): of proposing each row for each cluster
    accepted: Array


def transfer(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    weighted: bool,
    initial: Params,
    tries: Array,
) -> tuple[Params, Array]:
    """The parameters after some tries, and how many of those were accepted. `rows` is one block."""
    rows_key, movers_key, loop_key = random.split(key, 3)
    shares, cells = draw_rows(rows_key, model, params, rows, drawing(weighted))
    is_free = (rows.weights[0] > 0) & (rows.labels[0] < 0)
    movers = one_draw(movers_key, shares, is_free.astype(float))
    model, others, clusters = completed(model), shares - movers, jnp.arange(len(shares))

    def attempt(number: Array, here: _Position) -> _Position:
        # Number 0 only weighs where the chain is. Sharing the loop saves compiling that twice.
        pick_key, draw_key, accept_key = random.split(random.fold_in(loop_key, number), 3)
        target, row = _pick(pick_key, here.chances)
        source, is_row = here.movers[:, row].argmax(), np.arange(len(is_free)) == row
        movers = jnp.where(is_row & (number > 0), clusters[:, None] == target, here.movers)

        # A new cluster's sums are centred where its row came from, which keeps their digits.
        sizes = (others + here.movers).sum(axis=1)
        centres = here.point.components[jnp.where(sizes > 0, clusters, source)]
        state = state_of(
            model, cells, here.point.params.per_component(lambda v: v[centres]), others + movers
        )
        proposal = proposal_from(model, state, initial)
        point = choose(number > 0, propose(draw_key, model, proposal, initial), here.point)
        weight = log_weight(model, state, proposal, point)
        chances = _chances(model, cells, state, movers, initial)

        forward = here.chances[target, row] * _copies(model, sizes)[target]
        backward = chances[source, row] * _copies(model, state.statistics.counts)[source]
        log_odds = weight - here.log_weight + jnp.log(backward / forward)
        accepted = (forward > 0) & (jnp.log(random.uniform(accept_key)) < log_odds)
        there = _Position(movers, point, weight, chances, here.accepted + jnp.sign(number))
        return choose(accepted | (number == 0), there, here)

    point = Proposed(params, clusters, jnp.array(True))
    start = _Position(movers, point, jnp.zeros(()), jnp.zeros_like(shares), jnp.zeros((), int))
    end = jax.lax.fori_loop(0, tries + 1, attempt, start)
    return end.point.params, end.accepted


def _pick(key: Array, chances: Array) -> tuple[Array, Array]:
    """A cluster, and then a row."""
    u = random.uniform(key, (2,))

    def inverse(odds: Array, point: Array) -> Array:
        cumulative = jnp.cumsum(odds)
        return jnp.argmax(cumulative > point * cumulative[-1])

    cluster = inverse(chances.sum(axis=1), u[0])
    return cluster, inverse(chances[cluster], u[1])


def _copies(model: NumericModel, sizes: Array) -> Array:
    """Every empty component stands for the same new cluster."""
    return jnp.where(sizes > 0, 1, jnp.sum(model.active & (sizes == 0)).clip(1))


def _chances(
    model: NumericModel, cells: tuple[Array, ...], state: State, movers: Array, initial: Params
) -> Array:
    """Barker's function of each gain, with more for small clusters, where Gibbs is slowest."""
    sizes, signs = state.statistics.counts[:, None], 1 - 2 * movers
    gains = _gains(model, cells, state, signs, initial)
    gains += jnp.where(movers > 0, -jnp.log(jnp.maximum(sizes, 1)), jnp.log1p(sizes))
    leaving = jnp.where(movers > 0, gains, 0.0).sum(axis=0)
    own_size = (movers * sizes).sum(axis=0)
    rates = (1 / own_size + 1 / (sizes + 1)) / (1 + jnp.exp(-jnp.fmax(gains + leaving, -40.0)))
    is_change = (movers == 0) & (own_size > jnp.where(sizes > 0, 0, 1)) & model.active[:, None]
    rates = jnp.where(is_change, rates / _copies(model, sizes[:, 0])[:, None], 0.0)
    return rates / jnp.maximum(rates.sum(), 1e-300)


def _gains(
    model: NumericModel, cells: tuple[Array, ...], state: State, signs: Array, initial: Params
) -> Array:
    """(k, rows): roughly the change in a cluster's log marginal likelihood if a row joins it
    (sign 1) or leaves it (sign -1)."""
    counts, total = state.statistics.counts, jnp.zeros(signs.shape)
    parts = zip(
        model.densities,
        model.updates,
        cells,
        state.statistics.sums,
        state.params.blocks,
        initial.blocks,
        strict=True,
    )
    for density, update, x, sums, about, like in parts:
        gains = update.gains(density.summarize(sums, about), x, signs, like)
        if gains is None:  # then by an estimate, which one average row keeps off the boundary
            smoothed = density.summarize(sums + sums.sum(axis=0) / counts.sum(), about)
            gains = signs * density.scorer(estimate(update, smoothed, like, model.active))(x)[0]
        total += gains
    return total
