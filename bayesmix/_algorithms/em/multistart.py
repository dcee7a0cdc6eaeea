"""EM from many starts, each run for only as long as it might win."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.em.trajectory import Degeneracy, Optimizer, Trajectory
from bayesmix._algorithms.starts import Geometry, guessed_start
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import Shape
from bayesmix._engine.threads import parallel_map
from bayesmix._model.structure import max_components

# A start goes on while its present pace, kept up this long, would put it ahead.
_HORIZON = 50
_TIE = 0.005
_SLOW_PASS = 1e6  # nanoseconds for a pass


class _Entry(NamedTuple):
    degeneracy: Degeneracy
    score: float
    trajectory: Trajectory

    @property
    def projected_score(self) -> float:
        return float(
            self.score + _HORIZON * (self.trajectory.objective - self.trajectory.history[-2, 1])
        )


def best_of_starts(
    optimizer: Optimizer, shape: Shape, method: str | None, starts: int, seed: int, sample: Encoded
) -> list[Trajectory]:
    """The trajectory from each start. The best that is not degenerate comes first."""
    binding, geometry = optimizer.binding, Geometry(optimizer.binding, sample)
    rows = LocalRows.of(binding, sample, shape).on_device()
    first_round = int(np.clip(2e7 / rows.cost, 3, 10))

    def begin(number: int) -> _Entry:
        start = guessed_start(geometry, rows, method, seed, number, max_components(binding.model))
        return advance(optimizer.begin_smoothed(start, rows))

    def advance(trajectory: Trajectory) -> _Entry:
        trajectory = optimizer.extend(rows, trajectory, max(4 * trajectory.iterations, first_round))
        return _Entry(optimizer.degeneracy(trajectory), optimizer.score(trajectory), trajectory)

    ranked = parallel_map(begin, range(starts))
    while True:
        ranked.sort(key=lambda entry: (entry.degeneracy, -entry.score))
        # Where passes are slow, three starts that agree on the best settle the matter.
        settled = (
            rows.cost > _SLOW_PASS
            and len(ranked) > 2
            and abs(ranked[0].score - ranked[2].score) < 1
        )
        running = [
            place
            for place, entry in enumerate(ranked)
            if entry.degeneracy == ranked[0].degeneracy
            and not optimizer.finished(entry.trajectory)
            and (place == 0 or (not settled and entry.projected_score > ranked[0].score + _TIE))
        ]
        if not running:
            others = any(
                entry.degeneracy > ranked[0].degeneracy and entry.degeneracy.collapsed
                for entry in ranked
            )
            return [replace(entry.trajectory, others_collapsed=others) for entry in ranked]
        advanced = parallel_map(advance, [ranked[place].trajectory for place in running])
        for place, entry in zip(running, advanced, strict=True):
            ranked[place] = entry
