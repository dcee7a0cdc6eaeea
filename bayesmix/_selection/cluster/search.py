"""Fitting candidates: each covariance structure at k = 1, 2, 3 and so on, while it might win.

The work is bounded, in rows, in candidates, and in the starts and steps of each. Measurements are
given Student's t throughout, so that outliers can't steer the search.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.split_merge import split_starts
from bayesmix._algorithms.starts import Geometry
from bayesmix._engine.local import LocalSource
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.threads import parallel_map
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._model.bind import for_model, starting_sample
from bayesmix._model.logit import Logit
from bayesmix._model.structure import max_components, with_k
from bayesmix._priors.distributions import Dirichlet
from bayesmix._selection.cluster.choice import USUAL_K, best_of, score
from bayesmix._selection.cluster.trials import Shape, Trial, fitted, with_shape
from bayesmix._selection.padding import row_cost
from bayesmix._types import Integers

# All of these were set by hand. Each trades the search's time against missing a better model.
MOST_K = 20
_FIRST_KS = USUAL_K + 1  # the last shows whether finer clusters exist
_ROWS_PER_CLUSTER = 8
_FEWEST_ROWS, _MOST_ROWS = 1000, 3000
_SLOW_PASS = 1.5e6  # nanoseconds
# Fresh starts, by their numbers. The first are k-means on scaled, whitened and a few columns, and
# the others are added as far as passes are quick.
_FRESH_STARTS = (0, 1, 5, 2, 4, 3, 7, 11, 8, 10, 6, 9)
# A shape is given up after so many k without a gain, or if it trails by so many recent gains.
_PATIENCE, _HORIZON = 2, 5
_CLEAR_CUT = 0.03  # overlap for each row, under which the search goes past `_FIRST_KS`


def searched_rows(source: LocalSource, seed: int) -> LocalSource:
    """A sample, where there are more rows than a search has time for. It has no covariates, so
    that they can't decide how many clusters there are (Nylund-Gibson and Masyn 2016)."""
    if isinstance(source.binding.declared.weights, Logit):
        plain, rows = (
            replace(source.binding.declared, weights=Dirichlet()),
            replace(source.data, covariates=()),
        )
        source = LocalSource.of(for_model(source.binding, plain, rows.counted()), rows)
    rows = source.data.counted()
    dearest = max(_shapes(source), key=lambda shape: "diag" not in shape.covariance)
    widest = with_shape(source.binding.declared, dearest)
    k = max(max_components(widest), _FIRST_KS)
    affordable = _SLOW_PASS / row_cost(for_model(source.binding, widest, rows), k, len(rows))
    count = max(int(np.clip(affordable, _FEWEST_ROWS, _MOST_ROWS)), _ROWS_PER_CLUSTER * k)
    if len(rows) <= 1.3 * count:
        return source
    chosen = np.random.default_rng([seed, 10]).choice(len(rows), count, replace=False)
    some = starting_sample(rows, np.sort(chosen))
    return LocalSource.of(for_model(source.binding, source.binding.declared, some), some)


def search(source: LocalSource, k: int | None, seed: int, bar: Any) -> Iterator[list[Trial]]:
    """All the candidates so far, after each k. The bar counts those that are given up as done."""
    as_fitted: list[Trial] = []
    trials: list[Trial] = []
    geometry = replace(Geometry.of(source.binding, source.sample), in_own_order=True)
    shapes = _shapes(source)
    stages, bar.total = _stages(source, k), 0
    for ks in stages:
        if trials and not _is_clear_cut(trials):
            return
        bar.total += len(shapes) * len(ks)
        lanes = parallel_map(partial(_Lane.of, source, geometry, seed, ks[-1]), shapes)
        for own in ks:
            before = [trial for trial in trials if trial.k == own - 1]
            splits = parallel_map(partial(_splits, geometry, seed, before), before)
            as_fitted += filter(
                None, parallel_map(partial(_Lane.trial, k=own, splits=splits), lanes)
            )
            trials = _with_doubts(as_fitted)
            yield trials
            going_on = [lane for lane in lanes if _may_gain(lane.shape, trials)]
            bar.update(len(lanes) + (len(lanes) - len(going_on)) * (ks[-1] - own))
            if not (lanes := going_on):
                return
        shapes = [lane.shape for lane in lanes]


def _stages(source: LocalSource, k: int | None) -> list[range]:
    """The values of k in each share a compiled program, and each costs as much as the largest."""
    fewest = k or max(len(source.binding.classes), 1)
    most = k or int(
        min(source.total_weight // _ROWS_PER_CLUSTER, source.binding.n_distinct, MOST_K)
    )
    ks = range(fewest, max(most, fewest) + 1)
    n_usual = max(_FIRST_KS + 1 - fewest, 3)
    return [own for own in (ks[:n_usual], ks[n_usual:]) if own]


@dataclass(frozen=True)
class _Lane:
    """The candidates of one shape."""

    shape: Shape
    source: LocalSource
    packed: LocalRows
    geometry: Geometry
    seed: int

    @staticmethod
    def of(source: LocalSource, geometry: Geometry, seed: int, most: int, shape: Shape) -> "_Lane":
        model, rows = with_shape(source.binding.declared, shape), source.sample
        binding = replace(for_model(source.binding, model, rows), padded_k=max(most, _FIRST_KS))
        own = LocalSource(binding, rows, rows)
        return _Lane(shape, own, LocalRows.of(binding, rows, own.shape).on_device(), geometry, seed)

    def trial(self, k: int, splits: Sequence["_Splits"]) -> Trial | None:
        """From fresh starts, and from splits of its own last fit and of the best of any shape."""
        affordable = int(np.clip(2 * _SLOW_PASS / self.packed.cost, 3, len(_FRESH_STARTS)))
        fresh = _FRESH_STARTS[: 1 if k == 1 else affordable if splits else None]
        starts = [*self.geometry.guesses(None, self.seed, k, fresh)]
        for shape, is_best, labels in splits:
            starts += labels[: affordable + 1 if shape == self.shape else 2 * is_best]
        binding = replace(self.source.binding, declared=with_k(self.source.binding.declared, k))
        return fitted(self.shape, binding, self.source.data, self.packed, starts)


class _Splits(NamedTuple):
    """Starts with one more cluster than a fit has."""

    shape: Shape
    is_best: bool
    labels: list[Integers]


def _splits(geometry: Geometry, seed: int, peers: Sequence[Trial], trial: Trial) -> _Splits:
    rng = np.random.default_rng([seed, 11, trial.k + 1])
    return _Splits(trial.shape, trial is best_of(peers), split_starts(rng, geometry, trial.z))


def _shapes(source: LocalSource) -> list[Shape]:
    """From the simplest. A covariance matrix is tried only if there are enough rows for it."""
    first, n_rows = source.binding.declared.blocks[0], min(source.total_weight, _MOST_ROWS)
    size = len(first.columns) if isinstance(first, Measurements) else 0
    allowed = {
        "tied_diag": size > 0,
        "tied": 1 < size <= min(n_rows / 3, 100),
        "diag": True,
        "full": 1 < size <= min(n_rows / 3, math.sqrt(2 * n_rows), 50),
    }
    return [Shape(name, size > 0) for name, is_allowed in allowed.items() if is_allowed]


def _with_doubts(trials: list[Trial]) -> list[Trial]:
    """A fit is also unsound if a collapse would gain more than its last cluster did, as the next k
    shows. That collapse is then the better optimum, and the sampler would find it."""
    own = {(trial.shape, trial.k): trial for trial in trials}

    def is_outdone(trial: Trial) -> bool:
        fewer, more = (own.get((trial.shape, trial.k + step)) for step in (-1, 1))
        if fewer is None or more is None or more.is_sound:
            return False
        return trial.bic - more.bic > max(fewer.bic - trial.bic, 0)

    return [trial._replace(is_sound=False) if is_outdone(trial) else trial for trial in trials]


def _may_gain(shape: Shape, trials: Sequence[Trial]) -> bool:
    """The score may rise on the way to its best k, so BIC's gains also count, while large."""
    own = [trial for trial in trials if trial.shape == shape]
    if len(own) <= _PATIENCE:
        return True
    scores = np.array([_scores(trial) for trial in own])
    before, lately = scores[:-_PATIENCE].min(axis=0), scores[-_PATIENCE:].min(axis=0)
    if not (lately < before).any():
        return False
    best = np.min([_scores(trial) for trial in trials], axis=0)
    pace = (before - lately).max() / _PATIENCE
    return bool(lately[0] - _HORIZON * pace < best[0] or lately[1] <= best[1])


def _scores(trial: Trial) -> tuple[float, float]:
    return (score(trial), trial.bic) if trial.is_sound else (np.inf, np.inf)


def _is_clear_cut(trials: Sequence[Trial]) -> bool:
    """Whether the most clusters so far stand well apart, so that more of them might too."""
    most = max(trial.k for trial in trials)
    last = [trial for trial in trials if trial.k == most and trial.is_sound]
    return any(trial.overlap < _CLEAR_CUT * trial.n_rows for trial in last)
