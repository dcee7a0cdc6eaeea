"""The search for EM's best optimum: many starts, and then mends of the best."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.em.doubts import best_set_aside, responsibilities
from bayesmix._algorithms.em.heat import count_lanes
from bayesmix._algorithms.em.race import Entry, Race
from bayesmix._algorithms.em.split_merge import mended
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.starts import Geometry
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import Shape
from bayesmix._findings.finding import Finding
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, max_components

_MENDS_AT_ONCE = 6
_MOST_KEPT, _MOST_COLLAPSED = 3, 18
_MOST_RIVALS = 4


class Search(NamedTuple):
    ranked: list[Trajectory]  # the best few, and first the best that is not degenerate
    others_collapsed: bool  # whether starts were set aside for that, beside it
    set_aside: Finding | None  # the best of those, if a real pile of rows was its cause
    rivals: Sequence[Params] = ()  # other optima, which more rows might prefer


def best_of_starts(
    optimizer: Optimizer,
    shape: Shape,
    method: str | None,
    starts: int,
    seed: int,
    geometry: Geometry | None,
    wants_rivals: bool,
    sample: Encoded,
) -> Search:
    binding, k = optimizer.binding, max_components(optimizer.binding.model)
    race = Race(optimizer, sample, LocalRows.of(binding, sample, shape).on_device())
    geometry = geometry or Geometry.of(binding, sample)
    ranked = guessed = race.run([], partial(geometry.guess, method, seed, k), range(starts))
    if starts > 1 and k > max(2, len(binding.classes)):
        at_once = min(math.ceil(starts / 3), _MENDS_AT_ONCE)
        ranked = _with_mends(race, geometry, ranked, at_once, seed)
    collapsed = [entry.trajectory for entry in ranked if entry.degeneracy.collapsed]
    return Search(
        [entry.trajectory for entry in ranked[:_MOST_KEPT]],
        bool(collapsed) and not ranked[0].degeneracy.collapsed,
        best_set_aside(optimizer, race.rows, collapsed),
        _rivals(ranked[0], [*ranked[1:], *guessed]) if wants_rivals else (),
    )


def _rivals(best: Entry, others: list[Entry]) -> list[Params]:
    """A component on a chance clump of rows gains about as much as it has parameters, and may beat
    a real one. So the rivals are those within that, and first those with no small component."""
    binding = best.heat.optimizer.binding
    reach = count_parameters(binding.model, 1) + 10
    close = [
        entry
        for entry in others
        if entry.degeneracy == best.degeneracy and entry.score > best.score - reach
    ]
    active, kept = binding.numeric.active, [best]
    for entry in sorted(close, key=lambda e: -e.heat.best.statistics.counts[e.lane, active].min()):
        if len(kept) <= _MOST_RIVALS and all(abs(entry.score - e.score) > 0.5 for e in kept):
            kept.append(entry)
    return [entry.trajectory.params for entry in kept[1:]]


def _promise(entry: Entry, margin: float = 0.0) -> tuple[bool, bool, float]:
    """For mending, lowest first. An empty component is no flaw there: it is one to spare."""
    return entry.degeneracy.not_finite, entry.degeneracy.collapsed, margin - entry.score


def _with_mends(
    race: Race, geometry: Geometry, ranked: list[Entry], at_once: int, seed: int
) -> list[Entry]:
    """Split and merge the best, a few ways at a time, until that has failed twice running."""
    if ranked[0].degeneracy.not_finite or race.is_settled(ranked):
        return ranked
    binding, rng = race.optimizer.binding, np.random.default_rng([seed, 9, 9])
    # The first round seldom succeeds, so both go together if they fit one call.
    rounds = [2 * at_once] if 2 * at_once <= count_lanes(race.rows) else [at_once] * 2
    for _ in range(max_components(binding.model)):
        best = min(ranked, key=_promise)
        guesses = mended(
            rng, geometry, responsibilities(binding, best.trajectory.params, geometry.sample)
        )
        for count in rounds:
            ranked = race.run(_few(ranked), np.asarray, list(islice(guesses, count)))
            if min(_promise(entry, race.margin) for entry in ranked) < _promise(best):
                break
        else:
            break
    return ranked


def _few(ranked: list[Entry]) -> list[Entry]:
    """Those that may yet be wanted, so that memory does not grow with the mends."""
    promising = min(ranked, key=_promise)
    rest = [e for e in ranked[_MOST_KEPT:] if e is promising or e.degeneracy.collapsed]
    return [*ranked[:_MOST_KEPT], *rest[:_MOST_COLLAPSED]]
