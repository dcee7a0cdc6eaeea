"""Split-and-merge starts from an optimum: one component gives up its rows, and splits another.

That undoes a start that cut one cluster in two and joined two others (Ueda and others 2000), which
grows likelier with k until no fresh start is free of it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from bayesmix._algorithms.lloyd import lloyd, seed_centers
from bayesmix._algorithms.starts import Geometry
from bayesmix._data.encoding import UNLABELLED
from bayesmix._types import Flags, Floats, Integers

_MOST_TURNS = 100  # only a bound, for tables on which no start can be made
_ROWS_BORROWED = 1.0  # the least that keeps a small half's variance above 0


def split_merge_starts(
    rng: np.random.Generator, geometry: Geometry, z: Floats
) -> Iterator[Integers]:
    """Labels for the sample, from its (rows, k) responsibilities.

    They take turns: the likeliest pairs in order, and then one at random that cuts out a core,
    since a narrow component inside a wide one is what no partition by distance shows.
    """
    weights, k = geometry.sample.frequencies, z.shape[1]
    free = np.arange(geometry.n_classes, k - bool(geometry.model.noise))
    spare = free[np.argsort(_removal_costs(z, weights)[free])]
    # Scaled, so that a component which is nowhere the likeliest still has rows.
    odds = z / np.maximum(z.max(axis=0), 1e-3)
    labels = odds.argmax(axis=1)
    halves = [_halved(rng, geometry.scaled[labels == j], weights[labels == j]) for j in range(k)]
    joined = np.argsort([-gain for _, gain in halves])
    ranks = sorted(np.ndindex(len(spare), k), key=sum)
    pairs = [(spare[a], joined[b]) for a, b in ranks if spare[a] != joined[b]]

    for turn in range(_MOST_TURNS):
        giver, target = pairs[turn % len(pairs)]
        new, members = _without(odds, giver), np.flatnonzero(labels == target)
        # The giver's own rows may have come to the target, so it takes the half further from them.
        centre = z[:, giver] @ geometry.scaled / max(z[:, giver].sum(), 1e-300)
        distances = ((geometry.scaled[members] - centre) ** 2).sum(axis=1)
        half = halves[target][0]
        is_further = distances @ half * (~half).sum() > distances @ ~half * half.sum()
        new[members[half == is_further]] = giver
        if (new != UNLABELLED).any():
            yield new

        giver = spare[min(rng.geometric(0.5), len(spare)) - 1]
        new = _without(odds, giver)
        if (new != UNLABELLED).any():
            new[_core(rng, geometry.scaled, new)] = giver
            yield new


def exchange_starts(rng: np.random.Generator, geometry: Geometry, z: Floats) -> Iterator[Integers]:
    """Labels in which the border between two components has moved, by one unit or by several.

    A unit of many rows pulls its component towards itself, so EM keeps it where it is even if
    another would suit it better once that had been refitted (Hartigan and Wong 1979).
    """
    units, labels = geometry.sample.units, z.argmax(axis=1)
    assert units is not None
    seconds, firsts = np.argsort(z[units.firsts], axis=1)[:, -2:].T
    order = np.argsort(-z[units.firsts, seconds], kind="stable")
    rows = units.firsts[order]
    is_free = geometry.sample.classes[rows] == UNLABELLED
    order = order[is_free]
    borders = dict.fromkeys(zip(firsts[order], seconds[order], strict=True))
    for share in 1 / 4, 0, 1 / 2, 1 / 8, *rng.uniform(0, 1 / 2, _MOST_TURNS):
        for giver, taker in borders:
            near = order[(firsts[order] == giver) & (seconds[order] == taker)]
            moved = near[: max(math.ceil(share * len(near)), 1)]
            yield np.where(np.isin(units.of_row, moved), taker, labels)


def split_starts(rng: np.random.Generator, geometry: Geometry, z: Floats) -> list[Integers]:
    """Labels with one more component than `z` has. Each is cut in two by k-means, and again along
    one column, which finds a gap that the others drown. The most promising come first."""
    labels, weights, k = z.argmax(axis=1), geometry.sample.frequencies, z.shape[1]
    members = [np.flatnonzero(labels == j) for j in range(k)]
    whole = [(rows, *_halved(rng, geometry.scaled[rows], weights[rows])) for rows in members]
    by_column = [(rows, *_widest_gap(geometry.scaled[rows], weights[rows])) for rows in members]
    starts: list[Integers] = []
    for cuts in zip(
        *(sorted(own, key=lambda cut: -cut[2]) for own in (whole, by_column)), strict=True
    ):
        for rows, half, _ in cuts:
            starts.append(labels.copy())
            starts[-1][rows[half]] = k
    return starts


def _widest_gap(points: Floats, weights: Floats) -> tuple[Flags, float]:
    """One side of the cut in a single column that most narrows it, and the gain in log-likelihood.
    Columns of up to three values are passed over, since a cut narrows one side to nothing."""
    if len(points) < 4:
        return np.arange(len(points)) % 2 == 0, -np.inf
    centred, count = points - np.average(points, axis=0, weights=weights), weights.sum()
    order = centred.argsort(axis=0)
    ordered, total = np.take_along_axis(centred, order, axis=0), weights @ centred**2
    sizes, sums = ((weights[order] * own).cumsum(axis=0)[:-1] for own in (1, ordered))
    between = sums**2 * count / np.maximum(sizes * (count - sizes), 1e-300)
    has_many = (np.diff(ordered, axis=0) > 0).sum(axis=0) > 2
    left = np.where(has_many, 1 - between / np.maximum(total, 1e-300), 1.0)
    gains = (
        -np.log(np.maximum(left, 1e-12)) / 2
        - special.entr(sizes / count)
        - special.entr(np.abs(1 - sizes / count))
    )
    place, column = np.unravel_index(gains.argmax(), gains.shape)
    return points[:, column] > np.sort(points[:, column])[place], float(count * gains.max())


def _removal_costs(z: Floats, weights: Floats) -> Floats:
    """The log-likelihood that the other components would lose, as they stand, without each."""
    return np.asarray(-weights @ np.log(np.maximum(1 - z, 1e-15)))


def _without(odds: Floats, giver: Any) -> Integers:
    """Its rows go to their second choice, or wait for the first E step if they have none."""
    others = np.where(np.arange(odds.shape[1]) == giver, 0.0, odds)
    return np.asarray(np.where(others.max(axis=1) > 1e-6, others.argmax(axis=1), UNLABELLED))


def _halved(rng: np.random.Generator, points: Floats, weights: Floats) -> tuple[Flags, float]:
    """One half by k-means, and the gain in log-likelihood along the line between the halves."""
    if len(points) < 4 or not np.ptp(points, axis=0).any():
        return np.arange(len(points)) % 2 == 0, -np.inf
    halves = lloyd(points, weights, seed_centers(rng, points, weights, 2), max_iter=10)
    sizes, (a, b) = np.bincount(halves.labels, weights, 2), halves.centers
    along = (points - a) @ (b - a)
    squares = np.bincount(
        halves.labels, weights * (along - halves.labels * ((b - a) @ (b - a))) ** 2, 2
    )
    total = np.average((along - np.average(along, weights=weights)) ** 2, weights=weights)
    # Each half has its own width, since one may still hold two clusters. A small half borrows one.
    borrowed = _ROWS_BORROWED * weights.mean()
    within = (squares + borrowed * squares.sum() / sizes.sum()) / (sizes + borrowed)
    narrowing = sizes @ np.log(total / np.maximum(within, 1e-12 * total)) / 2
    return halves.labels == 1, float(
        narrowing - sizes.sum() * special.entr(sizes / sizes.sum()).sum()
    )


def _core(rng: np.random.Generator, points: Floats, labels: Integers) -> Integers:
    """The rows of a cluster that lie nearest to a random one of them."""
    row = rng.choice(np.flatnonzero(labels != UNLABELLED))
    members = np.flatnonzero(labels == labels[row])
    order = np.argsort(((points[members] - points[row]) ** 2).sum(axis=1))
    size = math.ceil(rng.uniform(0.15, 0.5) * len(members))
    nearest: Integers = order[:size]
    return members[nearest]
