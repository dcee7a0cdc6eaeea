"""Running EM from one start, and choosing among many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.loop import WINDOW, has_settled, iterate
from bayesmix._algorithms.starts import Geometry, guess
from bayesmix._data.encoding import Encoded
from bayesmix._engine.data_pass import Totals, no_totals
from bayesmix._engine.rows import LocalRows, Rows, Steps, run_steps
from bayesmix._engine.shards import Shape
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params
from bayesmix._model.structure import distributions, favours_empty, max_components
from bayesmix._types import Flags, Floats

DEFAULT_TOL = 1e-7
# A start stays in the race while its present pace, kept up this long, would put it ahead.
_HORIZON = 50
_TIE = 0.005
_DEAR = 1e6  # nanoseconds for a pass


class Flaws(NamedTuple):
    """In order of gravity, so that sounder climbs sort first."""

    broken: bool
    collapsed: bool
    empty: bool


@dataclass(frozen=True)
class Climb:
    """EM's progress from one start."""

    params: Params
    totals: Totals
    history: Floats  # log-likelihood, objective and bound: at the start, then each iteration
    converged: bool = False
    others_collapsed: bool = False  # whether starts were set aside for that, in its race
    fall: float = 0.0  # the largest drop in the objective that rounding does not explain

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
class Ascent:
    """EM's settings for one model."""

    binding: Binding
    use_prior: bool
    hard: bool
    max_iter: int
    tol: float
    row_weight: float  # what counts as one row, if the frequencies are fractions

    def _run(self, rows: Rows, climb: Climb, steps: int, **overrides: Any) -> Steps:
        settings: dict[str, Any] = {
            "kernel": self.binding.kernel,
            "params": climb.params,
            "totals": climb.totals,
            "recent": climb.recent,
            "fresh": np.False_,
            "strength": np.float64(self.use_prior),
            "tol": np.float64(self.tol),
        }
        return run_steps(rows, partial(iterate, **settings | overrides, hard=self.hard), steps)

    def _blank(self, params: Params) -> Climb:
        totals = no_totals(self.binding.kernel.densities, self.binding.slots)
        return Climb(params, totals, np.empty((0, 3)))

    def _fit(self, totals: Totals) -> Floats:
        return np.asarray(totals.classified if self.hard else totals.log_likelihood)

    def begin(self, rows: Rows, params: Params) -> Climb:
        """Take the E step at `params`."""
        blank = self._blank(params)
        return self._recorded(blank, self._run(rows, blank, 1, fresh=np.True_))

    def begin_from_guess(self, rows: Rows, labelled: Rows) -> Climb:
        """Take the E step at smoothed estimates from rows that are pinned to components."""
        smooth = {"kernel": self.binding.starting_kernel, "strength": np.float64(1)}
        climb = self.begin(labelled, self.binding.initial)
        # At first, missing cells are expected to lie in the middle of the table.
        for source in [labelled] * 2 * any(self.binding.holes) + [rows]:
            ran = self._run(source, climb, 1, **smooth)
            climb = Climb(ran.params, ran.totals, np.full((1, 3), np.nan))
        return climb

    def finished(self, climb: Climb) -> bool:
        stopped = self.tol > 0 and (climb.converged or climb.fall > 0)
        broken = climb.iterations > 0 and not np.isfinite(climb.objective)
        return stopped or broken or climb.iterations >= self.max_iter

    def extend(
        self, rows: Rows, climb: Climb, until: int, report: Callable[[int], object] = int
    ) -> Climb:
        while not self.finished(climb) and climb.iterations < until:
            ran = self._run(rows, climb, min(until, self.max_iter) - climb.iterations)
            climb = self._recorded(climb, ran)
            report(ran.taken)
        return climb

    @np.errstate(invalid="ignore", over="ignore")  # a collapsing start runs off to infinity
    def _recorded(self, climb: Climb, ran: Steps) -> Climb:
        prior, gain, magnitude = ran.shared.T
        fit = np.append(self._fit(climb.totals), ran.summed[:, int(self.hard)])
        new = np.column_stack([ran.summed[:, 0], fit[1:] + prior, fit[:-1] + gain + prior])
        drops = np.append(climb.recent[-1], new[:-1, 1]) - new[:, 1]
        real = drops[drops > 1e-10 * (magnitude + np.abs(new[:, 1]) + 1)]
        climb = Climb(
            ran.params,
            ran.totals,
            np.vstack([climb.history, new]),
            fall=real.max(initial=climb.fall),
        )
        settled = has_settled(climb.recent, self.tol or DEFAULT_TOL, magnitude[-1])
        return replace(climb, converged=bool(settled and climb.fall == 0))

    def empty(self, climb: Climb) -> Flags:
        expected = self.binding.kernel.active & (not favours_empty(self.binding.declared))
        return np.asarray(expected & (climb.totals.counts < 0.5 * self.row_weight))

    def collapsed(self, climb: Climb) -> Flags:
        """(k, columns)"""
        rows = climb.totals.counts / self.row_weight
        flags = self.binding.collapsed(climb.params, np.where(rows > 1e-6, rows, 0))
        if not self.use_prior:
            least = max(block.fewest_rows for block in distributions(self.binding.declared))
            flags |= ((rows > 1e-6) & (rows <= least))[:, None]
        return np.asarray(flags)

    def merit(self, climb: Climb) -> float:
        """What starts are compared by: a mode's height and, under a prior, its width as well.

        A density over covariances peaks wherever one is small. By height alone, a narrow
        component of five rows, which holds next to no posterior mass, would beat a real cluster.
        """
        if not self.use_prior or not np.isfinite(climb.objective):
            return float(np.nan_to_num(climb.objective))
        parts = zip(distributions(self.binding.declared), climb.params.blocks, strict=True)
        width = sum(block.log_mode_volume(own) for block, own in parts)
        return climb.objective + float(np.sum(width * self.binding.kernel.active))

    def flaws(self, climb: Climb) -> Flaws:
        if not np.isfinite(climb.objective):
            return Flaws(True, True, True)
        return Flaws(False, bool(self.collapsed(climb).any()), bool(self.empty(climb).any()))


class _Entry(NamedTuple):
    flaws: Flaws
    merit: float
    climb: Climb

    @property
    def prospect(self) -> float:
        return float(self.merit + _HORIZON * (self.climb.objective - self.climb.history[-2, 1]))


def race(
    ascent: Ascent, shape: Shape, method: str | None, starts: int, seed: int, sample: Encoded
) -> list[Climb]:
    """Climb from every start for as long as it might win. The best sound one comes first."""
    binding, geometry = ascent.binding, Geometry(ascent.binding, sample)
    rows = LocalRows.of(binding, sample, shape)
    first_round = int(np.clip(2e7 / rows.cost, 3, 10))

    def launch(number: int) -> _Entry:
        labelled = rows.annotated(
            guess(geometry, method, seed, number, max_components(binding.model))
        )
        return advance(ascent.begin_from_guess(rows, labelled))

    def advance(climb: Climb) -> _Entry:
        climb = ascent.extend(rows, climb, max(4 * climb.iterations, first_round))
        return _Entry(ascent.flaws(climb), ascent.merit(climb), climb)

    field = parallel_map(launch, range(starts))
    while True:
        field.sort(key=lambda entry: (entry.flaws, -entry.merit))
        # Where passes are dear, three starts that agree on the best settle the matter.
        settled = rows.cost > _DEAR and len(field) > 2 and abs(field[0].merit - field[2].merit) < 1
        running = [
            place
            for place, entry in enumerate(field)
            if entry.flaws == field[0].flaws
            and not ascent.finished(entry.climb)
            and (place == 0 or (not settled and entry.prospect > field[0].merit + _TIE))
        ]
        if not running:
            others = any(entry.flaws > field[0].flaws and entry.flaws.collapsed for entry in field)
            return [replace(entry.climb, others_collapsed=others) for entry in field]
        advanced = parallel_map(advance, [field[place].climb for place in running])
        for place, entry in zip(running, advanced, strict=True):
            field[place] = entry
