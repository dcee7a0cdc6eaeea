"""A result's odds ratios, as a table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._analysis.odds import Estimate, SecondStep, two_step
from bayesmix._contract.design import LOOSE, SlopePrior
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._findings.finding import Kind, found
from bayesmix._findings.wording import warn_of
from bayesmix._model.covariates import on_membership
from bayesmix._model.logit import Logit
from bayesmix._model.structure import designs
from bayesmix._model.weights.membership import MEMBERSHIP
from bayesmix._results.fitted import Fitted
from bayesmix._results.matching import matched
from bayesmix._types import Floats

_COLUMNS = ["odds_ratio", "lower", "upper"]


def odds_ratios(
    result: Fitted, frame: pd.DataFrame | None, given: Any, reference: Any, level: float
) -> pd.DataFrame:
    names, tails = result._components, np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    if len(names) < 2:
        raise ModelError("With one cluster, there are no odds of membership. Raise k.")
    if reference is not None and reference not in names:
        raise ModelError(f"reference {reference!r} is not a cluster. Choose from {listing(names)}.")
    base = 0 if reference is None else names.get_loc(reference)
    terms, quantiles = _own(result) if given is None else _in_two_steps(result, frame, given)
    with np.errstate(over="ignore"):
        values = np.exp(np.delete(quantiles(base, tails), base, axis=1))
    index = pd.MultiIndex.from_product([names.delete(base), terms], names=["component", "term"])
    table = pd.DataFrame(values.reshape(3, -1).T, index, _COLUMNS)
    table.attrs["reference"] = names[base]
    return table


# From a reference and some probabilities, to those quantiles of the (k, slopes) log odds ratios.
_Quantiles = Callable[[int, Floats], Floats]


def _normal(estimate: Estimate) -> _Quantiles:
    def quantiles(base: int, tails: Floats) -> Floats:
        value, error = estimate.against(base)
        return np.asarray(value + special.ndtri(tails)[:, None, None] * error)

    return quantiles


def _own(result: Fitted) -> tuple[list[str], _Quantiles]:
    if not isinstance(result.model.weights, Logit):
        raise ModelError(
            "This model has no covariates on membership. Name some, as in odds_ratios(data, "
            "given=['age']), or declare them with weights=Logit(['age'])."
        )
    terms, draws = (
        designs(result.model)[0].terms[1:],
        result._clusters.params.mixing[MEMBERSHIP][..., 1:],
    )
    if len(draws) > 1:
        return terms, lambda base, tails: np.quantile(draws - draws[:, [base]], tails, axis=0)
    variation, findings = result._variation()
    warn_of(findings)
    root = np.sqrt(variation.factor) * (variation.points.params.mixing[MEMBERSHIP][..., 1:] - draws)
    return terms, _normal(Estimate(draws[0], root if len(root) else np.full(draws.shape, np.nan)))


def _in_two_steps(
    result: Fitted, frame: pd.DataFrame | None, given: Any
) -> tuple[list[str], _Quantiles]:
    if frame is None:
        raise DataError(
            "given names columns of data. Pass the table too, as odds_ratios(data, given)."
        )
    match = matched(result, frame)
    logit, cells = on_membership(result.model, given, frame, match.rows)
    variation, findings = result._variation()
    is_counted = match.rows.unit_frequencies > 0
    rows, design = match.rows.take(is_counted), logit._design
    prior = SlopePrior.of(logit.prior, design, 1)
    x = np.column_stack(
        [np.ones(len(rows)), (design.matrix(cells[is_counted]) - prior.centre) @ prior.lower]
    )
    has_prior = "MLE" not in result._record.method
    step = SecondStep(x, match.rows.unit_frequencies[is_counted], prior, float(has_prior))
    estimate, errors = two_step(variation, rows, step)
    loose = np.array(design.terms[1:])[errors > LOOSE].tolist()
    warn_of([*match.findings, *findings, *([found(Kind.SEPARATION, loose)] if loose else [])])
    return design.terms[1:], _normal(estimate)
