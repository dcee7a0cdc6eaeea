"""From the candidates to one: the fewest clusters whose score no other beats by more than noise.

The score is BIC plus a penalty for overlap. BIC alone asks how many components fit the density, and
will cut one flat or lopsided cloud into slices. ICL's penalty for rows whose cluster is in doubt
(Biernacki, Celeux and Govaert 2000) about cancels what slices gain, so a little more outweighs it.
Only numbers have a shape to get wrong, so the penalty is at most what their shapes could give.
"""

from collections.abc import Sequence

import numpy as np

from bayesmix._errors import DataError
from bayesmix._model.structure import distributions
from bayesmix._selection.cluster.trials import Trial

# These were set by hand, on tables that include those of `make known-classes`. They trade spurious
# clusters against missed ones.
CLEARLY_BETTER = 10.0  # a difference in score
_TIMES_ICLS_PENALTY = 1.5
# More clusters than this are hard to use, and are chosen only where their gains come to an end.
USUAL_K = 8
# Where there would be more than a few, each must be worth so much log-likelihood for each row.
_FEW, _WORTH_HAVING = 5, 0.03
# The KL divergence of a uniform from the closest Normal, log(pi e / 6) / 2, which is the most log
# density that slicing a flat column can gain for each row.
_MOST_FROM_SHAPE = 0.18


def n_numeric(trial: Trial) -> int:
    return sum(len(own.columns) for own in distributions(trial.model) if not own.is_discrete)


def score(trial: Trial) -> float:
    """Lower is better."""
    most = _MOST_FROM_SHAPE * n_numeric(trial) * float(trial.rows.frequencies.sum())
    return trial.bic + 2 * min(_TIMES_ICLS_PENALTY * trial.overlap, most)


def best_of(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: (not trial.is_sound, score(trial)))


def choose(trials: Sequence[Trial]) -> Trial:
    if not trials:
        raise DataError("No model could be fitted. Look for columns with extreme values.")
    chosen = fewest_near_the_best(trials)
    usual = [trial for trial in trials if trial.k <= USUAL_K]
    is_clear = chosen.k <= _FEW or USUAL_K < chosen.k < max(trial.k for trial in trials) - 1
    return chosen if is_clear or not usual else min(usual, key=_with_a_price)


def _with_a_price(trial: Trial) -> tuple[bool, float]:
    return not trial.is_sound, score(trial) + 2 * _WORTH_HAVING * trial.k * trial.n_rows


def fewest_near_the_best(trials: Sequence[Trial]) -> Trial:
    """No model is quite right, so further clusters always gain a little."""
    rivals = [trial for trial in trials if trial.is_sound] or trials
    return next(
        trial
        for trial in sorted(rivals, key=lambda trial: (trial.k, score(trial)))
        if all(score(trial) <= score(other) + _standard_error(trial, other) for other in rivals)
    )


def _standard_error(a: Trial, b: Trial) -> float:
    """Of the gap between their scores, from one table to another like it (Vuong 1989)."""
    gaps, weights = a.log_density - b.log_density, a.rows.unit_frequencies
    return 2 * float(np.sqrt(weights @ (gaps - np.average(gaps, weights=weights)) ** 2))
