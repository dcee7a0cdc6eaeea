"""Short runs from many starts, of which only those that may yet be best are continued.

This is the em-EM strategy of Biernacki, Celeux and Govaert (2003).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from bayesmix._algorithms.em.runs import Runs, runs_per_call, started
from bayesmix._algorithms.em.trajectory import Degeneracy, Optimizer, Trajectory
from bayesmix._algorithms.starts import N_KINDS, labelled_start
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.threads import lazy_map, parallel_map
from bayesmix._model.params import member
from bayesmix._model.structure import max_components
from bayesmix._types import Integers

# A run goes on while its present pace, kept up for so many iterations, would put it ahead. It was
# set by hand: a longer horizon misses fewer slow starters, and takes longer.
_HORIZON = 50
_TIE = 0.005  # in the objective, which is printed to two decimals
_SLOW_PASS = 1e6  # nanoseconds, set by hand: from here, 18 starts would take seconds

T = TypeVar("T")


class Solution(NamedTuple):
    degeneracy: Degeneracy
    score: float
    runs: Runs
    number: int

    @property
    def trajectory(self) -> Trajectory:
        return self.runs.trajectory(self.number)

    def is_running_like(self, other: "Solution") -> bool:
        return self.degeneracy == other.degeneracy and not self.runs.finished[self.number]

    @property
    def projected_score(self) -> float:
        # Extrapolations make the gains uneven, so the pace is taken over the last third of the way.
        objectives = self.runs.histories[self.number][:, 1]
        span = max((len(objectives) - 1) // 3, 1)
        return float(self.score + _HORIZON * (objectives[-1] - objectives[-1 - span]) / span)


@dataclass(frozen=True)
class ShortRuns:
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

    def is_settled(self, ranked: list[Solution]) -> bool:
        """Where passes are slow, three starts that agree on the best settle the matter."""
        return self.is_slow and len(ranked) > 2 and abs(ranked[0].score - ranked[2].score) < 1

    def run(
        self,
        earlier: list[Solution],
        labels_of: Callable[[Sequence[T]], Integers],
        guesses: Sequence[T],
    ) -> list[Solution]:
        """The `earlier` solutions and one more from each guess, best first."""
        binding, width = self.optimizer.binding, runs_per_call(self.rows)
        k = max_components(binding.model)

        def begin(first: int) -> list[Solution]:
            labels = labels_of(guesses[first : first + width])
            start = labelled_start(binding, self.sample, self.rows, labels, k, width)
            runs = started(self.optimizer, start, len(labels)).smoothed(self.rows, len(labels))
            return self._advance(runs, list(range(len(labels))))

        ranked, firsts = list(earlier), range(0, len(guesses), width)
        each = lazy_map if self.is_slow else parallel_map
        for count, solutions in enumerate(each(begin, firsts), 1):
            ranked = sorted([*ranked, *solutions], key=_rank)
            if count >= N_KINDS and self.is_settled(ranked) and not any(ranked[0].degeneracy):
                break
        while True:
            ranked.sort(key=_rank)
            best, settled = ranked[0], self.is_settled(ranked)
            places = [
                place
                for place, own in enumerate(ranked[:1] if settled else ranked)
                if own.is_running_like(best)
                and (place == 0 or own.projected_score > best.score + self.margin)
            ]
            if not places:
                return ranked
            ranked = self._with_advanced(ranked, places)

    def count_reaching(self, best: Solution, solutions: list[Solution]) -> int:
        """The search drops a run that can't beat the best. Those that may equal it go on here."""
        goal = best.score - 2 * self.margin
        while places := [
            place
            for place, own in enumerate(solutions)
            if own.is_running_like(best) and own.score < goal <= own.projected_score
        ]:
            solutions = self._with_advanced(solutions, places)
        return sum(own.degeneracy == best.degeneracy and own.score >= goal for own in solutions)

    def _with_advanced(self, solutions: list[Solution], places: list[int]) -> list[Solution]:
        by_call: dict[int, list[int]] = {}
        for place in places:
            by_call.setdefault(id(solutions[place].runs), []).append(place)
        groups = list(by_call.values())
        tasks = [(solutions[own[0]].runs, [solutions[n].number for n in own]) for own in groups]
        advanced = parallel_map(lambda task: self._advance(*task), tasks)
        changed = dict(zip(_joined(groups), _joined(advanced), strict=True))
        return [changed.get(place, own) for place, own in enumerate(solutions)]

    def _advance(self, runs: Runs, numbers: list[int]) -> list[Solution]:
        until = np.zeros_like(runs.iterations)
        until[numbers] = np.maximum(4 * runs.iterations[numbers], self._first_round)
        runs = runs.extended(self.rows, until).paused()
        states, objectives = member(runs.best, np.array(numbers)), runs.progress.objective[numbers]
        flaws = self.optimizer.degeneracies(states, objectives)
        scores = self.optimizer.scores(states, objectives).tolist()
        return [Solution(flaws[n], scores[n], runs, number) for n, number in enumerate(numbers)]


def _rank(solution: Solution) -> tuple[Degeneracy, float]:
    return solution.degeneracy, -solution.score


def _joined(parts: list[list[T]]) -> list[T]:
    return [own for part in parts for own in part]
