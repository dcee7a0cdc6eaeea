"""Where EM has got to from one start, and how starts are compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.em.progress import Rules
from bayesmix._algorithms.em.stopping import default_tol
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params, State, Statistics, member, stack
from bayesmix._model.structure import favours_empty
from bayesmix._types import Flags, Floats


class Degeneracy(NamedTuple):
    """In order of gravity, so that sounder trajectories sort first."""

    not_finite: bool
    collapsed: bool
    empty: bool


@dataclass(frozen=True)
class Trajectory:
    """EM's progress from one start. If it has run off to infinity, `state` is from just before."""

    state: State
    history: Floats  # log-likelihood, objective and bound: at the start, then after each pass
    converged: bool
    decrease: float  # the largest in the objective that rounding does not explain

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


@dataclass(frozen=True)
class Optimizer:
    """EM's settings for one model. Its methods take one state, or stacked ones."""

    binding: Binding
    use_prior: bool
    hard: bool
    max_iter: int
    tol: float
    total_weight: float
    row_weight: float  # what counts as one row, if the frequencies are fractions

    @cached_property
    def rules(self) -> Rules:
        return Rules(
            prior_weight=np.float64(self.use_prior),
            tol=np.float64(self.tol or default_tol(self.total_weight)),
            may_stop=np.bool_(self.tol > 0),
            may_extrapolate=np.bool_(self.tol > 0 and not self.hard),
        )

    def sizes(self, state: State) -> Floats:
        return np.asarray(state.statistics.counts / self.row_weight)

    def empty(self, state: State) -> Flags:
        is_flaw = not favours_empty(self.binding.declared)
        return np.asarray(is_flaw & self.binding.numeric.free & (self.sizes(state) < 0.5))

    def collapsed(self, state: State) -> Flags:
        """(..., k, columns)"""
        sizes = self.binding.judged(self.sizes(state))
        rows = np.where(sizes > 1e-6, sizes, 0)
        used = state.params.per_component(lambda value: value[rows > 0])
        flags = np.zeros((*rows.shape, len(self.binding.bounded)), bool)
        flags[rows > 0] = self.binding.collapsed(used, rows[rows > 0], self.use_prior)
        if not self.use_prior:
            flags |= ((rows > 0) & (rows <= self.binding.fewest_rows))[..., None]
        return flags

    def scores(self, states: State, objectives: Floats) -> Floats:
        """What starts are compared by: a mode's height and, under a prior, its width as well.

        A density over covariances peaks wherever one is small. By height alone, a narrow
        component of five rows, which holds next to no posterior mass, would beat a real cluster.
        """
        scores = np.nan_to_num(objectives, nan=-1e300)
        for n in np.flatnonzero(np.isfinite(objectives) & self.use_prior):
            parts = self.binding.checks(member(states.params, n))
            width = sum(check.log_mode_volume(own) for check, own in parts)
            scores[n] += np.where(self.binding.numeric.active, width, 0.0).sum()
        return scores

    def degeneracies(self, states: State, objectives: Floats) -> list[Degeneracy]:
        flags, is_finite = np.ones((len(objectives), 3), bool), np.isfinite(objectives)
        states = states if is_finite.all() else member(states, is_finite)
        # Above a prior's floor, the objective is a fair judge of a collapse.
        unbounded = ~(self.binding.bounded & self.use_prior)
        flags[is_finite, :2] = False
        if unbounded.any():
            flags[is_finite, 1] = self.collapsed(states)[..., unbounded].any(axis=(1, 2))
        flags[is_finite, 2] = self.empty(states).any(axis=1)
        return [Degeneracy(*own) for own in flags.tolist()]

    def degeneracy(self, trajectory: Trajectory) -> Degeneracy:
        return self.degeneracies(stack([trajectory.state]), np.array([trajectory.objective]))[0]
