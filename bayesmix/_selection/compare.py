"""`compare`: results of any models on the same rows, side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._analysis.sensitivity import MOST_PARETO_K
from bayesmix._data.cells import Level
from bayesmix._data.distinct import level_key
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name
from bayesmix._errors import DataError, ModelError, listing, suggestion, warn
from bayesmix._limits import require_memory
from bayesmix._model.structure import count_parameters, distributions, k_varies, max_components
from bayesmix._results.comparison import CRITERIA, INFORMATION_CRITERIA
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._selection.criteria import error_of_sum, loo_of
from bayesmix._types import Floats

_OF_POSTERIORS = ("loo", "evidence")


def compare(
    results: Mapping[Any, Fit | Posterior],
    criterion: Literal["bic", "aic", "sabic", "caic", "icl", "loo", "evidence"] | None = None,
) -> pd.DataFrame:
    """Rank results of different models that were fitted to the same rows.

    The models may differ in k, families, scales, priors and covariates. But their likelihoods must
    be of the same cells, and of the same kind: a probability can't be set against a density, as it
    would be with and without `zeros`. A comparison that has no meaning is refused, with the reason.

    Args:
        results: Two or more results by name, all from `em`, or all from `gibbs` or `nuts`.
        criterion: For point estimates, "bic" (the default), "aic", "sabic", "caic" or "icl". For
            posteriors, "loo" (the default) or "evidence".

    Returns:
        A frame by name, with the best first. It has the criterion, its `difference` from the best,
        `n_parameters` and `converged`. With "loo" it also has `se`, `se_difference` and
        `largest_pareto_k`, and with "evidence" `mcse`.

    >>> data = bm.datasets.load("faithful")
    >>> fits = {k: bm.em(bm.Mixture(bm.Gaussian(), k=k), data) for k in (1, 2)}
    >>> bm.compare(fits).index.tolist()
    [2, 1]
    """
    chosen = _criterion(results, criterion)
    (first, reference), *others = results.items()
    for name, own in others:
        if reason := _why_not(reference, own, chosen):
            raise ModelError(f"{first!r} and {name!r} can't be compared: {reason}")
    scores = {name: _score(own, chosen, reference._rows.index) for name, own in results.items()}
    sign = 1 if CRITERIA[chosen].better == "lower" else -1
    order = sorted(scores, key=lambda name: np.nan_to_num(sign * scores[name].value, nan=np.inf))
    index = pd.Index(order, name="model", tupleize_cols=False)
    table = pd.DataFrame(
        [_row(results[n], chosen, scores[n], scores[order[0]]) for n in order], index
    )
    table.attrs["better"] = CRITERIA[chosen].better
    table.columns.name = f"{CRITERIA[chosen].better} {chosen} is better"
    _warn_of_doubts(results, table)
    return table


def _criterion(results: object, criterion: str | None) -> str:
    if not isinstance(results, Mapping) or len(results) < 2:
        raise ModelError(
            "compare takes a dict of two or more results, as {'a': first, 'b': second}."
        )
    for name, own in results.items():
        if not isinstance(own, Result):
            raise ModelError(f"{name!r} is a {type(own).__name__}. Give a Fit or a Posterior.")
        if own._is_prior:
            raise ModelError(f"{name!r} is from sample_prior, and has seen no data. Fit it first.")
        if own._data is None:
            raise DataError(
                f"{name!r} was fitted on Dask and doesn't hold its rows, so they can't be checked. "
                "Compare the fits' own bic."
            )
    fits = [name for name, own in results.items() if isinstance(own, Fit)]
    if 0 < len(fits) < len(results):
        raise ModelError(
            f"{listing(fits)} came from em and the others are posteriors, and no criterion suits "
            "both. Fit all of the models in one way."
        )
    known = INFORMATION_CRITERIA if fits else _OF_POSTERIORS
    if criterion is not None and criterion not in known:
        kind = "point estimates" if fits else "posteriors"
        raise ModelError(
            f"criterion {criterion!r} is not for {kind}. {suggestion(criterion, known)}"
        )
    return criterion or ("bic" if fits else "loo")


class _Column(NamedTuple):
    cells: pd.Series
    measure: str  # what its likelihood is, in words


def _columns(result: Result) -> dict[Name, _Column]:
    columns = {}
    for block, cells in zip(distributions(result.model), result._rows.blocks, strict=True):
        for place, (name, levels) in enumerate(zip(block.columns, block.levels, strict=True)):
            own = pd.Series(cells[:, place], result._rows.index)
            measure = "a probability" if block.has_counts else "a density"
            if block.needs_totals:
                measure += f" given the total of {listing(sorted(block.columns, key=str))}"
            if piles := sorted(set(block.piles.of_column(place)) & set(own)):
                measure += f" with a probability at {listing(piles)}"
            columns[name] = _Column(own if levels is None else _decoded(own, levels), measure)
    return columns


def _decoded(codes: pd.Series, levels: tuple[Level, ...]) -> pd.Series:
    return codes.map(dict(enumerate(map(level_key, levels))))


def _why_not(a: Result, b: Result, criterion: str) -> str | None:
    ours, theirs, index = _columns(a), _columns(b), a._rows.index
    if apart := [name for name in ours | theirs if not (name in ours and name in theirs)]:
        return (
            f"only one of them models column {listing(apart)}, so their likelihoods are of "
            "different data. Give both a block for it, or neither."
        )
    if not _are_same_labels(index, b._rows.index):
        return "they were fitted to different rows. Fit both to one table."

    def differ(first: pd.Series, second: pd.Series) -> bool:
        second = second if second.index.equals(index) else second.reindex(index)
        return not ((first == second) | (first.isna() & second.isna())).all()

    for name in ours:
        if differ(ours[name].cells, theirs[name].cells):
            return (
                f"column {name!r} has other values in one of them. Fit both to one table, and "
                "take any log or code for missing in the model."
            )
        if ours[name].measure != theirs[name].measure:
            return (
                f"the likelihood of column {name!r} is {ours[name].measure} in one, and "
                f"{theirs[name].measure} in the other. Give it the same zeros, piles and kind of "
                "family in both, or judge each by its report's predictive check."
            )
    if differ(*(pd.Series(own._rows.frequencies, own._rows.index) for own in (a, b))):
        return "their rows have different weights. Pass both the same sample_weight."
    if differ(
        *(_decoded(pd.Series(own._rows.classes, own._rows.index), own._classes) for own in (a, b))
    ):
        return "their rows have different labels, which count as data. Pass both the same labels."
    if criterion not in ("aic", "evidence") and a.model.unit != b.model.unit:
        return (
            f"{criterion!r} counts units, and theirs differ. Use 'aic' for point estimates, or "
            "'evidence' for posteriors."
        )
    return None


def _are_same_labels(a: pd.Index, b: pd.Index) -> bool:
    return a.equals(b) or (len(a) == len(b) and a.is_unique and b.is_unique and a.isin(b).all())


class _Score(NamedTuple):
    value: float
    extras: dict[str, float]
    pointwise: Floats | None = None
    frequencies: Floats | None = None


def _score(result: Fit | Posterior, criterion: str, index: pd.Index) -> _Score:
    if isinstance(result, Fit):
        return _Score(getattr(result, criterion), {"log_likelihood": result.log_likelihood})
    if criterion == "evidence":
        value, mcse = result.log_evidence(mcse=True)
        return _Score(value, {"mcse": mcse})
    rows: Encoded = result._rows
    if not rows.index.equals(index):
        rows = replace(rows.take(rows.index.get_indexer(index)), whole=None)
    rows = rows.counted().one_per_unit()
    require_memory(64 * len(result._ensemble) * len(rows), "PSIS-LOO", "Compare em's fits by BIC.")
    pointwise, largest_k = loo_of(result._ensemble, result._shape, rows)
    extras = {"largest_pareto_k": largest_k}
    return _Score(float(rows.frequencies @ pointwise), extras, pointwise, rows.frequencies)


def _row(result: Fit | Posterior, criterion: str, own: _Score, best: _Score) -> dict[str, Any]:
    row, model = {criterion: own.value, "difference": own.value - best.value}, result.model
    if not (own.pointwise is None or own.frequencies is None or best.pointwise is None):
        row["se"] = error_of_sum(own.pointwise, own.frequencies)
        row["se_difference"] = error_of_sum(own.pointwise - best.pointwise, own.frequencies)
    is_counted = isinstance(result, Fit) or not k_varies(model)
    size = count_parameters(model, max_components(model)) if is_counted else np.nan
    converged = result.converged if isinstance(result, Fit) else result._assessment.converged
    return row | own.extras | {"n_parameters": size, "converged": converged}


def _warn_of_doubts(results: Mapping[Any, Fit | Posterior], table: pd.DataFrame) -> None:
    if len(names := table.index[~table["converged"]]):
        warn(f"{listing(names)} did not converge, so its place is in doubt. Run it longer.")
    if collapsed := [name for name, own in results.items() if own._collapse]:
        warn(f"A component of {listing(collapsed)} collapsed, which flatters its score.")
    if "se" in table and len(names := table.index[table["largest_pareto_k"] > MOST_PARETO_K]):
        warn(
            f"Some rows of {listing(names)} have a Pareto k above {MOST_PARETO_K}, so its LOO may "
            "be too high. Use 'evidence', or select with criterion='cv'."
        )
