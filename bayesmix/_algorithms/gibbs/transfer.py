"""Proposing a transfer: one row moves to another cluster.

Blocked Gibbs draws a cluster's parameters to suit its own rows, so where rows are few for the
columns they neither leave nor join. A transfer weighs each row against the others alone. It picks a
row and a cluster at a rate that grows with the gain in marginal likelihood, which is a locally
balanced proposal (Zanella 2020). It also opens and closes clusters of one row.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params
from bayesmix._numerics import random

_LEAST_GAIN = -40.0  # keeps every chance above 0, so that every transfer can be reversed


class Transfer(NamedTuple):
    row: Array
    source: Array  # the cluster that it leaves
    shares: Array  # (k, rows) after it, as are `movers`
    movers: Array
    about: Params  # near the clusters, to centre their sums on
    log_chance: Array  # of proposing it, or infinity if nothing could be proposed


def propose(
    key: Array,
    model: NumericModel,
    shares: Array,
    movers: Array,
    chances: Array,
    params: Params,
    stay: Array,
) -> Transfer:
    u, clusters = random.uniform(key, (2,)), np.arange(len(shares))
    target = _pick(chances.sum(axis=1), u[0])
    row = _pick(chances[target], u[1])
    source, is_row = movers[:, row].argmax(), np.arange(shares.shape[1]) == row
    moved = jnp.where(is_row & ~stay, clusters[:, None] == target, movers)
    # A new cluster's sums are centred where its row came from, which keeps their digits.
    nearest = jnp.where(shares.sum(axis=1) > 0, clusters, source)
    about = params.per_component(lambda value: value[nearest])
    chance = log_chance(model, chances, shares, target, row)
    chance = jnp.where(chance > -jnp.inf, chance, jnp.inf)
    return Transfer(row, source, shares - movers + moved, moved, about, chance)


def _pick(odds: Array, point: Array) -> Array:
    cumulative = jnp.cumsum(odds)
    return jnp.argmax(cumulative > point * cumulative[-1])


def log_chance(
    model: NumericModel, chances: Array, shares: Array, cluster: Array, row: Array
) -> Array:
    return jnp.log(chances[cluster, row] * _copies(model, shares.sum(axis=1))[cluster])


def _copies(model: NumericModel, sizes: Array) -> Array:
    """Every empty component stands for the same new cluster."""
    return jnp.where(sizes > 0, 1, jnp.sum(model.active & (sizes == 0)).clip(1))


def chances_of(
    model: NumericModel,
    batches: Sequence[Batch],
    summaries: list[Any],
    movers: Array,
    initial: Params,
) -> Array:
    """Barker's function of each gain, with more for small clusters, where Gibbs is slowest."""
    sizes, signs = summaries[0][:, None], 1 - 2 * movers
    parts = model.each(summaries, model.own(batches), model.own(initial))
    gains = sum(term.gains(own, x, signs, like, sizes.sum()) for term, own, x, like in parts)
    gains += jnp.where(movers > 0, gains, 0.0).sum(axis=0)  # from leaving
    own_size = (movers * sizes).sum(axis=0)
    rates = (1 / own_size + 1 / (sizes + 1)) / (1 + jnp.exp(-jnp.fmax(gains, _LEAST_GAIN)))
    is_change = (movers == 0) & (own_size > jnp.where(sizes > 0, 0, 1)) & model.active[:, None]
    rates = jnp.where(is_change, rates / _copies(model, sizes[:, 0])[:, None], 0.0)
    return jnp.asarray(rates / jnp.maximum(rates.sum(), 1e-300))
