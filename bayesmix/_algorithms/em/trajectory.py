"""Running EM from one start, and judging where it has got to."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.anderson import Memory, Reach, blank_memory
from bayesmix._algorithms.em.loop import Record, iterate
from bayesmix._algorithms.em.stopping import (
    LEAST_SLOWNESS,
    WINDOW,
    default_tol,
    has_converged,
    is_progress,
)
from bayesmix._algorithms.init import Start, unscored
from bayesmix._engine.rows import Rows, Steps, run_steps
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, Statistics
from bayesmix._model.structure import distributions, favours_empty
from bayesmix._types import Flags, Floats


class Degeneracy(NamedTuple):
    """In order of gravity, so that sounder trajectories sort first."""

    not_finite: bool
    collapsed: bool
    empty: bool


class _Underway(NamedTuple):
    """Where the passes are, which after a leap may be worse than where they have been."""

    state: State
    recent: Floats  # objectives since the latest leap
    memory: Memory


@dataclass(frozen=True)
class Trajectory:
    """EM's progress from one start. If it has run off to infinity, `state` is from just before."""

    state: State
    history: Floats  # log-likelihood, objective and bound: at the start, then after each pass
    converged: bool = False
    fall: float = 0.0  # the largest drop in the objective that rounding does not explain
    reach: Reach = field(default_factory=Reach)
    underway: _Underway | None = None

    @property
    def params(self) -> Params:
        return self.state.params

    @property
    def statistics(self) -> Statistics:
        return self.state.statistics

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def objective(self) -> float:
        return float(self.history[-1, 1])

    def resumed(self, model: NumericModel) -> _Underway:
        recent = np.append(np.full(WINDOW - 1, np.nan), self.history[-1, 1])
        return self.underway or _Underway(
            self.state, recent, blank_memory(model, self.state, self.reach)
        )

    def paused(self) -> "Trajectory":
        """Without the memory that a leap needs, which many starts together could not afford."""
        return replace(self, underway=None)


def from_state(state: State) -> Trajectory:
    return Trajectory(state, np.full((1, 3), np.nan))


@dataclass(frozen=True)
class Optimizer:
    """EM's settings for one model."""

    binding: Binding
    use_prior: bool
    hard: bool
    max_iter: int
    tol: float
    row_weight: float  # what counts as one row, if the frequencies are fractions

    def _run(self, rows: Rows, underway: _Underway, steps: int, **overrides: Any) -> Steps:
        settings: dict[str, Any] = underway._asdict() | {
            "model": self.binding.numeric,
            "e_step_only": np.False_,
            "may_leap": np.bool_(self.tol > 0 and not self.hard),
            "prior_weight": np.float64(self.use_prior),
            "tol": np.float64(self.tol),
        }
        return run_steps(rows, partial(iterate, **settings | overrides, hard=self.hard), steps)

    def _fit(self, statistics: Statistics) -> Floats:
        return np.asarray(statistics.classified if self.hard else statistics.log_likelihood)

    def begin(self, start: Start) -> Trajectory:
        """Take the first E step."""
        blank = from_state(unscored(self.binding, start.params))
        ran = self._run(start.rows, blank.resumed(self.binding.numeric), 1, e_step_only=np.True_)
        objective = self._fit(ran.state.statistics) + Record(*ran.shared[0]).log_prior
        return Trajectory(ran.state, np.array([[ran.summed[0, 0], objective, np.nan]]))

    def begin_smoothed(self, start: Start, rows: Rows) -> Trajectory:
        """From a guess at the rows' components, under a prior whatever the objective is."""
        smooth = {"model": self.binding.starting_numeric, "prior_weight": np.float64(1)}
        trajectory = self.begin(start)
        # At first, missing cells are expected to lie in the middle of the table.
        passes = [start.rows, start.rows, rows] if any(self.binding.most_missing) else [rows]
        for some_rows in passes:
            trajectory = from_state(
                self._run(some_rows, trajectory.resumed(self.binding.numeric), 1, **smooth).state
            )
        return trajectory

    def finished(self, trajectory: Trajectory) -> bool:
        stopped = self.tol > 0 and (trajectory.converged or trajectory.fall > 0)
        not_finite = trajectory.iterations > 0 and not np.isfinite(trajectory.objective)
        return stopped or not_finite or trajectory.iterations >= self.max_iter

    def extend(
        self, rows: Rows, trajectory: Trajectory, until: int, report: Callable[[int], object] = int
    ) -> Trajectory:
        while not self.finished(trajectory) and trajectory.iterations < until:
            underway = trajectory.resumed(self.binding.numeric)
            ran = self._run(rows, underway, min(until, self.max_iter) - trajectory.iterations)
            trajectory = self._recorded(trajectory, underway, ran)
            report(ran.taken)
        return trajectory

    @np.errstate(invalid="ignore", over="ignore")  # a collapsing start runs off to infinity
    def _recorded(self, trajectory: Trajectory, before: _Underway, ran: Steps) -> Trajectory:
        """A leap that fails repeats the row before it, and one that pays is its own bound."""
        prior, gain, magnitude, to_beat = Record(*ran.shared.T)
        fits, is_leap = ran.summed[:, int(self.hard)], to_beat > -np.inf
        failed = is_leap & ~is_progress(fits + prior, to_beat)
        earlier = [*trajectory.history[-1, :2], self._fit(trajectory.statistics)]
        rows = np.vstack([earlier, np.column_stack([ran.summed[:, 0], fits + prior, fits])])
        rows = rows[
            np.maximum.accumulate(np.append(0, np.where(failed, 0, np.arange(1, len(rows)))))
        ]
        log_likelihood, objective, fit = rows.T
        bound = np.where(is_leap, objective[1:], fit[:-1] + gain + prior)

        drops = -np.diff(objective)
        fall = drops[drops > 1e-10 * (magnitude + np.abs(objective[1:]) + 1)].max(
            initial=trajectory.fall
        )
        recent = np.append(before.recent, objective[1:])
        recent[: WINDOW + np.flatnonzero(is_leap).max(initial=-WINDOW)] = np.nan
        slowness = max(ran.memory.reach.proven, LEAST_SLOWNESS)
        tol = self.tol or default_tol(ran.memory.kept.statistics.counts.sum())
        settled = has_converged(recent[-WINDOW:], tol, magnitude[-1], slowness)
        return Trajectory(
            ran.memory.kept if failed[-1] or not np.isfinite(objective[-1]) else ran.state,
            np.vstack(
                [trajectory.history, np.column_stack([log_likelihood[1:], objective[1:], bound])]
            ),
            converged=bool(settled and fall == 0),
            fall=fall,
            reach=ran.memory.reach,
            underway=_Underway(ran.state, recent[-WINDOW:], ran.memory),
        )

    def sizes(self, trajectory: Trajectory) -> Floats:
        return np.asarray(trajectory.statistics.counts / self.row_weight)

    def empty(self, trajectory: Trajectory) -> Flags:
        expected = self.binding.numeric.active
        if favours_empty(self.binding.declared):
            return np.zeros(len(expected), bool)
        return np.asarray(expected & (trajectory.statistics.counts < 0.5 * self.row_weight))

    def collapsed(self, trajectory: Trajectory) -> Flags:
        """(k, columns)"""
        rows = self.sizes(trajectory)
        flags = self.binding.collapsed(
            trajectory.params, np.where(rows > 1e-6, rows, 0), self.use_prior
        )
        if not self.use_prior:
            flags |= ((rows > 1e-6) & (rows <= self.binding.fewest_rows))[:, None]
        return np.asarray(flags)

    def score(self, trajectory: Trajectory) -> float:
        """What starts are compared by: a mode's height and, under a prior, its width as well.

        A density over covariances peaks wherever one is small. By height alone, a narrow
        component of five rows, which holds next to no posterior mass, would beat a real cluster.
        """
        if not self.use_prior or not np.isfinite(trajectory.objective):
            return float(np.nan_to_num(trajectory.objective))
        parts = zip(distributions(self.binding.model), trajectory.params.blocks, strict=True)
        width = sum(block.log_mode_volume(own) for block, own in parts)
        return trajectory.objective + float(np.where(self.binding.numeric.active, width, 0.0).sum())

    def degeneracy(self, trajectory: Trajectory) -> Degeneracy:
        if not np.isfinite(trajectory.objective):
            return Degeneracy(True, True, True)
        # Above a prior's floor, the objective is a fair judge of a collapse.
        unbounded = ~(self.binding.bounded & self.use_prior)
        collapsed = self.collapsed(trajectory)[:, unbounded].any()
        return Degeneracy(False, bool(collapsed), bool(self.empty(trajectory).any()))
