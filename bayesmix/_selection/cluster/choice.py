"""From the candidates to one.

BIC asks how many components fit the density, and will cut one skewed or flat cloud into slices. ICL
adds a penalty for rows whose cluster is in doubt (Biernacki, Celeux and Govaert 2000), so it asks
how many clusters there are. Columns of levels have no shape to get wrong, and there BIC serves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._errors import DataError
from bayesmix._model.structure import distributions
from bayesmix._selection.cluster.search import UNTIED, Trial

# These, and the multiples of a standard error below, were set by hand, on tables that include those
# of `make known-classes`. They trade spurious clusters against missed ones.
CLEARLY_BETTER = 10.0  # a difference in BIC or ICL
_MOST_FALLBACKS = 3
_LEAST_KEPT = 1 / 3  # of BIC's gain over k=1, by ICL
# The KL divergence of a uniform from the closest Normal, log(pi e / 6) / 2, which is the most log
# density that slicing a flat column can gain for each row.
_MOST_FROM_SHAPE = 0.18


class Choice(NamedTuple):
    trial: Trial
    criterion: str
    best: Trial  # by that criterion alone
    by_bic: Trial


def choose(trials: Sequence[Trial]) -> Choice:
    sound = [trial for trial in trials if trial.is_sound]
    sound = sound or [trial for trial in trials if trial.candidate.result is not None]
    if not sound:
        raise DataError("No model could be fitted. Look for columns with extreme values.")
    blocks = distributions(sound[0].candidate.model)
    n_numeric = sum(len(own.columns) for own in blocks if not own.is_discrete)
    by_icl, by_bic = (best_of(sound, criterion) for criterion in ("icl", "bic"))
    if 2 * n_numeric >= sum(len(own.columns) for own in blocks):
        chosen = _unless_slices(_untied_if_fewer(by_icl, sound), sound)
        return Choice(chosen, "icl", by_icl, by_bic)
    assert by_icl.candidate.result is not None
    n_rows = by_icl.candidate.result._record.total_weight
    beyond_shapes = by_icl.bic - by_bic.bic > 2 * _MOST_FROM_SHAPE * n_numeric * n_rows
    criterion = "bic" if not n_numeric or (by_icl.k == 1 and beyond_shapes) else "icl"
    best = best_of(sound, criterion)
    return Choice(_smallest_near(best, sound, criterion), criterion, best, by_bic)


def fallbacks(choice: Choice, trials: Sequence[Trial]) -> list[Trial]:
    """Fewer clusters of the same shape, from the most down, that still beat having none."""
    own = [t for t in trials if t.is_sound and t.shape == choice.trial.shape]
    none = min((t.score(choice.criterion) for t in trials if t.k == 1), default=np.inf)
    fewer = [t for t in own if 1 < t.k < choice.trial.k and t.score(choice.criterion) < none]
    return sorted(fewer, key=lambda trial: -trial.k)[:_MOST_FALLBACKS]


def best_of(trials: Sequence[Trial], criterion: str) -> Trial:
    """Heavy tails are slower to sample and harder to read, so they must be clearly better."""
    return min(trials, key=lambda t: t.score(criterion) + CLEARLY_BETTER * t.shape.heavy_tails)


def _standard_error(a: Trial, b: Trial) -> float:
    """Of the gap between their criteria, from one table to another like it (Vuong 1989)."""
    return 2 * a.candidate.standard_error(b.candidate)


def _smallest_near(best: Trial, trials: Sequence[Trial], criterion: str) -> Trial:
    """Items are never quite locally independent, so further classes always gain a little."""
    near = [
        trial
        for trial in trials
        if trial.k > 1
        and trial.score(criterion) <= best.score(criterion) + _standard_error(trial, best)
    ]
    fewest = min(trial.k for trial in [best, *near])
    return best_of([trial for trial in [best, *near] if trial.k == fewest], criterion)


def _untied_if_fewer(best: Trial, trials: Sequence[Trial]) -> Trial:
    """A tied covariance may need several components for one cluster of another shape."""
    untied = [t for t in trials if t.shape.covariance == UNTIED.get(best.shape.covariance)]
    rival = best_of(untied, "icl") if untied else best
    is_near = rival.icl < best.icl + 2 * _standard_error(rival, best)
    return rival if 1 < rival.k < best.k and is_near else best


def _unless_slices(best: Trial, trials: Sequence[Trial]) -> Trial:
    """Halves of a flat cloud have the ICL of the whole, and so does a long tail cut off. Such
    slices lose most of BIC's gain by their overlap, and what is left is noise."""
    if not (single := [trial for trial in trials if trial.k == 1]):
        return best
    whole = best_of(single, "icl")
    gain = whole.icl - best.icl
    is_noise = gain < min(_LEAST_KEPT * (whole.bic - best.bic), 3 * _standard_error(whole, best))
    return whole if is_noise else best
