"""Proposing a transfer: one row moves to another cluster.

Blocked Gibbs draws a cluster's parameters to suit its own rows, so where rows are few for the
columns they neither leave nor join. A transfer scores each row given the others alone. It picks a
row and a cluster at a rate that grows with the gain in marginal likelihood, which is a locally
balanced proposal (Zanella 2020). It also opens and closes clusters of one row.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch
from bayesmix._model.numeric import NumericModel, by_unit, for_rows
from bayesmix._model.params import Params
from bayesmix._numerics import random

_LEAST_GAIN = -40.0  # keeps every probability above 0, so that every transfer can be reversed


class Transfer(NamedTuple):
    row: Array
    source: Array  # the cluster that it leaves
    z: Array  # (k, rows) after it, as are `movable`
    movable: Array
    about: Params  # near the clusters, to centre their sums on
    log_q: Array  # of proposing it, or infinity if nothing could be proposed


def propose(
    key: Array,
    model: NumericModel,
    z: Array,
    movable: Array,
    q: Array,
    params: Params,
    stay: Array,
) -> Transfer:
    u, clusters = random.uniform(key, (2,)), np.arange(len(z))
    target = _pick(q.sum(axis=1), u[0])
    row = _pick(q[target], u[1])
    source, is_row = movable[:, row].argmax(), np.arange(z.shape[1]) == row
    moved = jnp.where(is_row & ~stay, clusters[:, None] == target, movable)
    # A new cluster's sums are centred where its row came from, which keeps their digits.
    nearest = jnp.where(z.sum(axis=1) > 0, clusters, source)
    about = params.per_component(lambda value: value[nearest])
    forward = log_q(model, q, z, target, row)
    forward = jnp.where(forward > -jnp.inf, forward, jnp.inf)
    return Transfer(row, source, z - movable + moved, moved, about, forward)


def _pick(odds: Array, point: Array) -> Array:
    cumulative = jnp.cumsum(odds)
    return jnp.argmax(cumulative > point * cumulative[-1])


def log_q(model: NumericModel, q: Array, z: Array, cluster: Array, row: Array) -> Array:
    return jnp.log(q[cluster, row] * _copies(model, z.sum(axis=1))[cluster])


def _copies(model: NumericModel, sizes: Array) -> Array:
    """Every empty component that is free stands for the same new cluster."""
    is_new = model.free & (sizes == 0)
    return jnp.where(is_new, is_new.sum(), 1)


def proposal_probabilities(
    model: NumericModel,
    batches: Sequence[Batch],
    summaries: list[Any],
    movable: Array,
    initial: Params,
) -> Array:
    """Barker's function of each gain, with more for small clusters, where Gibbs is slowest."""
    sizes, signs = summaries[0][:, None], 1 - 2 * movable
    pairs = zip(model.owners, model.narrowed(for_rows(signs, batches[0])), strict=True)
    of_terms = [own if owner else signs for owner, own in pairs]
    parts = model.each(summaries, model.own(batches), of_terms, model.own(initial))
    each = model.widened(term.gains(*given, sizes.sum()) for term, *given in parts)
    gains = sum(
        by_unit(own, batches[0]) if owner else own
        for owner, own in zip(model.owners, each, strict=True)
    )
    gains += jnp.where(movable > 0, gains, 0.0).sum(axis=0)  # from leaving
    own_size = (movable * sizes).sum(axis=0)
    rates = (1 / own_size + 1 / (sizes + 1)) / (1 + jnp.exp(-jnp.fmax(gains, _LEAST_GAIN)))
    is_change = (movable == 0) & (own_size > jnp.where(sizes > 0, 0, 1)) & model.active[:, None]
    rates = jnp.where(is_change, rates / _copies(model, sizes[:, 0])[:, None], 0.0)
    return jnp.asarray(rates / jnp.maximum(rates.sum(), 1e-300))
