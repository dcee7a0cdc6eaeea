"""In words: columns that don't suit their family, and components that have collapsed."""

from collections.abc import Callable, Sequence
from typing import Any

from bayesmix._errors import listing
from bayesmix._findings.finding import Kind

_FAMILIES = (
    "Model codes and ratings as Categorical, yes/no items as Bernoulli and counts as Poisson, or "
    "leave the column out."
)


def _onto(columns: Sequence[Any], values: Sequence[float]) -> str:
    where = f" in column {listing(columns)}" if columns else ""
    shown = ", ".join(f"{value:.15g}" for value in values[:6]) + (", ..." if values[6:] else "")
    return f"onto repeated values{where}" + (f" (at {shown})" if values else "")


def _remedy(columns: Sequence[Any], values: Sequence[float]) -> str:
    if list(values) != [0]:
        return _FAMILIES
    return (
        "If 0 is an outcome of its own in a column of amounts, say so with "
        f"zeros=[{listing(columns)}]. {_FAMILIES}"
    )


def _collapse(
    columns: Sequence[Any],
    count: int | None = None,
    k: int | None = None,
    values: Sequence[float] = (),
) -> str:
    what, them = (
        ("A component has", "it") if count is None else (f"{count} of {k} components", "them")
    )
    return (
        f"{what} collapsed {_onto(columns, values)}, and only the prior keeps {them} finite. "
        f"{_remedy(columns, values)} If the values are not special, lower k."
    )


def _prior_widens(columns: Sequence[Any], times: float, is_default: bool) -> str:
    remedy = (
        "Use covariance='diag', model the column in a block of its own, or write a narrower prior."
        if is_default
        else "Make the prior vaguer or narrower, give a Gaussian's a factor, or leave it out."
    )
    return (
        f"The prior supplies much of a cluster's spread in column {listing(columns)}: its standard "
        f"deviation is up to {times:,.1f} times that of its own rows. {remedy}"
    )


def _starts_set_aside(columns: Sequence[Any], k: int, values: Sequence[float], **_: Any) -> str:
    return (
        f"A better-scoring fit with k={k} was set aside, because it collapsed "
        f"{_onto(columns, values)}. This one is only the best of the rest. "
        f"{_remedy(columns, values)}"
    )


def _candidates_set_aside(columns: Sequence[Any], ks: str, k: int, values: Sequence[float]) -> str:
    what = (
        f"Better-scoring candidates (k={ks}) were set aside, because they collapsed"
        if ks
        else "Any fit is set aside if it collapses"
    )
    return (
        f"k={k} is a fallback, and not a finding. {what} {_onto(columns, values)}. "
        f"{_remedy(columns, values)}"
    )


def _skew(columns: Sequence[Any], zeros: Sequence[Any]) -> str:
    with_zeros = f", with zeros=[{listing(zeros)}] for the zeros" if zeros else ""
    return (
        f"Column {listing(columns)} is strongly skewed, so some clusters may only be slices of "
        f"one long tail. Model its logarithm, by log=[{listing(columns)}]{with_zeros}."
    )


# A template is filled in with the finding's `columns`. A function is given them, then its facts.
WORDINGS: dict[Kind, str | Callable[..., str]] = {
    Kind.HEAVY_TAILS: "Column {columns} has heavier tails than a Gaussian's, so its outliers may "
    "stretch a cluster or take one for themselves. Use StudentT in place of Gaussian.",
    Kind.SKEW: _skew,
    Kind.PILE_OF_ZEROS: "Column {columns} has a pile of exact zeros, which no bell curve can hold. "
    "Give each cluster its own chance of a zero, by zeros=[{columns}].",
    Kind.COLLAPSE: _collapse,
    Kind.COARSE_COLUMNS: "Column {columns} has too few distinct values for a Gaussian: a component "
    "is no wider than their step, as if collapsed onto repeated values. " + _FAMILIES,
    Kind.PRIOR_WIDENS: _prior_widens,
    Kind.STARTS_SET_ASIDE: _starts_set_aside,
    Kind.CANDIDATES_SET_ASIDE: _candidates_set_aside,
}
