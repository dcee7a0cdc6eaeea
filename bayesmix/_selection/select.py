"""`select`: how many clusters, and which covariance structure."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.progress import progress_bar
from bayesmix._engine.local import open_local
from bayesmix._engine.opening import is_dask
from bayesmix._engine.threads import parallel_map
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._families.gaussian.structure import structure_name
from bayesmix._findings.finding import Finding, Kind
from bayesmix._findings.wording import all_in_words, warn_of
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._model.structure import (
    count_parameters,
    k_varies,
    max_components,
    with_blocks,
    with_k,
)
from bayesmix._results.load import as_result
from bayesmix._results.selection import Selection
from bayesmix._runs.comparison import CRITERIA, Comparison
from bayesmix._runs.evidence import require_proposals
from bayesmix._runs.record import describe_call
from bayesmix._selection.criteria import Candidate, Scorer, folds_of

# A model is within noise of the best if it trails by fewer standard errors than this.
_NOISE = 2.0
_WARNED = {Kind.LARGEST_K, Kind.UNSCORED_CANDIDATES}


def select(
    model: Mixture,
    data: object,
    *,
    k: int | Iterable[int] = range(1, 10),
    covariance: str | Iterable[str] | None = None,
    criterion: Literal["cv", "bic", "aic", "icl", "loo", "evidence"] = "cv",
    objective: Literal["map", "mle"] | None = None,
    starts: int = em.DEFAULT_STARTS,
    folds: int = 5,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Selection:
    """Fit `model` with each `k` and each `covariance` structure, and choose one.

    "cv" is the held-out log-likelihood, sum_i log p(x_i | fit without i's fold), and "loo" is its
    PSIS estimate from `gibbs`. For these, the simplest model within two standard errors of the best
    wins. For "bic", "aic" and "icl" the lowest wins. For "evidence", which is `log_evidence` after
    a `gibbs` run of each candidate, the highest does. A collapsed candidate never wins.

    `objective` is EM's: by default "map" for "cv", and "mle" for the information criteria.

    >>> import bayesmix as bm
    >>> model, data = bm.Mixture(bm.Gaussian(), k=1), bm.datasets.load("faithful")
    >>> bm.select(model, data, k=[1, 2, 3], criterion="bic").best.model.k
    2
    """
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise ModelError(f"criterion {criterion!r} is not known. {suggestion(criterion, CRITERIA)}")
    if is_dask(data):
        raise DataError("select takes data in memory. Pass a sample, or compare em's bic on Dask.")
    default = "map" if CRITERIA[criterion].predictive else "mle"
    settings = em.checked(em.Settings(objective or default, starts=starts, seed=seed))
    ks, structures = _ks(require_mixture(model), k), _structures(model, covariance)
    # Bound at its widest, so that classes and memory are checked against the largest k.
    widest = _variant(model, ks[-1], structures[0])
    source = open_local(widest, data, labels, sample_weight, CRITERIA[criterion].sampled)
    ks = [k for k in ks if k >= len(source.binding.classes)]
    splits = (
        folds_of(source.data, whole_number(folds, "folds", 2, 1000), seed)
        if criterion == "cv"
        else []
    )
    if criterion == "evidence":
        require_proposals(source.binding)
    scorer = Scorer(source, criterion, settings, gibbs.Settings(seed=seed), splits)

    variants = [_variant(source.binding.declared, k, s) for s in structures for k in ks]
    with progress_bar(progress, "select", len(variants), "models") as bar:

        def score(variant: Mixture) -> Candidate:
            candidate = scorer.score(variant)
            bar.update()
            return candidate

        # Gibbs fills the cores with its chains, and ArviZ is not safe on several threads.
        each: Any = map if CRITERIA[criterion].sampled else parallel_map
        candidates = list(each(score, variants))
    table, chosen = _compare(candidates, criterion, source.binding.singularities)
    best = candidates[chosen].result
    assert best is not None
    shown: dict[str, Any] = {
        "k": ks,
        "covariance": structures if covariance else None,
        "criterion": criterion,
    }
    shown |= {"objective": settings.objective, "starts": starts, "folds": folds, "seed": seed}
    call = describe_call("select", shown, {"labels": labels, "sample_weight": sample_weight})
    comparison = Comparison(table, criterion)
    warn_of(best.record.findings)
    # The table itself marks the other doubts.
    warn_of(finding for finding in comparison.findings if finding.kind in _WARNED)
    return Selection(comparison, as_result(best.called(call)))


def _ks(model: Mixture, k: Any) -> list[int]:
    if k_varies(model):
        raise ModelError(
            "This model estimates its number of clusters: run gibbs and read k_probabilities(). "
            "To use select, give a number for k and Dirichlet weights."
        )
    ks = sorted({whole_number(v, "k", 1, MAX_COMPONENTS) for v in (k if np.iterable(k) else [k])})
    if not ks:
        raise ModelError("k is empty. Give the values to compare, such as range(1, 10).")
    return ks


def _structures(model: Mixture, covariance: Any) -> list[Any]:
    if covariance is None:
        return [None]
    names = (
        [covariance]
        if isinstance(covariance, str) or not np.iterable(covariance)
        else list(covariance)
    )
    if not any(isinstance(block, Gaussian) for block in model.blocks):
        raise ModelError("covariance is given, but the model has no Gaussian block. Leave it out.")
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(
            f"covariance must name structures, as ['full', 'diag'] does, not {covariance!r}."
        )
    return list(dict.fromkeys(names))


def _variant(model: Mixture, k: int, covariance: str | None) -> Mixture:
    blocks = [
        replace(block, covariance=covariance)
        if covariance and isinstance(block, Gaussian)
        else block
        for block in model.blocks
    ]
    return with_k(with_blocks(model, blocks), k)


def _compare(
    candidates: list[Candidate], criterion: str, causes: tuple[Finding, ...]
) -> tuple[pd.DataFrame, int]:
    _, better, predictive, _ = CRITERIA[criterion]
    table = pd.DataFrame([_row(candidate, criterion) for candidate in candidates])
    merit = table[criterion].astype(float) * (1 if better == "higher" else -1)
    sound = merit[~table["collapsed"] & (merit > -math.inf)]
    if sound.empty and not table["collapsed"].all():
        raise DataError(f"No candidate could be scored by {criterion!r}. Use 'bic' or 'cv'.")
    if sound.empty:
        raise DataError(
            f"Every candidate collapsed. {' '.join(all_in_words(causes))} Try smaller k, a "
            "simpler covariance, or objective='map' (MAP), which stays finite."
        )
    chosen = int(sound.idxmax())
    if predictive:
        errors = [candidate.standard_error(candidates[chosen]) for candidate in candidates]
        table.insert(table.columns.get_loc("se") + 1, "se_difference", errors)
        near = table.loc[
            sound.index[sound >= sound.max() - _NOISE * table["se_difference"][sound.index]]
        ]
        chosen = int(
            near.sort_values(["n_parameters", criterion], ascending=[True, False]).index[0]
        )
    table["chosen"] = table.index == chosen
    table.attrs["better"] = better
    table.columns.name = f"{better} {criterion} is better"
    return table, chosen


def _row(candidate: Candidate, criterion: str) -> dict[str, Any]:
    model = candidate.model
    gaussians = [block for block in model.blocks if isinstance(block, Gaussian)]
    row: dict[str, Any] = {"k": model.k}
    if gaussians:
        row["covariance"] = structure_name(gaussians[0].covariance)
    row |= {
        "n_parameters": count_parameters(model, max_components(model)),
        criterion: candidate.value,
    }
    if CRITERIA[criterion].predictive:
        row["se"] = candidate.standard_error()
    return (
        row
        | candidate.extras
        | {"converged": candidate.converged, "collapsed": candidate.collapsed}
    )
