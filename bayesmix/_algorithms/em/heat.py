"""Running EM from a few starts side by side, as in one heat of a race.

On a small table a call from Python costs as much as dozens of steps, so many starts share one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from bayesmix._algorithms.em.anderson import Memory, blank_memory, first_reach
from bayesmix._algorithms.em.loop import Underway, iterate
from bayesmix._algorithms.em.standing import Standing, fit_of, has_stopped, judged, unknown
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.init import Start, unscored
from bayesmix._engine.rows import LocalRows, Rows, run_steps
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import State, member
from bayesmix._types import Flags, Floats, Integers

_MOST_LANES = 18
_COST_OF_A_HEAT = 2000  # nanoseconds for a row, over all the lanes
_NOTHING_YET = np.full((1, 3), np.nan)


def count_lanes(rows: Rows) -> int:
    """It depends on the shape alone, so that any number of starts share a program."""
    if not (rows.shape.is_small and isinstance(rows, LocalRows) and len(rows.shards) == 1):
        return 1
    return min(max(_COST_OF_A_HEAT // rows.shape.row_cost, 1), _MOST_LANES)


@dataclass(frozen=True)
class Heat:
    """Each array has a leading axis of lanes, one for each start."""

    optimizer: Optimizer
    state: State  # after the latest pass
    memory: Memory
    standing: Standing
    histories: Sequence[Floats]

    @staticmethod
    def at(optimizer: Optimizer, states: State) -> "Heat":
        count = len(states.statistics.counts)
        memory = blank_memory(optimizer.binding.numeric, states, first_reach(count))
        standing = unknown(fit_of(states.statistics, optimizer.hard))
        return Heat(optimizer, states, memory, standing, [_NOTHING_YET] * count)

    @cached_property
    def best(self) -> State:
        """If a start has run off to infinity, its state from just before."""
        if not (overshot := self.standing.overshot).any():
            return self.state
        best: State = jax.tree.map(
            lambda kept, new: np.where(overshot, kept.T, new.T).T, self.memory.kept, self.state
        )
        return best

    @cached_property
    def iterations(self) -> Integers:
        return np.array([len(history) - 1 for history in self.histories])

    @cached_property
    def finished(self) -> Flags:
        stopped = has_stopped(self.standing, self.optimizer.rules.may_stop)
        return np.asarray(stopped | (self.iterations >= self.optimizer.max_iter))

    def trajectory(self, lane: int) -> Trajectory:
        converged, fall = self.standing.converged[lane], self.standing.fall[lane]
        state = jax.tree.map(np.array, member(self.best, lane))
        return Trajectory(state, self.histories[lane], bool(converged), float(fall))

    def paused(self) -> "Heat":
        """Without the memory that a leap needs, which many large models could not afford."""
        if len(self.histories) > 1:
            return self
        blank = blank_memory(self.optimizer.binding.numeric, self.best, self.memory.reach)
        empty = np.broadcast_to(np.nan, blank.images.shape)
        return replace(self, state=self.best, memory=blank._replace(images=empty, residuals=empty))

    def extended(
        self, rows: Rows, until: Integers, report: Callable[[int], object] = int
    ) -> "Heat":
        """Until each lane is finished, or has so many iterations."""
        heat, until = self, np.minimum(until, self.optimizer.max_iter)
        while (allowances := np.where(heat.finished, 0, until - heat.iterations)).max() > 0:
            heat, before = heat.after(rows, allowances), heat
            report(int((heat.iterations - before.iterations).sum()))
        return heat

    def after(self, rows: Rows, allowances: Integers, **overrides: Any) -> "Heat":
        """One call further on."""
        optimizer = self.optimizer
        settings: dict[str, Any] = {
            "model": optimizer.binding.numeric,
            "underway": Underway(self.state, self.memory, self.standing),
            "rules": optimizer.rules,
            "allowances": allowances,
            "e_step_only": np.False_,
            "hard": optimizer.hard,
        }
        if len(allowances) > 1:
            assert isinstance(rows, LocalRows)
            rows = rows.for_starts(len(allowances))
        outcome = run_steps(rows, partial(iterate, **settings | overrides), allowances.max())
        (_, memory, standing), taken, history, step = outcome.memory
        if len(allowances) == 1 and rows.most_steps == 1:  # no one shard could judge the pass
            with np.errstate(invalid="ignore", over="ignore"):
                rules, statistics = optimizer.rules, outcome.state.statistics
                standing = judged(np, self.standing, step, statistics, rules.tol, optimizer.hard)
            history = np.stack(standing.history, axis=-1)[:, None]
        histories = [
            np.concatenate([old, new[:count]]) if count else old
            for old, new, count in zip(self.histories, history, taken.tolist(), strict=True)
        ]
        return Heat(optimizer, outcome.state, memory, standing, histories)


def _in_every_lane(state: State, rows: Rows) -> State:
    lanes = count_lanes(rows)
    stacked: State = jax.tree.map(lambda value: np.asarray(value)[None].repeat(lanes, 0), state)
    return stacked


def _first_lanes(count: int, rows: Rows) -> Integers:
    return (np.arange(count_lanes(rows)) < count).astype(int)


def begun(optimizer: Optimizer, start: Start, count: int = 1) -> Heat:
    """After the first E step, in so many lanes."""
    blank = Heat.at(
        optimizer, _in_every_lane(unscored(optimizer.binding, start.params), start.rows)
    )
    heat = blank.after(start.rows, _first_lanes(count, start.rows), e_step_only=np.True_)
    standing = heat.standing._replace(overshot=blank.standing.overshot)
    histories = [history[-1:] for history in heat.histories]
    return replace(Heat.at(optimizer, heat.state), standing=standing, histories=histories)


def smoothed(optimizer: Optimizer, start: Start, rows: Rows, count: int) -> Heat:
    """From guesses at the rows' components, under a prior whatever the objective is."""
    model: NumericModel = optimizer.binding.starting_numeric
    rules, heat = (
        optimizer.rules._replace(prior_weight=np.float64(1)),
        begun(optimizer, start, count),
    )
    # At first, missing cells are expected to lie in the middle of the table.
    for some in [start.rows, start.rows, rows] if any(optimizer.binding.most_missing) else [rows]:
        heat = heat.after(some, _first_lanes(count, rows), model=model, rules=rules)
        heat = Heat.at(optimizer, heat.state)
    return heat


def to_the_end(heat: Heat, rows: Rows, report: Callable[[int], object] = int) -> Trajectory:
    """Of the first lane."""
    return heat.extended(rows, heat.optimizer.max_iter * _first_lanes(1, rows), report).trajectory(
        0
    )


def continued(optimizer: Optimizer, state: State, rows: Rows) -> Trajectory:
    return to_the_end(Heat.at(optimizer, _in_every_lane(state, rows)), rows)
