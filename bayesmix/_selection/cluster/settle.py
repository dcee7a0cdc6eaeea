"""From the search's rough fit to a result for all the rows.

The chosen model is sampled, or a smaller one if the data doesn't settle its clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.gibbs.length import Goal
from bayesmix._algorithms.gibbs.run import Lengths
from bayesmix._algorithms.init import with_plain_weights
from bayesmix._algorithms.sampling import require_room_for_draws
from bayesmix._engine.local import LocalSource
from bayesmix._engine.self_check import log_joint
from bayesmix._errors import DataError
from bayesmix._model.bind import for_model
from bayesmix._model.params import Params, padded
from bayesmix._model.variables import labelled
from bayesmix._results.fit import Fit
from bayesmix._results.fitted import fields_of
from bayesmix._results.posterior import Posterior
from bayesmix._selection.cluster.choice import CLEARLY_BETTER, score
from bayesmix._selection.cluster.trials import Trial, with_gaussian_tails

# These were set by hand, and trade time for precision. Probabilities to within about 0.02 are
# enough here, and take a quarter of the time of 0.01.
_GOAL = Goal(leeway=2.0, overtime=4.0)
_WARMUP = 250  # sweeps, which follow the search and the pilots
_MOST_FALLBACKS = 3


def finalists(chosen: Trial, trials: Sequence[Trial]) -> list[Trial]:
    """The choice, and then fewer clusters of its shape, from the most down, that beat having none.

    They are Gaussian, which is quicker to sample and easier to read, unless t is clearly better.
    """
    none = min((score(trial) for trial in trials if trial.k == 1), default=np.inf)
    own = [trial for trial in trials if trial.is_sound and trial.shape == chosen.shape]
    fewer = [trial for trial in own if 1 < trial.k < chosen.k and score(trial) < none]
    heavy = [chosen, *sorted(fewer, key=lambda trial: -trial.k)[:_MOST_FALLBACKS]]
    if not chosen.shape.heavy_tails:
        return heavy
    light = with_gaussian_tails(chosen)
    if light.bic > chosen.bic + CLEARLY_BETTER:
        return heavy
    return [light, *map(with_gaussian_tails, heavy[1:])]


def _on_all_rows(source: LocalSource, trial: Trial, padded_k: int) -> tuple[LocalSource, Params]:
    """With any covariates again, whose slopes start at 0."""
    model = replace(trial.model, weights=source.binding.declared.weights)
    binding = replace(for_model(source.binding, model, source.data.counted()), padded_k=padded_k)
    return source.rebound(binding), with_plain_weights(padded(trial.params, padded_k), binding)


def as_it_stands(source: LocalSource, trial: Trial, seed: int) -> Fit:
    """With no further step, and so with nothing to compile."""
    (source, params), rows = _on_all_rows(source, trial, trial.k), source.data.counted()
    joint = log_joint(source.binding.model, params, rows)
    return Fit(
        **fields_of(source, "MAP", seed, ()),
        converged=False,
        _params=labelled(source.binding.model, source.binding.classes, params),
        _history=np.array([[rows.unit_frequencies @ np.logaddexp.reduce(joint), np.nan, np.nan]]),
        _classified=float(rows.unit_frequencies @ joint.max(axis=0)),
    )


def at_its_mode(source: LocalSource, trial: Trial, seed: int, progress: bool | None) -> Fit:
    source, params = _on_all_rows(source, trial, trial.k)
    fit = em.fit_source(source, em.Settings(seed=seed), params, progress).fit
    if fit is None:
        raise DataError("The chosen model could not be fitted. Look for extreme values.")
    return fit


def sampled(
    source: LocalSource, trials: Sequence[Trial], settings: gibbs.Settings, progress: bool | None
) -> Iterator[Posterior]:
    """Each better answer in turn. The last is of the first trial whose chains agree on one
    posterior, or else of the very first."""
    lengths, goal = Lengths(warmup=_WARMUP), _GOAL._replace(may_give_up=len(trials) > 1)
    settings = settings._replace(lengths=lengths, goal=goal)
    for trial in trials:
        own, hint = _on_all_rows(source, trial, trials[0].k)
        require_room_for_draws(own.binding, settings.chains * lengths.draws)
        sample = gibbs.sample_source(own, settings, progress=progress, hints=[hint])
        if trial is not trials[0] and not sample.complete:
            raise KeyboardInterrupt
        if trial is trials[0] or not _is_split(sample):
            yield sample
        if not _is_split(sample):
            return


def _is_split(sample: Posterior) -> bool:
    return sample.complete and sample._is_split
