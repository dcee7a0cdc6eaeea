"""Co-assignment. Given a draw, rows are independent, so P(z_i = z_j) = mean_s sum_k r_sik r_sjk.

That is unless they are one row, or rows of one unit. Noise is no cluster, so the sum leaves it out.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesmix._analysis.agreement import together
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble, Scores
from bayesmix._limits import require_memory
from bayesmix._types import Floats, Integers

_PAIRS_AT_ONCE = 256
_SHORT_LIST = 3000  # set by hand: a longer one is slower, and less likely to miss a neighbour


def _units(rows: Encoded, positions: Integers) -> Integers:
    return positions if rows.units is None else rows.units.of_row[positions]


def without_noise(ensemble: Ensemble, z: Floats) -> Floats:
    return z[:, :-1] if ensemble.model.noise else z


def pair_draws(ensemble: Ensemble, rows: Encoded, a: Integers, b: Integers) -> Iterator[Floats]:
    """(draws, pairs) of probabilities, for a run of pairs at a time."""
    for start in range(0, len(a), _PAIRS_AT_ONCE):
        first, second = a[start : start + _PAIRS_AT_ONCE], b[start : start + _PAIRS_AT_ONCE]
        batches = ensemble.batches(rows.take(np.concatenate([first, second])))
        halves = (np.split(without_noise(ensemble, scores.z), 2, axis=2) for scores in batches)
        joined = [np.einsum("skp,skp->sp", *own) for own in halves]
        yield np.where(
            _units(rows, first) == _units(rows, second),
            1.0,
            np.minimum(np.concatenate(joined), 1.0),
        )


def group_draws(ensemble: Ensemble, rows: Encoded, positions: Integers) -> Floats:
    """(draws,): the probability that all of these rows share a cluster."""
    distinct = positions[np.unique(_units(rows, positions), return_index=True)[1]]
    if len(distinct) == 1:
        return np.ones(len(ensemble))
    product = np.ones((len(ensemble), ensemble.k))
    for some in np.array_split(distinct, 1 + len(distinct) // _PAIRS_AT_ONCE):
        product *= np.concatenate([own.z.prod(axis=2) for own in ensemble.batches(rows.take(some))])
    return np.minimum(without_noise(ensemble, product).sum(axis=1), 1.0)


def coclustering(ensemble: Ensemble, rows: Encoded, positions: Integers) -> Floats:
    require_matrix(len(positions), len(positions))
    total = np.zeros((len(positions),) * 2)
    for scores in ensemble.batches(rows.take(positions)):
        total += together(without_noise(ensemble, scores.z))
    total /= len(ensemble)
    total[_units(rows, positions) == _units(rows, positions)[:, None]] = 1.0
    return np.minimum(total, 1.0, out=total)


def across(ensemble: Ensemble, few: Encoded, many: Encoded) -> Floats:
    """(few, many): the co-assignment of each row of one table with each row of another."""
    require_matrix(len(few), len(many))
    size = max(2**23 // (len(ensemble) * ensemble.k), 1)
    parts = []
    for start in range(0, len(few), size):
        own = ensemble.memberships(few.take(slice(start, start + size)))
        own[:, without_noise(ensemble, own).shape[1] :] = 0.0

        def reduce(batches: Iterator[Scores], own: Floats = own) -> Any:
            return sum(np.tensordot(own[s.draws], s.z, ([0, 1], [0, 1])) for s in batches)

        parts.append(ensemble.by_row(many, reduce) / len(ensemble))
    return np.asarray(np.minimum(np.concatenate(parts), 1.0))


def nearest(ensemble: Ensemble, rows: Encoded, own: Integers, n: int) -> tuple[Integers, Floats]:
    """The `n` other rows most likely to be with the one in `own`, and those probabilities.

    In a large table a few draws make a short list. More cut it down, and all give the values.
    """
    row, chosen = rows.take(own), np.delete(np.arange(len(rows)), own)

    def chances(draws: Ensemble, others: Integers) -> Floats:
        apart = across(draws, row, rows.take(others))[0] if len(others) else np.zeros(0)
        return np.where(_units(rows, others) == _units(rows, own), 1.0, apart)

    for count, fewer in (max(_SHORT_LIST, 10 * n), ensemble.for_glance), (n, ensemble.for_rows):
        if len(chosen) > count:
            rough = chances(fewer(len(chosen)), chosen)
            chosen = np.sort(chosen[np.argsort(-rough, kind="stable")[:count]])
    return chosen, chances(ensemble, chosen)


def require_matrix(height: int, width: int) -> None:
    require_memory(
        2 * 8 * height * width,
        f"A {height:,} x {width:,} matrix",
        "Name fewer rows with rows=, or use coassignment, neighbors or partition, which need none.",
    )
