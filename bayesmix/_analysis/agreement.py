"""Relabelling the draws and comparing the chains, both from the responsibilities of some rows."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from bayesmix._analysis import relabel
from bayesmix._analysis.crossings import ROWS, count_crossings
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._engine.threads import parallel_map
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.params import Params, stack
from bayesmix._model.structure import k_varies, weights_of
from bayesmix._types import Floats, Integers

_DRAWS_AT_ONCE = 2048
# Set by hand: more rows and draws make the comparison of chains sharper and slower, and more
# batches give a steadier Monte Carlo error that allows for less autocorrelation.
_PROBE_ROWS = 512
_DRAWS_COMPARED = 1000
_BATCHES = 32
# Chains that mix differ by less than this on every pair of rows. Set by hand: a lower limit would
# catch more chains that are stuck, and flag more that are only short.
_MOST_CHAIN_GAP = 0.3


class Rival(NamedTuple):
    """A mode that the pilots found, and how far its log-likelihood is below the best one's."""

    params: Params
    gap: float
    negligible: bool  # in posterior mass


class Agreement(NamedTuple):
    n_clusters: int  # the components that per-component summaries describe
    stability: tuple[float, ...]  # for each of them, 1 if it has the same rows in every draw
    chain_gap: float  # the most that two chains differ on the co-assignment of a pair
    error: float = 0.0  # the largest Monte Carlo error of a co-assignment, or 0 if unknown
    modes: int = 1
    crossings: tuple[int, ...] = ()  # between those, by each chain

    def problems(self, k_varies: bool) -> list[Finding]:
        if self.chain_gap > _MOST_CHAIN_GAP:
            return [found(Kind.CHAINS_DISAGREE, gap=self.chain_gap, k_varies=k_varies)]
        return []

    @property
    def notes(self) -> list[Finding]:
        if self.modes == 1:
            return []
        return [found(Kind.CROSSINGS, modes=self.modes, crossings=list(self.crossings))]


def together(z: Floats) -> Floats:
    """sum over draws and components of r_ik r_jk, from (draws, k, rows)."""
    flat = z.reshape(-1, z.shape[-1])
    return flat.T @ flat


def _each_pair(z: Floats) -> Floats:
    """`together`, above its diagonal."""
    return np.asarray(distance.squareform(together(z), checks=False))


def examine(
    ensemble: Ensemble,
    counts: Floats,
    log_likelihood: Floats,
    n_chains: int,
    n_classes: int,
    rivals: list[Rival],
    sample: Encoded,
) -> tuple[Integers, Agreement, list[Finding]]:
    """The order of each draw's components, what the rows showed, and any rival that was missed."""
    model, occupied = ensemble.model, counts > 0
    in_use = occupied.sum(axis=1)
    n_clusters = int(np.bincount(in_use).argmax()) if k_varies(model) else ensemble.k
    typical = np.flatnonzero(in_use == n_clusters) if k_varies(model) else np.arange(len(counts))
    typical = typical[evenly(len(typical), min(256, 2**23 // (ensemble.k * _PROBE_ROWS)))]
    pivot = int(log_likelihood[typical].argmax())
    probe = _probe(ensemble.take(typical[[pivot]]), sample.one_per_unit())

    seen = ensemble.take(typical).memberships(probe)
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
            orders[own] = reference.match(scores.z, occupied[draws[own]])
        return orders[:, canonical]

    draws = np.arange(len(counts))
    orders = parallel_map(order, np.array_split(draws, math.ceil(len(draws) / _DRAWS_AT_ONCE)))
    batches = max(_BATCHES // n_chains, 1)
    chains = np.split(draws, n_chains)
    summaries = parallel_map(partial(_chain_summary, ensemble, probe, batches), chains)
    pairs, few_z = map(np.array, zip(*summaries, strict=True))
    stability = _stability(relabel.permuted(seen, matched), reference.z)[canonical]
    by_chain = pairs.mean(axis=1)
    agreement = Agreement(
        n_clusters,
        tuple(stability[:n_clusters].tolist()),
        float(np.ptp(by_chain, axis=0).max(initial=0)),
        max(_error(pairs), _error_of_k(ensemble, in_use, n_chains, batches)),
        *count_crossings(few_z),
    )
    missed = _missed(ensemble, rivals, probe, by_chain.mean(axis=0))
    return np.concatenate(orders), agreement, missed


def _chain_summary(
    ensemble: Ensemble, probe: Encoded, batches: int, chain: Integers
) -> tuple[Floats, Floats]:
    """A chain's co-clustering in each of some batches, and each draw's z for a few rows."""
    some = ensemble.take(chain).thinned(min(_DRAWS_COMPARED, 2**25 / (ensemble.k * len(probe))))
    pairs, few_z = [], []
    for batch in np.array_split(np.arange(len(some)), min(batches, len(some))):
        z = some.take(batch).memberships(probe)
        # Zero in place of tiny values, whose products would be slow subnormal numbers.
        pairs.append(_each_pair(np.where(z > 1e-9, z, 0).astype(np.float32)) / len(batch))
        few_z.append(z[..., evenly(len(probe), ROWS)].astype(np.float16))
    return np.array(pairs), np.concatenate(few_z)


def _error(means: Floats) -> float:
    """The largest standard error, from (chain, batch, ...) of batch means."""
    pooled = np.concatenate(means)
    return float(pooled.std(axis=0).max(initial=0) / np.sqrt(max(len(pooled) - 1, 1)))


def _error_of_k(ensemble: Ensemble, occupied: Integers, n_chains: int, batches: int) -> float:
    """The Monte Carlo error of the probabilities of k. Few of those are near a half, so it is
    inflated by a factor, set by hand, that buys them more precision with a longer run."""
    if not k_varies(ensemble.model):
        return 0.0
    values = np.stack(
        [occupied, weights_of(ensemble.model).n_components(ensemble.params.mixing, occupied)],
        axis=1,
    )
    flags = (values[..., None] == np.unique(values)).reshape(n_chains, len(values) // n_chains, -1)
    parts = np.array_split(flags, min(batches, flags.shape[1]), axis=1)
    return 1.25 * _error(np.stack([part.mean(axis=1) for part in parts], axis=1))


def _probe(one_draw: Ensemble, sample: Encoded) -> Encoded:
    if len(sample) <= _PROBE_ROWS:
        return sample
    labels = one_draw.mean_memberships(sample).argmax(axis=1)
    return sample.take(relabel.representative_rows(labels, _PROBE_ROWS))


def _stability(z: Floats, reference: Floats) -> Floats:
    """The mean cosine between a component's responsibilities in a draw and their average."""
    lengths = np.linalg.norm(z, axis=2) * np.linalg.norm(reference, axis=1)
    return np.asarray(((z * reference).sum(axis=2) / np.maximum(lengths, 1e-6)).mean(axis=0))


def _missed(
    ensemble: Ensemble, rivals: list[Rival], probe: Encoded, pairs: Floats
) -> list[Finding]:
    """The most important other mode that both joins and parts many pairs of which the draws are
    sure. The 0.9 and 0.05 are set by hand: lower values would report more similar clusterings."""
    if not rivals:
        return []
    z = replace(ensemble, params=stack([rival.params for rival in rivals])).memberships(probe)
    changes = np.array([_each_pair(own) for own in z]) - pairs
    reversed_pairs = np.minimum((changes > 0.9).sum(axis=1), (changes < -0.9).sum(axis=1))
    reversed_share = 2 * reversed_pairs / len(probe) ** 2
    missed = [rival for rival, share in zip(rivals, reversed_share, strict=True) if share > 0.05]
    if not missed:
        return []
    rival = min(missed, key=lambda rival: (rival.negligible, rival.gap))
    return [found(Kind.RIVAL_CLUSTERING if rival.negligible else Kind.RIVAL_MODE, gap=rival.gap)]
