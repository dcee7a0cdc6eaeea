"""The path of a design's terms as one covariate runs over its range.

There are no formulas, so a square or an interaction is just a further column. Held at its mean,
such a column would give curves for rows that can't exist. So it is found from the data, and moves.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._contract.design import Design, centre_of
from bayesmix._data.table import Name
from bayesmix._priors.distributions import Slopes
from bayesmix._results.result import Result
from bayesmix._types import Floats

_STEPS, _MOST_ROWS = 120, 10_000
_ROUNDING = 1e-4  # of a product that was written to a file, as a share of its largest value


class Path(NamedTuple):
    """The values of one covariate, with the design's matrix at each."""

    position: int
    values: Floats
    matrix: Floats
    remark: str


def leading(result: Result, part: int, design: Design) -> list[Name]:
    """The covariates that are worth an axis, since they are no product or function of others."""
    if result._data is None:
        return list(design.covariates)
    cells, terms = _cells_and_terms(result, part, design)
    products = {design.sources[term][0] for term in _products(terms)}
    free = [n for n in range(len(design.covariates)) if n not in products]
    free = free or list(range(len(design.covariates)))
    followers = {
        n: {m for m in free if m != n and _follows(cells[:, m], cells[:, n])}
        for n in free
        if not design.column_levels[n]
    }
    kept: list[int] = []
    for position in sorted(free, key=lambda n: -len(followers.get(n, ()))):
        if not any(position in followers.get(n, ()) for n in kept):
            kept.append(position)
    return [design.covariates[position] for position in sorted(kept)]


def path_of(result: Result, part: int, design: Design, prior: Slopes | None, position: int) -> Path:
    levels = design.column_levels[position]
    moves = is_own = np.array([source == position for source, _ in design.sources])
    centre, products = np.array(centre_of(design, prior)), {}
    if result._data is not None:
        cells, terms = _cells_and_terms(result, part, design)
        x, centre, products = cells[:, position], terms.mean(axis=0), _products(terms)
    if levels:
        values = np.arange(len(levels), dtype=float)
    elif result._data is None:
        assert prior is not None
        values = centre[is_own] + _spreads(prior, len(centre))[is_own] * np.linspace(-2, 2, _STEPS)
    else:
        values = np.linspace(x.min(), x.max(), _STEPS)
    matrix = np.tile(centre, (len(values), 1))
    if result._data is not None and not levels:
        moves = is_own | [_follows(term, x) for term in terms.T]
        distinct, firsts = np.unique(x, return_index=True)
        for term in np.flatnonzero(moves).tolist():
            matrix[:, term] = np.interp(values, distinct, terms[firsts, term])
    matrix[:, is_own] = np.eye(len(levels))[:, 1:] if levels else values[:, None]
    for term, (a, b) in products.items():
        if not moves[term]:
            matrix[:, term] = matrix[:, a] * matrix[:, b]
    return Path(
        position, values, matrix, "" if moves.all() else "Other covariates are at their means"
    )


def _cells_and_terms(result: Result, part: int, design: Design) -> tuple[Floats, Floats]:
    cells = result._rows.counted().thinned(_MOST_ROWS).covariates[part]
    cells = cells[~np.isnan(cells).any(axis=1)]
    return cells, design.matrix(cells)


def _spreads(prior: Slopes, size: int) -> Floats:
    """Of the covariates, as the prior on their slopes implies, for a result without its rows."""
    if np.ndim(prior.covariance) < 2:
        return np.asarray(np.resize(prior.covariance, size) ** -0.5)
    return np.asarray(np.sqrt(np.diagonal(np.linalg.inv(prior.covariance))))


def _products(terms: Floats) -> dict[int, tuple[int, int]]:
    """Each term that is the product of two others, with those two."""
    margins, found = _ROUNDING * np.abs(terms).max(axis=0), {}
    # A sum over the rows rules out most terms, which saves comparing every row of every triple.
    sums, totals = terms.T @ terms, terms.sum(axis=0)
    for a, b in combinations_with_replacement(range(terms.shape[1]), 2):
        for term in np.flatnonzero(np.abs(totals - sums[a, b]) <= margins * len(terms)).tolist():
            gaps = np.abs(terms[:, term] - terms[:, a] * terms[:, b])
            if term not in (a, b) and gaps.max() <= margins[term]:
                found[term] = a, b
    return dict(sorted(found.items()))


def _follows(y: Floats, x: Floats) -> bool:
    """Whether y is a function of x: a polynomial, a monotone one, or one with many ties."""
    pairs = pd.DataFrame({"x": x, "y": y}).drop_duplicates().sort_values("x")
    if not pairs["x"].is_unique or len(pairs) < 3:
        return False
    if (
        3 * len(pairs) <= len(x)
        or pairs["y"].is_monotonic_increasing
        or pairs["y"].is_monotonic_decreasing
    ):
        return True
    curve = np.polynomial.Polynomial.fit(pairs["x"], pairs["y"], min(4, len(pairs) - 2))
    return bool((curve(pairs["x"]) - pairs["y"]).std() < 1e-3 * pairs["y"].std())
