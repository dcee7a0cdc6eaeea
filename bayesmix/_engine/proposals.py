"""Proposals for all of a mixture's parameters, each built from one clustering of the rows.

A proposal q is the posterior given that clustering, or near it, under every labelling of its
clusters. An average of many is close to the whole posterior (Frühwirth-Schnatter 2004), and
p(x | θ) p(θ) / q(θ) then serves a Metropolis-Hastings step, and an estimate of the evidence.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.conjugate import LogRatio
from bayesmix._model.numeric import NumericModel, summaries
from bayesmix._model.params import Params, State, choose, member
from bayesmix._model.weights.mixing import NO_WEIGHT, Clusters
from bayesmix._numerics import random


class Proposal(NamedTuple):
    """A library of them is the same, with a leading axis."""

    mixing: Clusters
    blocks: tuple[Any, ...]


class Proposed(NamedTuple):
    params: Params
    components: Array  # for each cluster, the component that stands for it
    valid: Array


def can_propose(model: NumericModel) -> bool:
    return all(update.can_propose for update in model.updates)


def proposal_from(model: NumericModel, state: State, initial: Params) -> Proposal:
    """It depends on the clustering alone: `state.params` only say how its sums were centred."""
    parts = zip(
        model.updates, summaries(model, state.statistics, state.params), initial.blocks, strict=True
    )
    blocks = tuple(update.proposal(summary, own) for update, summary, own in parts)
    return Proposal(model.mixing.proposal(state.statistics.counts), blocks)


def propose(key: Array, model: NumericModel, proposal: Proposal, initial: Params) -> Proposed:
    mixing_key, *keys = random.split(key, 1 + len(model.updates))
    order, mixing, valid = model.mixing.propose(mixing_key, proposal.mixing)
    parts = zip(keys, model.updates, proposal.blocks, initial.blocks, strict=True)
    by_cluster = Params({}, tuple(update.propose(k, own, like) for k, update, own, like in parts))
    blocks = by_cluster.per_component(lambda value: value[order]).blocks
    positions = jnp.arange(len(order))
    return Proposed(Params(mixing, blocks), positions.at[order].set(positions), valid)


def log_ratio(model: NumericModel, proposal: Proposal, params: Params) -> LogRatio:
    parts = zip(model.updates, proposal.blocks, params.blocks, strict=True)
    ratios = [update.log_ratio(own, part) for update, own, part in parts]
    pairs, constant = map(
        sum, zip(model.mixing.log_ratio(proposal.mixing, params.mixing), *ratios, strict=True)
    )
    k = len(proposal.mixing.counts)
    free = np.arange(k) >= model.mixing.n_classes
    allowed = np.eye(k, dtype=bool) | (free & free[:, None])
    return LogRatio(
        jnp.fmax(jnp.where(allowed, pairs, NO_WEIGHT), NO_WEIGHT), jnp.asarray(constant)
    )


def log_ratio_at(
    model: NumericModel, proposal: Proposal, params: Params, components: Array
) -> Array:
    """log q / p for one labelling: the component that stands for each cluster."""
    pairs, constant = log_ratio(model, proposal, params)
    matched = pairs[np.arange(len(pairs)), components]
    return constant + jnp.where(proposal.mixing.counts > 0, matched, 0.0).sum()


def draw_and_weigh(
    key: Array, model: NumericModel, library: Proposal, initial: Params, params: Params, stay: Array
) -> tuple[Params, Array]:
    """A draw θ from q, the average of a library, or `params` if `stay`; and log p(θ) / q(θ)."""
    source_key, draw_key, labelling_key = random.split(key, 3)
    size = len(library.mixing.counts)
    source = (random.uniform(source_key) * size).astype(int)
    drawn = propose(draw_key, model, member(library, source), initial)
    params = choose(stay, params, drawn.params)

    pairs, constants = jax.vmap(partial(log_ratio, model), (0, None))(library, params)
    is_source, occupied = (jnp.arange(size) == source) & ~stay, library.mixing.counts > 0
    totals = _log_sum_over_labellings(labelling_key, pairs, occupied, is_source, drawn.components)
    log_q = jax.nn.logsumexp(constants + totals) - np.log(size)
    return params, jnp.where(stay | drawn.valid, -log_q, -jnp.inf)


def _log_sum_over_labellings(
    key: Array, pairs: Array, occupied: Array, is_source: Array, components: Array
) -> Array:
    """For each proposal, an unbiased estimate of sum_s exp(sum_j pairs[j, s(j)]), in k² steps.

    Each cluster in turn takes a free component in proportion to its term, and the estimate is the
    product of the free terms' sums. The labellings so drawn are auxiliary variables of the chain,
    which is why moves stay exact, provided that the source keeps the one that it really used.
    """
    size, k, _ = pairs.shape
    points = random.uniform(key, (k, size))
    by_cluster = jnp.moveaxis(pairs, 0, -1)

    def place(j: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        total, taken = carried
        terms = jnp.where(taken, -jnp.inf, by_cluster[j])
        top = terms.max(axis=0)
        cumulative = np.tri(k) @ jnp.exp(terms - top)
        drawn = jnp.sum(cumulative <= points[j] * cumulative[-1], axis=0)
        chosen = np.arange(k)[:, None] == jnp.where(is_source, components[j], drawn)
        total += jnp.where(occupied[:, j], top + jnp.log(cumulative[-1]), 0.0)
        return total, taken | (chosen & occupied[:, j])

    start = jnp.zeros(size), jnp.zeros((k, size), bool)
    most = jnp.max(jnp.where(occupied, np.arange(k) + 1, 0))
    total: Array = jax.lax.fori_loop(0, most, place, start)[0]
    return total
