"""From the candidates to one, with the reasons in words.

BIC asks how many components fit the density, and will cut one skewed or flat cloud into slices. ICL
adds a penalty for rows whose cluster is in doubt (Biernacki, Celeux and Govaert 2000), so it asks
how many clusters there are. Columns of levels have no shape to get wrong, and there BIC serves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._errors import DataError
from bayesmix._families.gaussian.family import Measurements
from bayesmix._model.structure import distributions
from bayesmix._runs.comparison import Comparison
from bayesmix._selection.cluster.search import UNTIED, Trial
from bayesmix._types import Floats

_CLEARLY_BETTER = 10.0
# The log density that a bell curve loses on a flat column, for each row. Slices win back no more.
_MOST_FROM_SHAPE = 0.18
_STRUCTURES = {
    "tied_diag": "the columns vary independently within a cluster, by as much in each",
    "diag": "the columns vary independently within a cluster, which has spreads of its own",
    "tied": "the columns are correlated within a cluster, in the same way in each",
    "full": "each cluster has spreads and correlations of its own",
}


class Choice(NamedTuple):
    trial: Trial
    comparison: Comparison
    reasons: list[str]


def choose(trials: Sequence[Trial], weights: Floats, k_was_given: bool) -> Choice:
    sound = [trial for trial in trials if trial.is_sound]
    sound = sound or [trial for trial in trials if trial.candidate.result is not None]
    if not sound:
        raise DataError("No model could be fitted. Look for columns with extreme values.")
    n_numeric = sum(
        len(own.columns) for own in distributions(sound[0].candidate.model) if not own.is_discrete
    )
    by_icl, by_bic = (_best(sound, criterion) for criterion in ("icl", "bic"))
    beyond_shapes = by_icl.bic - by_bic.bic > 2 * _MOST_FROM_SHAPE * n_numeric * weights.sum()
    is_mostly_levels = 2 * n_numeric < len(_columns(by_icl))
    if not n_numeric or (by_icl.k == 1 and is_mostly_levels and beyond_shapes):
        criterion, (chosen, remark) = "bic", _simplest_near(by_bic, sound, weights)
    else:
        criterion, (chosen, remark) = "icl", _fewer_and_freer(by_icl, sound, weights)

    reasons = (
        [f"k={chosen.k}, as asked."] if k_was_given else [_on_k(chosen, trials, criterion, remark)]
    )
    if chosen.k == 1 and by_bic.k > 1 and by_bic.bic < chosen.bic - _CLEARLY_BETTER:
        reasons.append(
            f"BIC prefers k={by_bic.k}, but those components overlap so much that they may only be "
            f"slices of one group. To see them, set k={by_bic.k}."
        )
    if any(getattr(t, criterion) < getattr(chosen, criterion) for t in trials if not t.is_sound):
        reasons.append(
            "Some fits scored better by collapsing onto repeated values, and were set aside."
        )
    if isinstance(chosen.candidate.model.blocks[0], Measurements):
        reasons += _on_shape(chosen, sound, criterion)
    return Choice(chosen, Comparison(_table(trials, chosen), criterion), reasons)


def _columns(trial: Trial) -> list[object]:
    return [name for block in trial.candidate.model.blocks for name in block.columns]


def _best(trials: Sequence[Trial], criterion: str) -> Trial:
    """Heavy tails are slower to sample and harder to read, so they must be clearly better."""
    return min(trials, key=lambda t: getattr(t, criterion) + _CLEARLY_BETTER * t.shape.heavy_tails)


def _standard_error(a: Trial, b: Trial, weights: Floats) -> float:
    """Of the gap between their criteria, from one table to another like it (Vuong 1989)."""
    gaps = a.pointwise - b.pointwise
    return float(2 * np.sqrt(weights @ (gaps - np.average(gaps, weights=weights)) ** 2))


def _simplest_near(best: Trial, trials: Sequence[Trial], weights: Floats) -> tuple[Trial, str]:
    near = [t for t in trials if t.k > 1 and t.bic <= best.bic + _standard_error(t, best, weights)]
    chosen = min([best, *near], key=lambda trial: (trial.k, trial.bic))
    return (
        chosen,
        "" if chosen.k == best.k else f"is within a standard error of k={best.k}'s, the best",
    )


def _fewer_and_freer(best: Trial, trials: Sequence[Trial], weights: Floats) -> tuple[Trial, str]:
    """Clusters that must share one shape may need several to stand for one of another shape."""
    freer = [t for t in trials if t.shape.covariance == UNTIED.get(best.shape.covariance)]
    rival = _best(freer, "icl") if freer else best
    if 1 < rival.k < best.k and rival.icl < best.icl + 2 * _standard_error(rival, best, weights):
        return rival, f"is within noise of the best, which needs {best.k} clusters of one shape"
    return best, ""


def _on_k(chosen: Trial, trials: Sequence[Trial], criterion: str, remark: str) -> str:
    low, high = min(trial.k for trial in trials), max(trial.k for trial in trials)
    if low == high:
        return f"k={low}: there are too few rows to look for more clusters."
    what = "fit against size" if criterion == "bic" else "fit against size and overlap"
    opening = "k=1, no clusters" if chosen.k == 1 else f"k={chosen.k}"
    ceiling = " It is the largest that was tried, so there may be more." if chosen.k == high else ""
    return (
        f"{opening}: of k={low} to {high}, its {criterion.upper()} ({what}) "
        f"{remark or 'is the best'}.{ceiling}"
    )


def _on_shape(chosen: Trial, trials: Sequence[Trial], criterion: str) -> list[str]:
    (covariance, heavy_tails), name = chosen.shape, criterion.upper()
    n_structures = len({trial.shape.covariance for trial in trials})
    meaning = _STRUCTURES[covariance]
    if len(chosen.candidate.model.blocks[0].columns) == 1:
        meaning = "one spread" if covariance in UNTIED else "each cluster has a spread of its own"
    elif chosen.k == 1:
        meaning = f"the columns are {'in' if 'diag' in covariance else 'inter'}dependent"
    tails = (
        f"Heavy tails (StudentT): outliers give them a clearly better {name} than a Gaussian's."
        if heavy_tails
        else f"Gaussian tails: heavy ones gave no clearly better {name}."
    )
    return [f"Covariance {covariance!r}, of {n_structures} compared by {name}: {meaning}.", tails]


def _table(trials: Sequence[Trial], chosen: Trial) -> pd.DataFrame:
    is_measured = isinstance(chosen.candidate.model.blocks[0], Measurements)

    def row(trial: Trial) -> dict[str, object]:
        candidate, (covariance, heavy_tails) = trial.candidate, trial.shape
        shape = {"covariance": covariance, "tails": "heavy" if heavy_tails else "Gaussian"}
        return {
            "k": trial.k,
            **(shape if is_measured else {}),
            "n_parameters": candidate.n_parameters,
            "bic": trial.bic,
            "icl": trial.icl,
            "converged": candidate.converged,
            "collapsed": candidate.collapsed,
            "chosen": trial is chosen,
            **candidate.classes._asdict(),
        }

    return pd.DataFrame(map(row, sorted(trials, key=lambda trial: (trial.shape[::-1], trial.k))))
