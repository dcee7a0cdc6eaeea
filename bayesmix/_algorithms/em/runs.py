"""Several runs of EM side by side, each from its own start.

On a small table a call from Python costs as much as dozens of steps, so many runs share one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from bayesmix._algorithms.em.anderson import TrustRegion, blank_memory
from bayesmix._algorithms.em.loop import Iterate, iterate
from bayesmix._algorithms.em.progress import Progress, Rules, after_step, fit_of, has_stopped
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.init import Start, unscored
from bayesmix._engine.rows import LocalRows, Rows, run_steps
from bayesmix._model.params import State, member
from bayesmix._types import Flags, Floats, Integers

_MOST_RUNS = 18  # the default number of starts
# Nanoseconds for a row, over all the runs. Set by hand: past it, a call's own cost is small.
_COST_OF_A_CALL = 2000
_ROUGHLY = 0.1  # the gain that a start may leave to EM, set by hand
_NOTHING_YET = np.full((1, 3), np.nan)


def runs_per_call(rows: Rows) -> int:
    """It depends on the shape alone, so that any number of starts share a program."""
    if not (rows.shape.is_small and rows.is_whole):
        return 1
    return min(max(_COST_OF_A_CALL // rows.shape.row_cost, 1), _MOST_RUNS)


@dataclass(frozen=True)
class Runs:
    """Each array has a leading axis of runs."""

    optimizer: Optimizer
    current: Iterate
    histories: Sequence[Floats]

    @staticmethod
    def at(optimizer: Optimizer, states: State) -> "Runs":
        count = len(states.params)
        memory = blank_memory(optimizer.binding.numeric, states, TrustRegion.first(count))
        progress = Progress.unknown(fit_of(states.statistics, optimizer.hard))
        return Runs(optimizer, Iterate(states, memory, progress), [_NOTHING_YET] * count)

    @property
    def progress(self) -> Progress:
        return self.current.progress

    @cached_property
    def best(self) -> State:
        """Where the latest pass was rejected, the state from before it."""
        state, memory, progress = self.current
        if not progress.rejected.any():
            return state
        best: State = jax.tree.map(
            lambda kept, new: np.where(progress.rejected, kept.T, new.T).T, memory.kept, state
        )
        return best

    @cached_property
    def iterations(self) -> Integers:
        return np.array([len(history) - 1 for history in self.histories])

    @cached_property
    def finished(self) -> Flags:
        stopped = has_stopped(self.progress, self.optimizer.rules.may_stop)
        return np.asarray(stopped | (self.iterations >= self.optimizer.max_iter))

    def trajectory(self, run: int) -> Trajectory:
        converged, decrease = self.progress.converged[run], self.progress.decrease[run]
        state = jax.tree.map(np.array, member(self.best, run))
        return Trajectory(state, self.histories[run], bool(converged), float(decrease))

    def paused(self) -> "Runs":
        """Without the acceleration's memory, which many large models could not afford."""
        if len(self.histories) > 1:
            return self
        blank = blank_memory(self.optimizer.binding.numeric, self.best, self.current.memory.trust)
        return replace(self, current=Iterate(self.best, blank, self.progress))

    def extended(
        self, rows: Rows, until: Integers, report: Callable[[int], object] = int
    ) -> "Runs":
        """Until each run is finished, or has so many iterations."""
        runs, until = self, np.minimum(until, self.optimizer.max_iter)
        while (allowances := np.where(runs.finished, 0, until - runs.iterations)).max() > 0:
            runs, before = runs.after(rows, allowances), runs
            report(int((runs.iterations - before.iterations).sum()))
        return runs

    def after(self, rows: Rows, allowances: Integers, **overrides: Any) -> "Runs":
        """One call further on."""
        optimizer = self.optimizer
        settings: dict[str, Any] = {
            "model": optimizer.binding.numeric,
            "current": self.current,
            "rules": optimizer.rules,
            "allowances": allowances,
            "e_step_only": np.False_,
            "hard": optimizer.hard,
        }
        if len(allowances) > 1:
            assert isinstance(rows, LocalRows)
            rows = rows.for_starts(len(allowances))
        outcome = run_steps(rows, partial(iterate, **settings | overrides), int(allowances.max()))
        (_, memory, progress), taken, history, step = outcome.rest
        if len(allowances) == 1 and rows.most_steps == 1:  # no one shard has the whole objective
            with np.errstate(invalid="ignore", over="ignore"):
                tol, statistics = optimizer.rules.tol, outcome.state.statistics
                progress = after_step(np, self.progress, step, statistics, tol, optimizer.hard)
            history = np.stack(progress.history, axis=-1)[:, None]
        histories = [
            np.concatenate([old, new[:count]]) if count else old
            for old, new, count in zip(self.histories, history, taken.tolist(), strict=True)
        ]
        return Runs(optimizer, Iterate(outcome.state, memory, progress), histories)

    def smoothed(self, rows: Rows, count: int, steps: int = 1) -> "Runs":
        """A fresh start after up to so many steps under a prior, whatever the objective is."""
        model, runs = self.optimizer.binding.starting_numeric, self
        rules = Rules(np.float64(1), np.float64(_ROUGHLY), np.bool_(steps > 2), np.False_)
        step, left = partial(Runs.after, rows=rows, model=model, rules=rules), _first(count, rows)
        if not model.is_conjugate:  # a Newton step must beat the objective under that prior
            runs = step(Runs.at(self.optimizer, self.best), allowances=left, e_step_only=np.True_)
        until = runs.iterations + steps * left
        while left.any():
            runs = step(runs, allowances=left * (until - runs.iterations))
            left = left * (runs.iterations < until) * ~has_stopped(runs.progress, rules.may_stop)
        return Runs.at(self.optimizer, runs.best)


def _for_every_run(state: State, rows: Rows) -> State:
    count = runs_per_call(rows)
    stacked: State = jax.tree.map(lambda value: np.asarray(value)[None].repeat(count, 0), state)
    return stacked


def _first(count: int, rows: Rows) -> Integers:
    """An allowance of one step for so many of the runs."""
    return (np.arange(runs_per_call(rows)) < count).astype(int)


def started(optimizer: Optimizer, start: Start, count: int = 1) -> Runs:
    """So many runs after their first E step, and after any steps that the start asks for."""
    states = _for_every_run(unscored(optimizer.binding, start.params), start.rows)
    blank = Runs.at(optimizer, states)
    scored = blank.after(start.rows, _first(count, start.rows), e_step_only=np.True_)
    progress = scored.progress._replace(rejected=blank.progress.rejected)
    current = Runs.at(optimizer, scored.current.state).current._replace(progress=progress)
    runs = Runs(optimizer, current, [history[-1:] for history in scored.histories])
    return runs.smoothed(start.rows, count, start.steps) if start.steps else runs


def to_the_end(runs: Runs, rows: Rows, report: Callable[[int], object] = int) -> Trajectory:
    """Of the first run."""
    return runs.extended(rows, runs.optimizer.max_iter * _first(1, rows), report).trajectory(0)


def continued(optimizer: Optimizer, state: State, rows: Rows) -> Trajectory:
    return to_the_end(Runs.at(optimizer, _for_every_run(state, rows)), rows)
