"""The choice of model in words, and the candidates as a table."""

import math
from collections.abc import Sequence

import pandas as pd
from scipy import special

from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._model.structure import count_parameters
from bayesmix._results.comparison import Comparison
from bayesmix._selection.cluster.choice import (
    CLEARLY_BETTER,
    best_of,
    fewest_near_the_best,
    n_numeric,
    score,
)
from bayesmix._selection.cluster.search import MOST_K
from bayesmix._selection.cluster.trials import Trial

_STRUCTURES = {
    "tied_diag": "the columns vary independently within a cluster, by as much in each",
    "diag": "the columns vary independently within a cluster, which has spreads of its own",
    "tied": "the columns are correlated within a cluster, in the same way in each",
    "full": "each cluster has spreads and correlations of its own",
}


def explained(chosen: Trial, trials: Sequence[Trial], k_was_given: bool) -> list[str]:
    reasons = [f"k={chosen.k}, as asked."] if k_was_given else [_on_k(chosen, trials)]
    by_bic = min(trials, key=lambda trial: (not trial.is_sound, trial.bic))
    if chosen.k == 1 and by_bic.k > 1 and by_bic.bic < chosen.bic - CLEARLY_BETTER:
        reasons.append(
            f"BIC prefers k={by_bic.k}, but those components overlap so much that they may only be "
            f"slices of one group. To see them, set k={by_bic.k}."
        )
    if any(score(trial) < score(best_of(trials)) for trial in trials):
        reasons.append(
            "Fits that scored better by collapsing onto repeated values, or onto a handful of "
            "rows, were set aside."
        )
    if isinstance(chosen.model.blocks[0], Measurements):
        reasons += _on_shape(chosen, trials)
    return reasons


def _on_k(chosen: Trial, trials: Sequence[Trial]) -> str:
    low, high, best = min(t.k for t in trials), max(t.k for t in trials), best_of(trials)
    if low >= MOST_K:
        return f"k={low}: one for each known class. For more clusters, give a larger k."
    if low == high:
        return f"k={low}: there are too few rows to look for more clusters."
    if (finer := fewest_near_the_best(trials).k) > chosen.k:
        return (
            f"k={chosen.k}: more clusters kept helping, but each only a little, or so many "
            f"would be hard to use. So finer clusters exist, at least {finer} of them. To see "
            f"those, set k={finer}."
        )
    what = (
        "score (BIC, with a penalty for overlap)" if n_numeric(chosen) else "BIC (fit against size)"
    )
    standing = "the best" if chosen.k == best.k else f"within noise of the best, at k={best.k}"
    parts = [
        f"k={chosen.k}{', no clusters' if chosen.k == 1 else ''}: of k={low} to {high}, its",
        f"{what} is {standing}.",
    ]
    others = [trial for trial in trials if trial.is_sound and trial.k != chosen.k]
    if others and chosen.k == best.k:
        second = best_of(others)
        if score(second) < score(best) + CLEARLY_BETTER:
            parts.append(f"k={second.k} is nearly as good.")
    if chosen.k == high:
        parts.append("It is the largest that was tried, so there may be more.")
    return " ".join(parts)


def _on_shape(chosen: Trial, trials: Sequence[Trial]) -> list[str]:
    covariance, heavy_tails = chosen.shape
    n_structures = len({trial.shape.covariance for trial in trials})
    meaning = _STRUCTURES[covariance]
    if len(chosen.model.blocks[0].columns) == 1:
        meaning = (
            "the clusters share one spread"
            if covariance.startswith("tied")
            else "each cluster has a spread of its own"
        )
    elif chosen.k == 1:
        meaning = f"the columns are {'in' if 'diag' in covariance else 'inter'}dependent"
    tails = (
        "Heavy tails (StudentT): outliers give them a clearly better score than a Gaussian's."
        if heavy_tails
        else "Gaussian tails: heavy ones gave no clearly better score."
    )
    return [f"Covariance {covariance!r}, of {n_structures} compared: {meaning}.", tails]


def compared(trials: Sequence[Trial], chosen: Trial) -> Comparison:
    is_measured = isinstance(chosen.model.blocks[0], Measurements)

    def row(trial: Trial) -> dict[str, object]:
        (covariance, heavy_tails), shares = trial.shape, trial.rows.unit_frequencies / trial.n_rows
        shape = {"covariance": covariance, "tails": "heavy" if heavy_tails else "Gaussian"}
        entropy = shares @ special.entr(trial.z).sum(axis=1)
        return {
            "k": trial.k,
            **(shape if is_measured else {}),
            "n_parameters": count_parameters(trial.model, trial.k),
            "bic": trial.bic,
            "icl": trial.icl,
            "converged": trial.converged,
            "collapsed": not trial.is_sound,
            "chosen": trial is chosen,
            "entropy": 1 - entropy / math.log(trial.k) if trial.k > 1 else math.nan,
            "smallest_share": (shares @ trial.z).min(),
            "score": score(trial),
        }

    table = pd.DataFrame(map(row, sorted(trials, key=lambda trial: (trial.shape[::-1], trial.k))))
    return Comparison(table, "score" if n_numeric(chosen) else "bic")
