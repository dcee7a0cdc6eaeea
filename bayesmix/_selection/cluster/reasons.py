"""The choice of model in words, and the candidates as a table."""

from collections.abc import Sequence

import pandas as pd

from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._selection.cluster.choice import CLEARLY_BETTER, Choice, best_of
from bayesmix._selection.cluster.search import MOST_K, UNTIED, Trial

_STRUCTURES = {
    "tied_diag": "the columns vary independently within a cluster, by as much in each",
    "diag": "the columns vary independently within a cluster, which has spreads of its own",
    "tied": "the columns are correlated within a cluster, in the same way in each",
    "full": "each cluster has spreads and correlations of its own",
}


def explained(choice: Choice, trials: Sequence[Trial], k_was_given: bool) -> list[str]:
    chosen, criterion, _, by_bic = choice
    reasons = [f"k={chosen.k}, as asked."] if k_was_given else [_on_k(choice, trials)]
    if chosen.k == 1 and by_bic.k > 1 and by_bic.bic < chosen.bic - CLEARLY_BETTER:
        reasons.append(
            f"BIC prefers k={by_bic.k}, but those components overlap so much that they may only be "
            f"slices of one group. To see them, set k={by_bic.k}."
        )
    if any(t.score(criterion) < chosen.score(criterion) for t in trials if not t.is_sound):
        reasons.append("Fits that scored better by collapsing onto repeated values were set aside.")
    if isinstance(chosen.candidate.model.blocks[0], Measurements):
        reasons += _on_shape(chosen, trials, criterion)
    return reasons


def _on_k(choice: Choice, trials: Sequence[Trial]) -> str:
    chosen, criterion, best, _ = choice
    low, high = min(trial.k for trial in trials), max(trial.k for trial in trials)
    if low >= MOST_K:
        return f"k={low}: one for each known class. For more clusters, give a larger k."
    if low == high:
        return f"k={low}: there are too few rows to look for more clusters."
    what = "fit against size" if criterion == "bic" else "fit against size and overlap"
    standing = "the best" if chosen.k == best.k else f"within noise of the best, at k={best.k}"
    parts = [
        f"k={chosen.k}{', no clusters' if chosen.k == 1 else ''}: of k={low} to {high}, its",
        f"{criterion.upper()} ({what}) is {standing}.",
    ]
    others = [trial for trial in trials if trial.is_sound and trial.k != chosen.k]
    if others and chosen.k == best.k:
        second = best_of(others, criterion)
        if second.score(criterion) < chosen.score(criterion) + CLEARLY_BETTER:
            parts.append(f"k={second.k} is nearly as good.")
    if chosen.k == high:
        parts.append("It is the largest that was tried, so there may be more.")
    return " ".join(parts)


def _on_shape(chosen: Trial, trials: Sequence[Trial], criterion: str) -> list[str]:
    (covariance, heavy_tails), name = chosen.shape, criterion.upper()
    n_structures = len({trial.shape.covariance for trial in trials})
    meaning = _STRUCTURES[covariance]
    if len(chosen.candidate.model.blocks[0].columns) == 1:
        meaning = (
            "the clusters share one spread"
            if covariance in UNTIED
            else "each cluster has a spread of its own"
        )
    elif chosen.k == 1:
        meaning = f"the columns are {'in' if 'diag' in covariance else 'inter'}dependent"
    tails = (
        f"Heavy tails (StudentT): outliers give them a clearly better {name} than a Gaussian's."
        if heavy_tails
        else f"Gaussian tails: heavy ones gave no clearly better {name}."
    )
    return [f"Covariance {covariance!r}, of {n_structures} compared by {name}: {meaning}.", tails]


def tabulated(trials: Sequence[Trial], chosen: Trial) -> pd.DataFrame:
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
