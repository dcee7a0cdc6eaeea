"""EM from many starts, each run for only as long as it might win."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from bayesmix._algorithms.em.doubts import best_set_aside, responsibilities
from bayesmix._algorithms.em.split_merge import mended
from bayesmix._algorithms.em.trajectory import Degeneracy, Optimizer, Trajectory
from bayesmix._algorithms.init import Start
from bayesmix._algorithms.starts import Geometry, guessed_start, labelled_start
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import Shape
from bayesmix._engine.threads import parallel_map
from bayesmix._findings.finding import Finding
from bayesmix._model.structure import max_components

# A start goes on while its present pace, kept up this long, would put it ahead.
_HORIZON = 50
_TIE = 0.005
_SLOW_PASS = 1e6  # nanoseconds for a pass
_MENDS_AT_ONCE = 6
_MOST_COLLAPSED = 18

T = TypeVar("T")


class _Entry(NamedTuple):
    degeneracy: Degeneracy
    score: float
    trajectory: Trajectory

    @property
    def projected_score(self) -> float:
        # Leaps make the gains uneven, so the pace is taken over the last third of the way.
        objectives, span = self.trajectory.history[:, 1], max(self.trajectory.iterations // 3, 1)
        return float(self.score + _HORIZON * (objectives[-1] - objectives[-1 - span]) / span)

    def promise(self, margin: float = 0.0) -> tuple[bool, bool, float]:
        """For mending, lowest first. An empty component is no flaw there: it is one to spare."""
        return self.degeneracy.not_finite, self.degeneracy.collapsed, margin - self.score


class Search(NamedTuple):
    ranked: list[Trajectory]  # the best that is not degenerate comes first
    others_collapsed: bool  # whether starts were set aside for that, beside it
    set_aside: Finding | None  # the best of those, if a real pile of rows was its cause


def best_of_starts(
    optimizer: Optimizer, shape: Shape, method: str | None, starts: int, seed: int, sample: Encoded
) -> Search:
    binding, k = optimizer.binding, max_components(optimizer.binding.model)
    race = _Race(optimizer, LocalRows.of(binding, sample, shape).on_device())
    geometry = Geometry(binding, sample)
    ranked = race.run(
        [], partial(guessed_start, geometry, race.rows, method, seed, k=k), range(starts)
    )
    if starts > 1 and k > max(2, len(binding.classes)):
        ranked = _with_mends(
            race, geometry, ranked, min(math.ceil(starts / 3), _MENDS_AT_ONCE), seed
        )
    collapsed = [entry.trajectory for entry in ranked if entry.degeneracy.collapsed]
    return Search(
        [entry.trajectory for entry in ranked],
        bool(collapsed) and not ranked[0].degeneracy.collapsed,
        best_set_aside(optimizer, race.rows, collapsed),
    )


@dataclass(frozen=True)
class _Race:
    optimizer: Optimizer
    rows: LocalRows

    def run(
        self, earlier: list[_Entry], start: Callable[[T], Start], guesses: Iterable[T]
    ) -> list[_Entry]:
        """The `earlier` entries and one more from each guess, best first."""

        def begin(guess: T) -> _Entry:
            return self._advance(self.optimizer.begin_smoothed(start(guess), self.rows))

        ranked = [*earlier, *parallel_map(begin, guesses)]
        while True:
            ranked.sort(key=lambda entry: (entry.degeneracy, -entry.score))
            if not (running := self._contenders(ranked)):
                return ranked
            advanced = parallel_map(self._advance, [ranked[place].trajectory for place in running])
            for place, entry in zip(running, advanced, strict=True):
                ranked[place] = entry

    @property
    def margin(self) -> float:
        """Scores closer than this are a tie."""
        return max(_TIE, 50 * self.optimizer.tol)

    def is_settled(self, ranked: list[_Entry]) -> bool:
        """Where passes are slow, three starts that agree on the best settle the matter."""
        is_slow = self.rows.cost > _SLOW_PASS
        return is_slow and len(ranked) > 2 and abs(ranked[0].score - ranked[2].score) < 1

    def _contenders(self, ranked: list[_Entry]) -> list[int]:
        best, settled = ranked[0], self.is_settled(ranked)
        return [
            place
            for place, entry in enumerate(ranked)
            if entry.degeneracy == best.degeneracy
            and not self.optimizer.finished(entry.trajectory)
            and (place == 0 or (not settled and entry.projected_score > best.score + self.margin))
        ]

    def _advance(self, trajectory: Trajectory) -> _Entry:
        optimizer, first_round = self.optimizer, int(np.clip(2e7 / self.rows.cost, 3, 10))
        trajectory = optimizer.extend(
            self.rows, trajectory, max(4 * trajectory.iterations, first_round)
        )
        return _Entry(
            optimizer.degeneracy(trajectory), optimizer.score(trajectory), trajectory.paused()
        )


def _with_mends(
    race: _Race, geometry: Geometry, ranked: list[_Entry], at_once: int, seed: int
) -> list[_Entry]:
    """Split and merge the best, a few ways at a time, until that has failed twice running."""
    if ranked[0].degeneracy.not_finite or race.is_settled(ranked):
        return ranked
    binding, rng = geometry.binding, np.random.default_rng([seed, 9, 9])
    k = max_components(binding.model)
    start = partial(labelled_start, geometry, race.rows, k=k)
    for _ in range(k):
        best = min(ranked, key=_Entry.promise)
        guesses = mended(
            rng, geometry, responsibilities(binding, best.trajectory.params, geometry.sample)
        )
        for _ in range(2):
            ranked = race.run(_few(ranked), start, list(islice(guesses, at_once)))
            if min(entry.promise(race.margin) for entry in ranked) < best.promise():
                break
        else:
            break
    return ranked


def _few(ranked: list[_Entry]) -> list[_Entry]:
    """Those that may yet be wanted, so that memory does not grow with the mends."""
    promising = min(ranked, key=_Entry.promise)
    rest = [entry for entry in ranked[3:] if entry is promising or entry.degeneracy.collapsed]
    return [*ranked[:3], *rest[:_MOST_COLLAPSED]]
