"""Proposals for all of a mixture's parameters, each built from one clustering of the rows.

A proposal q is the posterior given that clustering, or near it, under every labelling of its
clusters. An average of many is close to the whole posterior (Frühwirth-Schnatter 2004), and
p(x | θ) p(θ) / q(θ) then serves a Metropolis-Hastings step, and an estimate of the evidence.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import LogRatio
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, choose, member
from bayesmix._model.weights.mixing import NO_WEIGHT
from bayesmix._numerics import elementary, random


class Proposal(NamedTuple):
    """A library of them is the same, with a leading axis."""

    terms: tuple[Any, ...]

    @property
    def counts(self) -> Any:
        """The sizes of its clusters."""
        return self.terms[0].counts


class Proposed(NamedTuple):
    params: Params
    components: Array  # for each cluster, the component that stands for it
    valid: Array

    @property
    def by_cluster(self) -> Params:
        return self.params.per_component(lambda value: value[self.components])


def proposal_from(model: NumericModel, summaries: list[Any], initial: Params) -> Proposal:
    parts = model.each(summaries, model.own(initial))
    return Proposal(tuple(term.proposal(summary, own) for term, summary, own in parts))


def propose(key: Array, model: NumericModel, proposal: Proposal, initial: Params) -> Proposed:
    (weights, weights_key, clusters, _), *blocks = model.each(
        model.keys(key), proposal.terms, model.own(initial)
    )
    order, mixing, valid = weights.place(weights_key, clusters)
    by_cluster = model.updated(initial, [{}, *(term.propose(*given) for term, *given in blocks)])
    params = by_cluster.per_component(lambda value: value[order])
    params = replace(params, mixing=params.mixing | mixing)
    positions = np.arange(len(order))
    return Proposed(params, ((order == positions[:, None]) * positions).sum(axis=1), valid)


def log_ratio(model: NumericModel, proposal: Proposal, params: Params) -> LogRatio:
    ratios = [
        term.log_ratio(q, own) for term, q, own in model.each(proposal.terms, model.own(params))
    ]
    pairs = sum(
        scope.spread(scope.spread(own.pairs).T).T if scope else own.pairs
        for scope, own in zip(model.scopes, ratios, strict=True)
    )
    constant, k, free = (
        sum(own.constant for own in ratios),
        len(proposal.counts),
        ~model.weights.pinned,
    )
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
    matched = jnp.where(matched > NO_WEIGHT, matched, jnp.nan)  # which no move accepts
    by_pair = jnp.where(model.weights.placed(proposal.counts), matched, 0.0).sum()
    return jnp.asarray(constant + by_pair + _log_ratio_under(model, params, proposal, components))


def _log_ratio_under(
    model: NumericModel, params: Params, proposal: Proposal, components: Array
) -> Any:
    parts = model.each(proposal.terms, model.own(params))
    each = (term.log_ratio_under(q, own, components) for term, q, own in parts)
    return sum(own for own in each if own is not None)


def importance_draw(
    key: Array, model: NumericModel, library: Proposal, initial: Params, params: Params, stay: Array
) -> tuple[Params, Array]:
    """A draw θ from q, the average of a library, or `params` if `stay`; and log p(θ) / q(θ)."""
    source_key, draw_key, labelling_key = random.split(key, 3)
    size = len(library.counts)
    source = (random.uniform(source_key) * size).astype(int)
    drawn = propose(draw_key, model, member(library, source), initial)
    params = choose(stay, params, drawn.params)

    pairs, constants = jax.vmap(partial(log_ratio, model), (0, None))(library, params)
    is_source, placed = (np.arange(size) == source) & ~stay, model.weights.placed(library.counts)
    totals, labellings = _log_sum_over_labellings(
        labelling_key, pairs, placed, is_source, drawn.components
    )
    # A labelling is drawn by its pairs alone, so the rest is its importance weight.
    totals += jax.vmap(partial(_log_ratio_under, model, params))(library, labellings)
    log_q = jax.nn.logsumexp(constants + totals) - np.log(size)
    return params, jnp.where(stay | (drawn.valid & (log_q > NO_WEIGHT / 2)), -log_q, -jnp.inf)


def _log_sum_over_labellings(
    key: Array, pairs: Array, occupied: Array, is_source: Array, components: Array
) -> tuple[Array, Array]:
    """For each proposal, an unbiased estimate of sum_s exp(sum_j pairs[j, s(j)]), in k² steps.

    Each cluster in turn takes a free component in proportion to its term, and the estimate is the
    product of the free terms' sums. The labellings so drawn are auxiliary variables of the chain,
    which is why moves stay exact, provided that the source keeps the one that it really used.
    They are given too, as (proposals, clusters).
    """
    size, k, _ = pairs.shape
    by_cluster = jnp.moveaxis(pairs, 0, -1)

    def place(j: Array, carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        total, taken, labellings = carried
        terms = jnp.where(taken, -jnp.inf, by_cluster[j])
        top = terms.max(axis=0)
        odds = jnp.exp(terms - top)
        drawn = jnp.where(
            is_source, components[j], random.categorical(random.fold_in(key, j), odds)
        )
        chosen = np.arange(k)[:, None] == drawn
        total += jnp.where(occupied[:, j], top + elementary.log(elementary.total(odds)), 0.0)
        return total, taken | (chosen & occupied[:, j]), labellings.at[j].set(drawn)

    start = jnp.zeros(size), jnp.zeros((k, size), bool), jnp.zeros((k, size), int)
    most = jnp.max(jnp.where(occupied, np.arange(k) + 1, 0))
    total, _, labellings = jax.lax.fori_loop(0, most, place, start)
    return total, labellings.T
