"""Sampling the chosen model, or a smaller one if the data doesn't settle its clusters."""

from collections.abc import Sequence
from dataclasses import replace

from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.gibbs.length import Goal
from bayesmix._algorithms.init import adopt
from bayesmix._algorithms.sampling import require_room_for_draws
from bayesmix._engine.local import LocalSource
from bayesmix._findings.finding import Kind
from bayesmix._model.bind import for_model
from bayesmix._results.posterior import Posterior
from bayesmix._selection.cluster.search import Trial

# Probabilities to within about 0.02 are enough here, and take a quarter of the time of 0.01.
_LEEWAY = 2.0
# A run that falls short goes on once more, with so many times the budget, if that may do.
# Both were set by hand, and trade time for precision.
_FURTHER_EFFORT = 3.0


def settled(
    source: LocalSource, trials: Sequence[Trial], settings: gibbs.Settings, progress: bool | None
) -> tuple[Posterior, Trial]:
    """The first of the trials whose chains agree on one posterior, or else the very first."""
    first = None
    for trial in trials:
        sample = _sampled(source, trial, trials[0].k, settings, progress, len(trials) > 1)
        if not _is_split(sample):
            return sample, trial
        first = first or sample
    assert first is not None
    return first, trials[0]


def _is_split(sample: Posterior | None) -> bool:
    return sample is not None and sample.complete and sample._is_split


def _sampled(
    source: LocalSource,
    trial: Trial,
    padded_k: int,
    settings: gibbs.Settings,
    progress: bool | None,
    may_give_up: bool,
) -> Posterior:
    fit, settings = trial.candidate.result, settings._replace(goal=Goal(_LEEWAY, may_give_up))
    assert fit is not None and settings.effort is not None
    binding = for_model(source.binding, trial.candidate.model, source.data.counted())
    source = source.rebound(replace(binding, padded_k=padded_k))
    require_room_for_draws(source.binding, settings.chains * settings.lengths.draws)
    hints = [adopt(fit, fit._point(), source.binding)]
    sample = gibbs.sample_source(source, settings, progress=progress, hints=hints)
    if not sample.complete:
        return sample
    needed = [f.facts["effort"] for f in sample._assessment.findings if f.kind is Kind.BUDGET_SPENT]
    further = _FURTHER_EFFORT * settings.effort
    if not needed or needed[0] > 2 * further:
        return sample
    longer = settings._replace(effort=further, lengths=settings.lengths._replace(warmup=0))
    return gibbs.sample_source(source, longer, sample, progress)
