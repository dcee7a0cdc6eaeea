"""Distinct clusterings among the draws, and how often each chain went from one to another."""

from itertools import combinations

import numpy as np

from bayesmix._engine.ensemble import evenly
from bayesmix._types import Flags, Floats, Integers

# Two clusterings are distinct if they disagree about this share of the pairs of rows, which is one
# minus their Rand index. It and the least share of draws near a mode are set by hand: lower values
# find closer and rarer modes, and take more noise for a mode.
DISTINCT = 0.05
_LEAST_SHARE = 0.02
# Set by hand, to bound the time taken.
_MOST_MODES = 8
_CANDIDATES = 64
ROWS = 128
# A valley is at most this high beside its lower peak, as between equal Gaussians 3.4 sd apart.
# A flat posterior of two overlapping clusters, seen along a straight line, dipped to 0.6.
_VALLEY = 0.5
# Draws are counted in windows a quarter as wide as the gap between two groups.
_WINDOWS, _WIDTH = np.linspace(-0.5, 1.5, 41), 0.25


def count_crossings(z: Floats) -> tuple[int, tuple[int, ...]]:
    """The number of modes in (chain, draw, k, row), and each chain's crossings between them.

    A chain crosses only when it comes near another mode's centre, so wavering does not count.
    """
    flat = z.reshape(-1, *z.shape[2:])
    labels = flat.argmax(axis=1)
    distances = np.array([disagreements(labels, centre) for centre in _centres(labels)])
    modes = _modes(flat, distances.argmin(axis=0))
    visits = np.where(distances.min(axis=0) <= DISTINCT / 2, modes, -1)
    chains = visits.reshape(z.shape[:2])
    return len(set(modes)), tuple(int(np.count_nonzero(np.diff(c[c >= 0]))) for c in chains)


def _modes(z: Floats, nearest: Integers) -> Integers:
    """Each draw's mode: the groups of draws about the centres, merged until valleys part them all.

    A wide posterior holds clusterings far apart, and so has several centres but one mode. Valleys
    are sought among co-clustering probabilities, which move smoothly with the parameters, where
    labels jump whenever a boundary passes a value that many rows share.
    """
    if not nearest.any():
        return nearest
    affinities, modes = _affinities(z, nearest), nearest
    while pairs := list(combinations(np.unique(modes), 2)):
        heights = [_valley(_on_line(affinities, nearest, modes == a, modes == b)) for a, b in pairs]
        if max(heights) <= _VALLEY:
            break
        kept, absorbed = pairs[int(np.argmax(heights))]
        modes = np.where(modes == absorbed, kept, modes)
    return modes


def _affinities(z: Floats, nearest: Integers) -> Floats:
    """(draws, centres): a draw's co-clustering matrix times the sum of those about a centre."""
    draw, component = np.nonzero(z.any(axis=2))
    flat = z[draw, component].astype(float)
    groups = (flat[nearest[draw] == centre] for centre in range(nearest.max() + 1))
    products = [(flat @ (own.T @ own) * flat).sum(axis=1) for own in groups]
    return np.transpose([np.bincount(draw, own) for own in products])


def _on_line(affinities: Floats, nearest: Integers, a: Flags, b: Flags) -> Floats:
    """Two groups' draws, projected on the line through their means, which lie at 0 and 1."""
    to_a, to_b = (affinities[:, np.unique(nearest[own])].sum(axis=1) / own.sum() for own in (a, b))
    line = to_b - to_a
    start, end = line[a].mean(), line[b].mean()
    return np.asarray((line[a | b] - start) / max(end - start, 1e-12))


def _valley(positions: Floats) -> float:
    """Between 0 and 1, the least ratio of a window's count to the lower peak on its two sides.

    Only a fall of over two standard errors counts, so that chance makes no valley.
    """
    counts = (np.abs(positions - _WINDOWS[:, None]) <= _WIDTH / 2).sum(axis=1)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    is_real = (peaks - counts > 2 * np.sqrt(peaks + counts)) & (np.abs(_WINDOWS - 0.5) <= 0.5)
    return float(np.min(counts[is_real] / peaks[is_real], initial=1.0))


def _centres(draws: Integers) -> Integers:
    """Greedily: the draw with the most others near it, of those far from any earlier centre."""
    some = draws[evenly(len(draws), 8 * _CANDIDATES)]
    candidates = some[evenly(len(some), _CANDIDATES)]
    # Where clusters stand apart, most draws are copies.
    distinct, counts = np.unique(some, axis=0, return_counts=True)
    nearby = [counts @ (disagreements(distinct, own) <= DISTINCT / 2) for own in candidates]
    near = np.array(nearby) / len(some)
    chosen = [int(near.argmax())]
    for number in np.argsort(-near, kind="stable"):
        is_new = disagreements(candidates[chosen], candidates[number]).min() > 1.5 * DISTINCT
        if is_new and near[number] >= _LEAST_SHARE and len(chosen) < _MOST_MODES:
            chosen.append(int(number))
    return candidates[chosen]


def disagreements(many: Integers, one: Integers) -> Floats:
    """For each of many clusterings, the share of pairs of rows that just it or `one` joins."""

    def joined_pairs(labels: Integers) -> Floats:
        size = labels.max() + 1
        codes = labels + size * np.arange(len(labels))[:, None]
        sizes = np.bincount(codes.ravel(), minlength=size * len(labels)).reshape(-1, size)
        return np.asarray((sizes.astype(float) ** 2).sum(axis=1))

    _, one = np.unique(one, return_inverse=True)
    both = joined_pairs(many * (one.max() + 1) + one)
    return np.asarray((joined_pairs(many) + joined_pairs(one[None]) - 2 * both) / len(one) ** 2)
