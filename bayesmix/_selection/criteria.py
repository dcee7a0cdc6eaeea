"""Scoring one candidate model. All that are padded to one k share a program."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.em.multistart import Tally
from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.starts import Geometry
from bayesmix._analysis.arviz_bridge import leave_one_out
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.local import LocalSource
from bayesmix._engine.threads import parallel_map
from bayesmix._errors import ModelError
from bayesmix._findings.finding import Finding
from bayesmix._limits import require_memory
from bayesmix._model.bind import for_model
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import count_parameters, max_components, with_k
from bayesmix._results.comparison import CRITERIA, INFORMATION_CRITERIA
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._types import Floats

# Set by hand. Each trades the precision of a candidate's figures for time.
_FOLD_TOL = 0.01
_FOLD_STARTS = 6  # one of each kind
_MOST_DRAWS = 200  # for the entropy and the smallest share


class Classes(NamedTuple):
    """What latent class papers print beside a criterion."""

    entropy: float = math.nan  # 1 if every row's class is certain, and 0 if none is known at all
    smallest_share: float = math.nan


@dataclass(frozen=True)
class Candidate:
    model: Mixture
    result: Fit | Posterior | None = None  # None if no start stayed finite
    value: float = math.nan
    converged: bool = False
    pointwise: Floats | None = None  # held-out log densities, in an order shared by all candidates
    frequencies: Floats | None = None
    extras: dict[str, float] = field(default_factory=dict)
    collapse: Finding | None = None  # of its fit, or of a fold's
    set_aside: Finding | None = None  # its best start that collapsed onto a real pile of rows
    classes: Classes = field(default_factory=Classes)
    for_papers: dict[str, float] = field(default_factory=dict)  # of a maximum likelihood

    @property
    def collapsed(self) -> bool:
        return self.result is None or self.collapse is not None

    @property
    def k(self) -> int:
        return max_components(self.model) - bool(self.model.noise)

    @property
    def n_parameters(self) -> int:
        return count_parameters(self.model, max_components(self.model))

    def standard_error(self, against: "Candidate | None" = None) -> float:
        """Of `value`, or of its difference from another's, paired row by row."""
        if self.pointwise is None or self.frequencies is None or not np.isfinite(self.value):
            return math.nan
        values = self.pointwise - (
            0.0 if against is None or against.pointwise is None else against.pointwise
        )
        return error_of_sum(values, self.frequencies)


def error_of_sum(values: Floats, frequencies: Floats) -> float:
    deviations = values - np.average(values, weights=frequencies)
    return float(np.sqrt(frequencies @ deviations**2))


def loo_of(draws: Ensemble, shape: tuple[int, int], rows: Encoded) -> tuple[Floats, float]:
    """Each row's log density if it were left out, and the largest Pareto k."""
    pointwise, pareto_k = leave_one_out(draws.pointwise(rows).reshape(*shape, -1))
    return pointwise, float(pareto_k.max())


@dataclass(frozen=True)
class Scorer:
    """For one structure. Its priors don't depend on k, so each table is bound to it once."""

    whole: LocalSource
    training: list[LocalSource]
    folds: list[Floats]
    criterion: str
    fitting: em.Settings
    geometries: list[Geometry]  # of the whole, and then of each training set

    @staticmethod
    def for_each(
        source: LocalSource,
        models: list[Mixture],
        folds: list[Floats],
        criterion: str,
        fitting: em.Settings,
    ) -> list["Scorer"]:
        """The models differ only in structure, and so share their starts."""

        def bound(model: Mixture, data: Encoded) -> LocalSource:
            if data is source.data and model == source.binding.declared:
                return source
            own = LocalSource.of(for_model(source.binding, model, data.counted()), data)
            return replace(own, shaped_for=source.n_rows)

        data = source.data
        tables = [
            data,
            *(replace(data, weights=data.frequencies - held).counted() for held in folds),
        ]
        sources = [parallel_map(partial(bound, model), tables) for model in models]
        geometries = [Geometry.of(own.binding, own.sample) for own in sources[0]]
        return [
            Scorer(whole, training, folds, criterion, fitting, geometries)
            for whole, *training in sources
        ]

    def padded_to(self, k: int) -> "Scorer":
        def padded(source: LocalSource) -> LocalSource:
            return source.rebound(
                replace(source.binding, padded_k=k + bool(source.binding.declared.noise))
            )

        return replace(self, whole=padded(self.whole), training=[*map(padded, self.training)])

    def binding(self, k: int) -> Binding:
        return _with_k(self.whole, k).binding

    def score(self, k: int) -> Candidate:
        source = _with_k(self.whole, k)
        model = source.binding.declared
        if CRITERIA[self.criterion].sampled:
            return self._sampled(source)
        is_mle = self.fitting.objective == "mle"
        fit, set_aside, grid_gain, tally = em.fit_source(
            source, self.fitting, geometry=self.geometries[0], counts_starts=is_mle
        )
        if fit is None:
            return Candidate(model, set_aside=set_aside)
        candidate = Candidate(
            model,
            fit,
            converged=fit.converged,
            collapse=fit._collapse,
            set_aside=set_aside,
            classes=self._classes(fit),
            for_papers=_for_papers(fit, tally) if tally else {},
        )
        if self.criterion == "cv":
            return self._cross_validated(candidate, k)
        value = getattr(fit, self.criterion) + 2 * grid_gain
        return replace(candidate, value=value, extras={"log_likelihood": fit.log_likelihood})

    def _padded(self, result: Result) -> Ensemble:
        return replace(result._ensemble, padded_k=self.whole.binding.padded_k)

    def _classes(self, result: Result) -> Classes:
        """Entropy is 1 - sum_ij -r_ij log r_ij / (n log k), as in Mplus, so k=1 has none."""
        rows = self.whole.sample.one_per_unit()
        z = self._padded(result).thinned(_MOST_DRAWS).mean_memberships(rows)
        k, weights = z.shape[1], rows.frequencies / rows.frequencies.sum()
        entropy = float(weights @ special.entr(z).sum(axis=1))
        relative = 1 - entropy / math.log(k) if k > 1 else math.nan
        return Classes(relative, float((weights @ z).min()))

    def _cross_validated(self, candidate: Candidate, k: int) -> Candidate:
        fits, scores, weights = [], [], []
        # Held-out scores need neither the last digits of an optimum, nor the best of close ones.
        starts = max(self.fitting.starts // 3, min(self.fitting.starts, _FOLD_STARTS))
        settings = self.fitting._replace(tol=_FOLD_TOL, starts=starts)
        for training, held, geometry in zip(
            self.training, self.folds, self.geometries[1:], strict=True
        ):
            fit, _, grid_gain, _ = em.fit_source(_with_k(training, k), settings, geometry=geometry)
            if fit is None:
                return Candidate(candidate.model, set_aside=candidate.set_aside)
            fits.append(fit)
            rows = self._held_out(held)
            densities = self._padded(fit).log_density(rows)
            scores.append(densities - grid_gain / training.total_weight)
            weights.append(rows.frequencies)
        pointwise, frequencies = np.concatenate(scores), np.concatenate(weights)
        collapse = candidate.collapse or next((f._collapse for f in fits if f._collapse), None)
        return replace(
            candidate,
            value=float(frequencies @ pointwise),
            converged=candidate.converged and all(fit.converged for fit in fits),
            collapse=collapse,
            pointwise=pointwise,
            frequencies=frequencies,
        )

    @property
    def scored_rows(self) -> pd.Index:
        """The label of each `pointwise` score's row."""
        first, *rest = (
            self._held_out(own).index for own in self.folds or [self.whole.data.frequencies]
        )
        return first.append(rest)

    def _held_out(self, held: Floats) -> Encoded:
        return replace(self.whole.data, weights=held).counted().one_per_unit()

    def _sampled(self, source: LocalSource) -> Candidate:
        binding, rows = source.binding, source.data.counted().one_per_unit()
        settings = gibbs.Settings(seed=self.fitting.seed)
        if self.criterion == "loo":
            draws = settings.chains * settings.lengths.draws
            require_memory(64 * draws * len(rows), "PSIS-LOO", "Use criterion='cv' or 'bic'.")
        post = gibbs.sample_source(source, settings)
        if not post.complete:
            raise KeyboardInterrupt
        last = post._ensemble.params.each(lambda value: value[-1])
        grid_gain = binding.grid_gain(last, post._stats["size"][-1, -1])
        candidate = Candidate(
            binding.declared, post, collapse=post._collapse, classes=self._classes(post)
        )
        if self.criterion == "evidence":
            return _with_evidence(candidate, post, grid_gain)
        pointwise, largest_k = loo_of(self._padded(post), post._shape, rows)
        pointwise = pointwise - grid_gain / source.total_weight
        return replace(
            candidate,
            value=float(rows.frequencies @ pointwise),
            converged=post._assessment.converged,
            pointwise=pointwise,
            frequencies=rows.frequencies,
            extras={"largest_pareto_k": largest_k},
        )


def _for_papers(fit: Fit, tally: Tally) -> dict[str, float]:
    names = ("log_likelihood", *INFORMATION_CRITERIA)
    return {name: getattr(fit, name) for name in names} | tally._asdict()


def _with_k(source: LocalSource, k: int) -> LocalSource:
    return source.rebound(replace(source.binding, declared=with_k(source.binding.declared, k)))


def _with_evidence(candidate: Candidate, post: Posterior, grid_gain: float) -> Candidate:
    try:
        (value, mcse, _), doubts = post._evidence
    except ModelError:
        return replace(candidate, extras={"mcse": math.nan})
    return replace(candidate, value=value - grid_gain, converged=not doubts, extras={"mcse": mcse})
