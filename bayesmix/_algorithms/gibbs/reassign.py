"""Collapsed moves on the assignments: split-merge moves, and transfers of one row.

    draw       the assignments z given θ, and whatever else is latent
    propose    new assignments z', and then θ' ~ q(θ | z')
    accept     with probability  min(1, ω(z', θ') q(z | z') / (ω(z, θ) q(z' | z))),  where
               ω = p(x, z, θ) / q(θ | z)

Under a conjugate prior θ cancels from ω, which leaves the marginal likelihood of the clustering.
The two moves differ only in how they propose z'.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.gibbs import split_merge, transfer
from bayesmix._contract.term import Batch
from bayesmix._engine.data_pass import Allocate, drawing, joint_odds, one_draw
from bayesmix._engine.proposals import Proposal, Proposed, log_ratio_at, proposal_from, propose
from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, choose, member
from bayesmix._numerics import random


class _Position(NamedTuple):
    z: Array  # (k, rows): the repeats of each row in each cluster
    movable: Array  # (k, rows): marks the cluster of the one repeat that may be transferred
    q_transfer: Array  # (k, rows): of proposing to transfer each row to each cluster
    point: Proposed
    log_importance: Array
    accepted: Array  # split-merge moves and transfers


def reassign(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    weighted: bool,
    initial: Params,
    kind_probabilities: Array,
    tries: Array,
) -> tuple[Params, Array]:
    """The parameters after some `tries` of split-merge moves and of transfers, and how many of
    each were accepted. `rows` is one block."""
    latent_key, movers_key, loop_key = random.split(key, 3)
    draw, labelled = drawing(weighted), rows.labels[0] >= 0
    model, batches, z = _draw_latent(latent_key, model, params, rows, draw)
    movable = one_draw(movers_key, z, ((rows.weights[0] > 0) & ~labelled).astype(float))

    def attempt(number: Array, here: _Position) -> _Position:
        # Number 0 finds ω where the chain is. Transfers are next, as a split outdates `movable`.
        pick_key, draw_key, accept_key = random.split(random.fold_in(loop_key, number), 3)
        is_split, about = number > tries[1], here.point.by_cluster
        move = transfer.propose(pick_key, model, *here[:3], about, stay=number == 0)
        z, about, log_ratio = jax.lax.cond(
            is_split,
            lambda: split_merge.propose(
                pick_key, model, batches, labelled, here.z, about, initial, kind_probabilities, draw
            ),
            lambda: (move.z, move.about, -move.log_q),
        )

        shares = model.shares(z, batches)
        parts = model.each(model.own(batches), shares, model.own(about), model.own(initial))
        summaries = [term.summary_of(*given) for term, *given in parts]
        proposal = proposal_from(model, summaries, initial)
        point = choose(number > 0, propose(draw_key, model, proposal, initial), here.point)
        weight = log_importance(model, batches, z, proposal, point)

        q_transfer = transfer.proposal_probabilities(
            model, batches, summaries, move.movable, initial
        )
        back = transfer.log_q(model, q_transfer, z, move.source, move.row)
        log_ratio += weight - here.log_importance + jnp.where(is_split, 0.0, back)
        accepted = here.accepted + jnp.stack([is_split, ~is_split & (number > 0)])
        there = _Position(z, move.movable, q_transfer, point, weight, accepted)
        return choose(random.accepts(accept_key, log_ratio) | (number == 0), there, here)

    point = Proposed(params, jnp.asarray(np.arange(len(z))), jnp.array(True))
    start = _Position(z, movable, 0 * z, point, jnp.zeros(()), jnp.zeros(2, int))
    end = jax.lax.fori_loop(0, 1 + tries.sum(), attempt, start)
    return end.point.params, end.accepted


def _draw_latent(
    key: Array, model: NumericModel, params: Params, rows: Shard, draw: Allocate
) -> tuple[NumericModel, list[Batch], Array]:
    """The model and its batches with all that is latent drawn, and (k, rows) of assignments."""
    (assignment_key, key), batches = random.split(key), list(member(rows.batches, 0))
    odds, _ = joint_odds(model.log_joint(model.prepared(params), batches), rows.labels[0])
    z, terms = draw(assignment_key, odds, rows.weights[0]), []
    parts = model.each(model.owners, model.keys(key), model.own(params), model.shares(z, batches))
    for term, owner, own_key, own, shares in parts:
        term, batches[owner] = term.completed(own_key, own, batches[owner], shares)
        terms.append(term)
    return replace(model, terms=tuple(terms)), batches, z


def log_importance(
    model: NumericModel, batches: Sequence[Batch], z: Array, q: Proposal, point: Proposed
) -> Array:
    """log p(x, z | θ) p(θ) / q(θ | z), less what no parameter changes."""
    log_joint = model.log_joint(model.prepared(point.params), batches)[point.components]
    complete = jnp.where(z > 0, z * log_joint, 0.0).sum()
    weight = complete - log_ratio_at(model, q, point.params, point.components)
    return jnp.where(point.valid, weight, -jnp.inf)
