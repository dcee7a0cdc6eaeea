"""One look at the draws through some rows: their labels, and whether the chains agree."""

import math
from typing import NamedTuple

import numpy as np

from bayesmix._analysis import relabel
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble, evenly, stacked
from bayesmix._engine.threads import parallel_map
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.params import Params
from bayesmix._model.structure import k_varies
from bayesmix._types import Floats, Integers

_PROBE_ROWS = 512
_DRAWS_AT_ONCE = 2048
_DRAWS_COMPARED = 400
# Chains that mix differ by less than this on every pair of rows.
_MOST_CHAIN_GAP = 0.3


class Rival(NamedTuple):
    """A mode that the search for starts found, and its log-likelihood's distance from the best."""

    params: Params
    gap: float


class Agreement(NamedTuple):
    n_clusters: int  # the components that per-component summaries describe
    stability: tuple[float, ...]  # for each of them, 1 if it claims the same rows in every draw
    chain_gap: float  # the most that two chains differ on the co-assignment of a pair
    rival_gap: float | None  # set if a rival contradicts what the draws are sure of

    def findings(self, k_varies: bool) -> list[Finding]:
        if self.chain_gap > _MOST_CHAIN_GAP:
            return [found(Kind.CHAINS_DISAGREE, gap=self.chain_gap, k_varies=k_varies)]
        if self.rival_gap is not None:
            return [found(Kind.RIVAL_MODE, gap=abs(self.rival_gap))]
        return []


def pair_disagreement(a: Integers, b: Integers) -> float:
    """The share of pairs of rows that one clustering joins and the other parts."""
    squares = [(np.bincount(x).astype(float) ** 2).sum() for x in (a, b, a * (b.max() + 1) + b)]
    return float(squares[0] + squares[1] - 2 * squares[2]) / len(a) ** 2


def together(shares: Floats) -> Floats:
    """sum over draws and components of r_ik r_jk, from (draws, k, rows)."""
    flat = shares.reshape(-1, shares.shape[-1])
    return flat.T @ flat


def examine(
    ensemble: Ensemble,
    counts: Floats,
    log_likelihood: Floats,
    n_chains: int,
    n_classes: int,
    rivals: list[Rival],
    sample: Encoded,
) -> tuple[Integers, Agreement]:
    """The order of each draw's components, and what the rows showed on the way."""
    model, occupied = ensemble.model, counts > 0
    in_use = occupied.sum(axis=1)
    n_clusters = int(np.bincount(in_use).argmax()) if k_varies(model) else ensemble.k
    typical = np.flatnonzero(in_use == n_clusters) if k_varies(model) else np.arange(len(counts))
    typical = typical[evenly(len(typical), min(256, 2**23 // (ensemble.k * _PROBE_ROWS)))]
    pivot = int(log_likelihood[typical].argmax())
    probe = _probe(ensemble.take(typical[[pivot]]), sample)

    seen = ensemble.take(typical).shares(probe)
    blank = relabel.Reference(
        np.zeros(seen.shape[1:]),
        relabel.interchangeable(model, n_classes),
        n_clusters if k_varies(model) else 0,
    )
    reference = relabel.learn_reference(seen, occupied[typical], pivot, blank)
    matched = reference.match(seen, occupied[typical])
    aligned = ensemble.take(typical).params.per_component(lambda v: relabel.permuted(v, matched))
    unused = relabel.permuted(occupied[typical], matched).mean(axis=0) < 0.5
    centre = aligned.per_component(lambda value: np.median(value, axis=0))
    canonical = relabel.canonical_order(model, n_classes, centre, unused)
    signatures = relabel.Signatures.of(aligned)

    def order(draws: Integers) -> Integers:
        some = ensemble.take(draws)
        orders, sure = signatures.match(some.params, reference.allowed)
        doubtful = np.flatnonzero(~sure | k_varies(model))
        for scores in some.take(doubtful).batches(probe) if len(doubtful) else ():
            own = doubtful[scores.draws]
            orders[own] = reference.match(scores.shares, occupied[draws[own]])
        return orders[:, canonical]

    def coclustering(chain: Integers) -> Floats:
        some = ensemble.take(chain).thinned(_DRAWS_COMPARED)
        return np.asarray(sum(together(s.shares) for s in some.batches(probe)) / len(some))

    draws = np.arange(len(counts))
    orders = parallel_map(order, np.array_split(draws, math.ceil(len(draws) / _DRAWS_AT_ONCE)))
    pairs = parallel_map(coclustering, np.split(draws, n_chains))
    stability = _stability(relabel.permuted(seen, matched), reference.shares)[canonical]
    agreement = Agreement(
        n_clusters,
        tuple(stability[:n_clusters].tolist()),
        float(np.triu(np.ptp(pairs, axis=0), 1).max()),
        _contradiction(ensemble, rivals, probe, np.mean(pairs, axis=0)),
    )
    return np.concatenate(orders), agreement


def _probe(one_draw: Ensemble, sample: Encoded) -> Encoded:
    if len(sample) <= _PROBE_ROWS:
        return sample
    labels = one_draw.mean_shares(sample).argmax(axis=1)
    return sample.take(relabel.representative_rows(labels, _PROBE_ROWS))


def _stability(shares: Floats, reference: Floats) -> Floats:
    """The mean cosine between the rows that a component claims in a draw, and on average."""
    lengths = np.linalg.norm(shares, axis=2) * np.linalg.norm(reference, axis=1)
    return np.asarray(((shares * reference).sum(axis=2) / np.maximum(lengths, 1e-6)).mean(axis=0))


def _contradiction(
    ensemble: Ensemble, rivals: list[Rival], probe: Encoded, pairs: Floats
) -> float | None:
    """The gap to the nearest rival that both joins and parts many pairs, against sure draws."""
    if not rivals:
        return None
    shares = stacked(ensemble.model, [rival.params for rival in rivals]).shares(probe)
    changes = shares.mT @ shares - pairs
    reversed_share = np.minimum(
        (changes > 0.9).mean(axis=(1, 2)), (changes < -0.9).mean(axis=(1, 2))
    )
    gaps = [rival.gap for rival, share in zip(rivals, reversed_share, strict=True) if share > 0.05]
    return min(gaps, default=None)
