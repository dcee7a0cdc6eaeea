"""Scoring one candidate model. Every k and fold is padded to one size, and shares one program."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._analysis.arviz_bridge import leave_one_out
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.local import LocalSource
from bayesmix._errors import DataError, ModelError
from bayesmix._limits import require_memory
from bayesmix._model.mixture import Mixture
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.evidence import evidence_of
from bayesmix._runs.run import Run
from bayesmix._runs.sample import Sample
from bayesmix._types import Floats


@dataclass(frozen=True)
class Candidate:
    model: Mixture
    result: Estimate | Sample | None = None  # None if no start stayed finite
    value: float = math.nan
    converged: bool = False
    collapsed: bool = True
    pointwise: Floats | None = None  # held-out log densities, in an order shared by all candidates
    frequencies: Floats | None = None
    extras: dict[str, float] = field(default_factory=dict)

    def standard_error(self, against: "Candidate | None" = None) -> float:
        """Of `value`, or of its difference from another's, in which each row's own luck cancels."""
        if self.pointwise is None or self.frequencies is None or not np.isfinite(self.value):
            return math.nan
        values = self.pointwise - (
            0.0 if against is None or against.pointwise is None else against.pointwise
        )
        deviations = values - np.average(values, weights=self.frequencies)
        return float(np.sqrt(self.frequencies @ deviations**2))


def folds_of(data: Encoded, count: int, seed: int) -> list[Floats]:
    """For each fold, how much of each row it holds out. Whole repeats are dealt out one by one."""
    rng, weights = np.random.default_rng([seed, 6]), data.frequencies
    whole = not (weights % 1).any()
    if (weights.sum() if whole else np.count_nonzero(weights)) < 2 * count:
        raise DataError(
            f"There are too few rows for {count} folds. Lower folds, or use criterion='bic'."
        )
    # A rotating order keeps the folds equal in size.
    offset = np.empty(len(data), int)
    order = rng.permutation(len(data))
    units = weights % count if whole else (weights > 0).astype(float)
    offset[order] = np.cumsum(units[order]) - units[order]
    if not whole:
        return [np.where(offset % count == fold, weights, 0.0) for fold in range(count)]
    return [
        weights // count + np.where((fold - offset) % count < units, 1, 0) for fold in range(count)
    ]


@dataclass(frozen=True)
class Scorer:
    source: LocalSource
    criterion: str
    fitting: em.Settings
    sampling: gibbs.Settings
    folds: list[Floats]

    def _source(self, model: Mixture, data: Encoded) -> LocalSource:
        binding = self.source.binding
        bound = LocalSource.of(binding.for_model(model, binding.padded_k, data.counted()), data)
        return replace(bound, shaped_for=self.source.n_rows)

    def score(self, model: Mixture) -> Candidate:
        source = self._source(model, self.source.data)
        if self.criterion == "loo":
            return self._leave_one_out(model, source)
        if self.criterion == "evidence":
            return self._evidence(model, source)
        fit = em.fit_source(source, self.fitting)
        if fit is None:
            return Candidate(model)
        if self.criterion == "cv":
            return self._cross_validated(model, fit)
        value, extras = getattr(fit, self.criterion), {"log_likelihood": fit.log_likelihood}
        return Candidate(model, fit, value, fit.converged, fit.collapsed, extras=extras)

    def _padded(self, result: Run) -> Ensemble:
        return replace(result.ensemble, padded_k=self.source.binding.padded_k)

    def _cross_validated(self, model: Mixture, whole: Estimate) -> Candidate:
        data, fits, scores, weights = self.source.data, [whole], [], []
        # Held-out scores don't need the last digits of an optimum.
        settings = self.fitting._replace(tol=1e-3)
        for held in self.folds:
            training = replace(data, weights=data.frequencies - held).counted()
            fit = em.fit_source(self._source(model, training), settings)
            if fit is None:
                return Candidate(model)
            fits.append(fit)
            scores.append(self._padded(fit).log_density(data.take(held > 0)))
            weights.append(held[held > 0])
        pointwise, frequencies = np.concatenate(scores), np.concatenate(weights)
        converged, collapsed = all(f.converged for f in fits), any(f.collapsed for f in fits)
        value = float(frequencies @ pointwise)
        return Candidate(model, whole, value, converged, collapsed, pointwise, frequencies)

    def _sample(self, source: LocalSource) -> Sample:
        post = gibbs.sample_source(source, self.sampling)
        if not post.complete:
            raise KeyboardInterrupt
        return post

    def _evidence(self, model: Mixture, source: LocalSource) -> Candidate:
        post = self._sample(source)
        try:
            (value, mcse, _), doubts = evidence_of(post)
        except ModelError:
            return Candidate(model, post, collapsed=post.collapsed, extras={"mcse": math.nan})
        return Candidate(model, post, value, not doubts, post.collapsed, extras={"mcse": mcse})

    def _leave_one_out(self, model: Mixture, source: LocalSource) -> Candidate:
        rows = source.data.counted()
        chains, draws = self.sampling.chains, self.sampling.lengths.draws
        require_memory(64 * chains * draws * len(rows), "PSIS-LOO", "Use criterion='cv' or 'bic'.")
        post = self._sample(source)
        pointwise, pareto_k = leave_one_out(
            self._padded(post).pointwise(rows).reshape(chains, draws, -1)
        )
        value, extras = (
            float(rows.frequencies @ pointwise),
            {"largest_pareto_k": float(pareto_k.max())},
        )
        converged = post.assessment.converged
        return Candidate(
            model, post, value, converged, post.collapsed, pointwise, rows.frequencies, extras
        )
