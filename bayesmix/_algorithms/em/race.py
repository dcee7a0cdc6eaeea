"""Running starts for only as long as each might win."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from bayesmix._algorithms.em.heat import Heat, count_lanes, smoothed
from bayesmix._algorithms.em.trajectory import Degeneracy, Optimizer, Trajectory
from bayesmix._algorithms.starts import N_KINDS, labelled_start
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.threads import lazy_map, parallel_map
from bayesmix._model.params import member
from bayesmix._model.structure import max_components
from bayesmix._types import Integers

# A start goes on while its present pace, kept up this long, would put it ahead.
_HORIZON = 50
_TIE = 0.005
_SLOW_PASS = 1e6  # nanoseconds

T = TypeVar("T")


class Entry(NamedTuple):
    degeneracy: Degeneracy
    score: float
    heat: Heat
    lane: int

    @property
    def trajectory(self) -> Trajectory:
        return self.heat.trajectory(self.lane)

    @property
    def projected_score(self) -> float:
        # Leaps make the gains uneven, so the pace is taken over the last third of the way.
        objectives = self.heat.histories[self.lane][:, 1]
        span = max((len(objectives) - 1) // 3, 1)
        return float(self.score + _HORIZON * (objectives[-1] - objectives[-1 - span]) / span)


@dataclass(frozen=True)
class Race:
    optimizer: Optimizer
    sample: Encoded
    rows: LocalRows

    @property
    def margin(self) -> float:
        """Scores closer than this are a tie."""
        return max(_TIE, 50 * self.optimizer.tol)

    @property
    def is_slow(self) -> bool:
        return self.rows.cost > _SLOW_PASS

    @cached_property
    def _first_round(self) -> int:
        return int(np.clip(2e7 / self.rows.cost, 3, 10))

    def is_settled(self, ranked: list[Entry]) -> bool:
        """Where passes are slow, three starts that agree on the best settle the matter."""
        return self.is_slow and len(ranked) > 2 and abs(ranked[0].score - ranked[2].score) < 1

    def run(
        self, earlier: list[Entry], labels_of: Callable[[T], Integers], guesses: Sequence[T]
    ) -> list[Entry]:
        """The `earlier` entries and one more from each guess, best first."""
        binding, lanes = self.optimizer.binding, count_lanes(self.rows)
        k = max_components(binding.model)

        def begin(first: int) -> list[Entry]:
            labels = np.array([labels_of(guess) for guess in guesses[first : first + lanes]])
            start = labelled_start(binding, self.sample, self.rows, labels, k, lanes)
            heat = smoothed(self.optimizer, start, self.rows, len(labels))
            return self._advance(heat, list(range(len(labels))))

        ranked, firsts = list(earlier), range(0, len(guesses), lanes)
        each = lazy_map if self.is_slow else parallel_map
        for count, entries in enumerate(each(begin, firsts), 1):
            ranked = sorted([*ranked, *entries], key=_rank)
            if count >= N_KINDS and self.is_settled(ranked) and not any(ranked[0].degeneracy):
                break
        while True:
            ranked.sort(key=_rank)
            if not (heats := self._contenders(ranked)):
                return ranked
            tasks = [(ranked[own[0]].heat, [ranked[place].lane for place in own]) for own in heats]
            advanced = parallel_map(lambda task: self._advance(*task), tasks)
            for place, entry in zip(_joined(heats), _joined(advanced), strict=True):
                ranked[place] = entry

    def _contenders(self, ranked: list[Entry]) -> list[list[int]]:
        """Their places, heat by heat."""
        best, settled = ranked[0], self.is_settled(ranked)
        places: dict[int, list[int]] = {}
        for place, entry in enumerate(ranked[:1] if settled else ranked):
            is_running = entry.degeneracy == best.degeneracy and not entry.heat.finished[entry.lane]
            if is_running and (place == 0 or entry.projected_score > best.score + self.margin):
                places.setdefault(id(entry.heat), []).append(place)
        return list(places.values())

    def _advance(self, heat: Heat, lanes: list[int]) -> list[Entry]:
        until = np.zeros_like(heat.iterations)
        until[lanes] = np.maximum(4 * heat.iterations[lanes], self._first_round)
        heat = heat.extended(self.rows, until).paused()
        states, objectives = member(heat.best, np.array(lanes)), heat.standing.objective[lanes]
        flaws = self.optimizer.degeneracies(states, objectives)
        scores = self.optimizer.scores(states, objectives).tolist()
        return [Entry(flaws[n], scores[n], heat, lane) for n, lane in enumerate(lanes)]


def _rank(entry: Entry) -> tuple[Degeneracy, float]:
    return entry.degeneracy, -entry.score


def _joined(parts: list[list[T]]) -> list[T]:
    return [own for part in parts for own in part]
