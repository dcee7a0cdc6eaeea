"""Distinct clusterings among the draws, and how often each chain went from one to another."""

import numpy as np

from bayesmix._engine.ensemble import evenly
from bayesmix._types import Floats, Integers

# Two clusterings are distinct if they disagree about this share of the pairs of rows.
DISTINCT = 0.05
_MOST_MODES = 8
_LEAST_SHARE = 0.02
_CANDIDATES = 64
_ROWS = 128


def count_crossings(labels: Integers) -> tuple[int, tuple[int, ...]]:
    """The number of modes in (chain, draw, row), and each chain's crossings between them.

    A chain crosses only when it comes near another mode's centre, so wavering does not count.
    """
    flat = labels.reshape(-1, labels.shape[2])[:, evenly(labels.shape[2], _ROWS)]
    distances = np.array([disagreements(flat, centre) for centre in _centres(flat)])
    visits = np.where(distances.min(axis=0) <= DISTINCT / 2, distances.argmin(axis=0), -1)
    chains = visits.reshape(labels.shape[:2])
    return len(distances), tuple(int(np.count_nonzero(np.diff(c[c >= 0]))) for c in chains)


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
