"""Running EM from one start, and judging where it has got to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.loop import iterate
from bayesmix._algorithms.em.stopping import DEFAULT_TOL, WINDOW, has_converged
from bayesmix._algorithms.init import Start, unscored
from bayesmix._engine.rows import Rows, Steps, run_steps
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params, State, Statistics
from bayesmix._model.structure import distributions, favours_empty
from bayesmix._types import Flags, Floats


class Degeneracy(NamedTuple):
    """In order of gravity, so that sounder trajectories sort first."""

    not_finite: bool
    collapsed: bool
    empty: bool


@dataclass(frozen=True)
class Trajectory:
    """EM's progress from one start."""

    state: State
    history: Floats  # log-likelihood, objective and bound: at the start, then each iteration
    converged: bool = False
    others_collapsed: bool = False  # whether starts were set aside for that, beside it
    fall: float = 0.0  # the largest drop in the objective that rounding does not explain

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

    @property
    def recent(self) -> Floats:
        return np.concatenate([np.full(WINDOW, np.nan), self.history[-WINDOW:, 1]])[-WINDOW:]


@dataclass(frozen=True)
class Optimizer:
    """EM's settings for one model."""

    binding: Binding
    use_prior: bool
    hard: bool
    max_iter: int
    tol: float
    row_weight: float  # what counts as one row, if the frequencies are fractions

    def _run(self, rows: Rows, trajectory: Trajectory, steps: int, **overrides: Any) -> Steps:
        settings: dict[str, Any] = {
            "model": self.binding.numeric,
            "state": trajectory.state,
            "recent": trajectory.recent,
            "e_step_only": np.False_,
            "prior_weight": np.float64(self.use_prior),
            "tol": np.float64(self.tol),
        }
        return run_steps(rows, partial(iterate, **settings | overrides, hard=self.hard), steps)

    def _fit(self, statistics: Statistics) -> Floats:
        return np.asarray(statistics.classified if self.hard else statistics.log_likelihood)

    def begin(self, start: Start) -> Trajectory:
        """Take the first E step."""
        blank = Trajectory(unscored(self.binding, start.params), np.empty((0, 3)))
        return self._recorded(blank, self._run(start.rows, blank, 1, e_step_only=np.True_))

    def begin_smoothed(self, start: Start, rows: Rows) -> Trajectory:
        """From a guess at the rows' components, under a prior whatever the objective is."""
        smooth = {"model": self.binding.starting_numeric, "prior_weight": np.float64(1)}
        trajectory = self.begin(start)
        # At first, missing cells are expected to lie in the middle of the table.
        passes = [start.rows, start.rows, rows] if any(self.binding.most_missing) else [rows]
        for some_rows in passes:
            trajectory = Trajectory(
                self._run(some_rows, trajectory, 1, **smooth).state, np.full((1, 3), np.nan)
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
            ran = self._run(rows, trajectory, min(until, self.max_iter) - trajectory.iterations)
            trajectory = self._recorded(trajectory, ran)
            report(ran.taken)
        return trajectory

    @np.errstate(invalid="ignore", over="ignore")  # a collapsing start runs off to infinity
    def _recorded(self, trajectory: Trajectory, ran: Steps) -> Trajectory:
        prior, gain, magnitude = ran.shared.T
        fit = np.append(self._fit(trajectory.statistics), ran.summed[:, 1 if self.hard else 0])
        new = np.column_stack([ran.summed[:, 0], fit[1:] + prior, fit[:-1] + gain + prior])
        drops = np.append(trajectory.recent[-1], new[:-1, 1]) - new[:, 1]
        real = drops[drops > 1e-10 * (magnitude + np.abs(new[:, 1]) + 1)]
        trajectory = Trajectory(
            ran.state,
            np.vstack([trajectory.history, new]),
            fall=real.max(initial=trajectory.fall),
        )
        settled = has_converged(trajectory.recent, self.tol or DEFAULT_TOL, magnitude[-1])
        return replace(trajectory, converged=bool(settled and trajectory.fall == 0))

    def empty(self, trajectory: Trajectory) -> Flags:
        expected = self.binding.numeric.active
        if favours_empty(self.binding.declared):
            return np.zeros(len(expected), bool)
        return np.asarray(expected & (trajectory.statistics.counts < 0.5 * self.row_weight))

    def collapsed(self, trajectory: Trajectory) -> Flags:
        """(k, columns)"""
        rows = trajectory.statistics.counts / self.row_weight
        flags = self.binding.collapsed(trajectory.params, np.where(rows > 1e-6, rows, 0))
        if not self.use_prior:
            least = max(block.fewest_rows for block in distributions(self.binding.declared))
            flags |= ((rows > 1e-6) & (rows <= least))[:, None]
        return np.asarray(flags)

    def score(self, trajectory: Trajectory) -> float:
        """What starts are compared by: a mode's height and, under a prior, its width as well.

        A density over covariances peaks wherever one is small. By height alone, a narrow
        component of five rows, which holds next to no posterior mass, would beat a real cluster.
        """
        if not self.use_prior or not np.isfinite(trajectory.objective):
            return float(np.nan_to_num(trajectory.objective))
        parts = zip(distributions(self.binding.declared), trajectory.params.blocks, strict=True)
        width = sum(block.log_mode_volume(own) for block, own in parts)
        return trajectory.objective + float(np.where(self.binding.numeric.active, width, 0.0).sum())

    def degeneracy(self, trajectory: Trajectory) -> Degeneracy:
        if not np.isfinite(trajectory.objective):
            return Degeneracy(True, True, True)
        return Degeneracy(
            False, bool(self.collapsed(trajectory).any()), bool(self.empty(trajectory).any())
        )
