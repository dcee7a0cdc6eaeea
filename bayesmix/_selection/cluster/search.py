"""Fitting candidates: each shape of cluster at k = 1, 2, 3 and so on, while it might win."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.em import fit as em
from bayesmix._engine.local import LocalSource
from bayesmix._engine.threads import parallel_map
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.student.family import StudentT
from bayesmix._model.bind import for_model, starting_sample
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import max_components, with_blocks
from bayesmix._results.fit import Fit
from bayesmix._selection.criteria import Candidate, Scorer
from bayesmix._selection.padding import paddings, row_cost

# All of these were set by hand. Each trades the search's time against missing a better model.
# Few searches pass the first of these, and none passes the second unasked.
_USUAL_K, MOST_K = 8, 20
_ROWS_PER_CLUSTER = 8
_FEWEST_ROWS, _MOST_ROWS = 1000, 5000
_SLOW_PASS = 5e6  # nanoseconds
_STARTS, _TOL = 9, 0.02
# A shape is given up after so many k without a gain, or if it trails by so many recent gains.
_PATIENCE, _HORIZON = 2, 5

UNTIED = {"tied_diag": "diag", "tied": "full"}


class Shape(NamedTuple):
    """Of the clusters, in the measured columns."""

    covariance: str = "diag"
    heavy_tails: bool = False


class Trial(NamedTuple):
    shape: Shape
    candidate: Candidate  # whose `pointwise` are its own rows' log densities

    @property
    def k(self) -> int:
        return self.candidate.k

    @property
    def bic(self) -> float:
        return self.candidate.value

    @property
    def icl(self) -> float:
        fit = self.candidate.result
        return self.bic + (fit.icl - fit.bic) if isinstance(fit, Fit) else math.nan

    def score(self, criterion: str) -> float:
        return self.bic if criterion == "bic" else self.icl

    @property
    def is_sound(self) -> bool:
        return not self.candidate.collapsed and math.isfinite(self.icl)


def searched_rows(source: LocalSource, seed: int) -> LocalSource:
    """A sample, where there are more rows than a search has time for."""
    rows = source.data.counted()
    widest = _with_shape(source.binding.declared, _first_shapes(source)[-1])
    k = max(max_components(widest), _USUAL_K)
    affordable = _SLOW_PASS / row_cost(for_model(source.binding, widest, rows), k, len(rows))
    count = max(int(np.clip(affordable, _FEWEST_ROWS, _MOST_ROWS)), _ROWS_PER_CLUSTER * k)
    if len(rows) <= 1.2 * count:
        return source
    chosen = np.random.default_rng([seed, 10]).choice(len(rows), count, replace=False)
    some = starting_sample(rows, np.sort(chosen))
    return LocalSource.of(for_model(source.binding, source.binding.declared, some), some)


def search(
    source: LocalSource, k: int | None, seed: int, done: Callable[[], object]
) -> list[Trial]:
    """Gaussian clusters first. Then heavy tails, with the best of their structures."""
    fewest = max(len(source.binding.classes), 1)
    most = int(min(source.total_weight // _ROWS_PER_CLUSTER, source.binding.n_distinct))
    ks = range(k, k + 1) if k else range(fewest, max(min(most, MOST_K), fewest) + 1)
    settings = em.Settings("map", starts=_STARTS, tol=_TOL, seed=seed)
    trials: list[Trial] = []

    def try_each_k(shapes: list[Shape]) -> None:
        models = [_with_shape(source.binding.declared, shape) for shape in shapes]
        each = Scorer.for_each(source, models, [], "bic", settings)
        scorers, padded = dict(zip(shapes, each, strict=True)), _paddings(each[-1].whole, ks)
        for k in ks:
            trials.extend(parallel_map(partial(_trial, k, padded[k], done), list(scorers.items())))
            scorers = {shape: own for shape, own in scorers.items() if _may_gain(shape, trials)}

    try_each_k(_first_shapes(source))
    if not _n_measured(source):
        return trials
    best = min(trials, key=lambda trial: (not trial.is_sound, trial.icl)).shape.covariance
    twins = next(pair for pair in UNTIED.items() if best in pair)
    tried = {trial.shape.covariance for trial in trials}
    try_each_k([Shape(name, heavy_tails=True) for name in twins if name in tried])
    return trials


def _with_shape(model: Mixture, shape: Shape) -> Mixture:
    first, *rest = model.blocks
    if not isinstance(first, Measurements):
        return model
    family = StudentT if shape.heavy_tails else Gaussian
    block = family(first.columns, covariance=shape.covariance, log=first.log, zeros=first.zeros)
    return with_blocks(model, [block, *rest])


def _n_measured(source: LocalSource) -> int:
    first = source.binding.declared.blocks[0]
    return len(first.columns) if isinstance(first, Measurements) else 0


def _first_shapes(source: LocalSource) -> list[Shape]:
    """From the simplest. A covariance matrix is tried only if there are enough rows for it."""
    size, n_rows = _n_measured(source), min(source.total_weight, _MOST_ROWS)
    allowed = {
        "tied_diag": size > 0,
        "diag": True,
        "tied": 1 < size <= min(n_rows / 3, 100),
        "full": 1 < size <= min(n_rows / 3, math.sqrt(2 * n_rows), 50),
    }
    return [Shape(name) for name, is_allowed in allowed.items() if is_allowed]


def _paddings(widest: LocalSource, ks: range) -> dict[int, int]:
    """The usual values of k don't pay for those that will seldom be reached."""
    usual, rare = [k for k in ks if k <= _USUAL_K], [k for k in ks if k > _USUAL_K]
    fits_of_each = _STARTS / em.DEFAULT_STARTS
    return paddings(widest, usual, fits_of_each) | paddings(widest, rare, fits_of_each)


def _trial(k: int, padded_k: int, done: Callable[[], object], task: tuple[Shape, Scorer]) -> Trial:
    shape, scorer = task
    candidate, rows = scorer.padded_to(padded_k).score(k), scorer.whole.data.counted()
    done()
    if candidate.result is not None:
        densities = replace(candidate.result._ensemble, padded_k=padded_k).log_density(rows)
        candidate = replace(candidate, pointwise=densities, frequencies=rows.frequencies)
    return Trial(shape, candidate)


def _may_gain(shape: Shape, trials: Sequence[Trial]) -> bool:
    """ICL may rise on the way to its best k, so BIC's gains also count, while they are large."""
    own = [trial for trial in trials if trial.shape == shape]
    if len(own) <= _PATIENCE:
        return True
    scores = np.array([(t.icl, t.bic) if t.is_sound else (np.inf, np.inf) for t in own])
    before, lately = scores[:-_PATIENCE].min(axis=0), scores[-_PATIENCE:].min(axis=0)
    if not (lately < before).any():
        return False
    best = np.min([(trial.icl, trial.bic) for trial in trials if trial.is_sound], axis=0)
    pace = (before - lately).max() / _PATIENCE
    return bool(lately[0] - _HORIZON * pace < best[0] or lately[1] <= best[1])
