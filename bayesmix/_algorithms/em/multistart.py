"""The search for EM's best optimum: many starts, and then splits and merges of the best."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.em.findings import best_set_aside, responsibilities
from bayesmix._algorithms.em.runs import runs_per_call
from bayesmix._algorithms.em.short_runs import ShortRuns, Solution
from bayesmix._algorithms.em.split_merge import exchange_starts, split_merge_starts
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.starts import Geometry
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import ShardShape
from bayesmix._findings.finding import Finding
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, max_components
from bayesmix._types import Floats, Integers

_SPLITS_AT_ONCE = 6  # a third of the default starts
_MOST_KEPT, _MOST_COLLAPSED = 3, 18  # set by hand, as is the next, to bound memory and passes
_MOST_RIVALS = 4


class Tally(NamedTuple):
    starts: int  # the fresh ones that were run
    starts_at_best: int  # those of them that reached the best optimum


class Search(NamedTuple):
    ranked: list[Trajectory]  # the best few, and first the best that is not degenerate
    others_collapsed: bool  # whether starts were set aside for that, beside it
    set_aside: Finding | None  # the best of those, if a real pile of rows was its cause
    rivals: Sequence[Params] = ()  # other optima, which more rows might prefer
    tally: Tally | None = None


def best_of_starts(
    optimizer: Optimizer,
    shape: ShardShape,
    method: str | None,
    starts: int,
    seed: int,
    geometry: Geometry | None,
    wants_rivals: bool,
    wants_tally: bool,
    sample: Encoded,
) -> Search:
    binding, k = optimizer.binding, max_components(optimizer.binding.model)
    short_runs = ShortRuns(optimizer, sample, LocalRows.of(binding, sample, shape).on_device())
    geometry = geometry or Geometry.of(binding, sample)
    ranked = guessed = short_runs.run([], partial(geometry.guesses, method, seed, k), range(starts))
    at_once = min(math.ceil(starts / 3), _SPLITS_AT_ONCE)
    if starts > 1 and k > max(2, int(binding.pinned.sum())):
        ranked = _after_varying(split_merge_starts, short_runs, geometry, ranked, at_once, seed)
    if starts > 1 and k > 1 and sample.units is not None:
        ranked = _after_varying(exchange_starts, short_runs, geometry, ranked, 2 * at_once, seed)
    collapsed = [solution.trajectory for solution in ranked if solution.degeneracy.collapsed]
    return Search(
        [solution.trajectory for solution in ranked[:_MOST_KEPT]],
        bool(collapsed) and not ranked[0].degeneracy.collapsed,
        best_set_aside(optimizer, short_runs.rows, collapsed),
        _rivals(ranked[0], [*ranked[1:], *guessed]) if wants_rivals else (),
        Tally(len(guessed), short_runs.count_reaching(ranked[0], guessed)) if wants_tally else None,
    )


def _rivals(best: Solution, others: list[Solution]) -> list[Params]:
    """A component on a chance clump of rows gains about as much as it has parameters, and may beat
    a real one. So the rivals are those within that, and first those with no small component."""
    binding = best.runs.optimizer.binding
    reach = count_parameters(binding.model, 1) + 10
    close = [
        solution
        for solution in others
        if solution.degeneracy == best.degeneracy and solution.score > best.score - reach
    ]
    active, kept = binding.numeric.active, [best]
    for solution in sorted(
        close, key=lambda e: -e.runs.best.statistics.counts[e.number, active].min()
    ):
        if len(kept) <= _MOST_RIVALS and all(abs(solution.score - e.score) > 0.5 for e in kept):
            kept.append(solution)
    return [solution.trajectory.params for solution in kept[1:]]


def _promise(solution: Solution, margin: float = 0.0) -> tuple[bool, bool, float]:
    """As a start to split and merge, lowest first. An empty component is then one to spare."""
    return solution.degeneracy.not_finite, solution.degeneracy.collapsed, margin - solution.score


def _after_varying(
    variations: Callable[[np.random.Generator, Geometry, Floats], Iterator[Integers]],
    short_runs: ShortRuns,
    geometry: Geometry,
    ranked: list[Solution],
    at_once: int,
    seed: int,
) -> list[Solution]:
    """Start from variations on the best, a few at a time, until that has failed twice running."""
    if ranked[0].degeneracy.not_finite or short_runs.is_settled(ranked):
        return ranked
    binding, rng = short_runs.optimizer.binding, np.random.default_rng([seed, 9, 9])
    # The first round seldom succeeds, so both go together if they fit one call.
    rounds = [2 * at_once] if 2 * at_once <= runs_per_call(short_runs.rows) else [at_once] * 2
    for _ in range(max_components(binding.model)):
        best = min(ranked, key=_promise)
        guesses = variations(
            rng, geometry, responsibilities(binding, best.trajectory.params, geometry.sample)
        )
        for count in rounds:
            ranked = short_runs.run(_few(ranked), np.asarray, list(islice(guesses, count)))
            if min(_promise(solution, short_runs.margin) for solution in ranked) < _promise(best):
                break
        else:
            break
    return ranked


def _few(ranked: list[Solution]) -> list[Solution]:
    """Those that may yet be wanted, so that memory does not grow with the rounds."""
    promising = min(ranked, key=_promise)
    rest = [e for e in ranked[_MOST_KEPT:] if e is promising or e.degeneracy.collapsed]
    return [*ranked[:_MOST_KEPT], *rest[:_MOST_COLLAPSED]]
