"""Starts for regressions, whose clusters are lines that may cross, and not clouds.

A line is drawn through a few random rows, many times over, and the one that passes closest to some
share of the rows takes them (Fischler and Bolles 1981). The next is found among the rest.
"""

from typing import NamedTuple

import numpy as np

from bayesmix._data.encoding import UNLABELLED
from bayesmix._data.units import Units
from bayesmix._types import Floats, Integers

# These were set by hand. More tries find a rarer regime, and make the starts more alike.
_MOST_TRIES, _MOST_JUDGES = 300, 1000
_LEAST_SHARE = 0.04
_REACH = 3.0  # a line takes the rows within so many times the distance of its own share


class Line(NamedTuple):
    """What one is fitted to."""

    x: Floats  # (rows, terms): a 1, and the standardised covariates
    y: Floats  # NaN where it or a covariate is missing

    @staticmethod
    def of(covariates: Floats, y: Floats) -> "Line":
        y = np.where(np.isnan(covariates).any(axis=1), np.nan, y)
        x = np.nan_to_num(covariates - np.nanmean(covariates, axis=0))
        return Line(np.column_stack([np.ones(len(x)), x / np.maximum(x.std(axis=0), 1e-300)]), y)


def along_lines(rng: np.random.Generator, line: Line, units: Units | None, k: int) -> Integers:
    labels, left = np.full(len(line.y), UNLABELLED), np.flatnonzero(~np.isnan(line.y))
    fewest = 2 * line.x.shape[1] + 1
    for j in range(k - 1):
        if (most := len(left) // (k - j)) < fewest:
            return rng.integers(k, size=len(labels))
        share = (
            np.exp(
                rng.uniform(
                    np.log(max(_LEAST_SHARE, fewest / len(left))), np.log(most / len(left)) + 1e-9
                )
            )
            if most > _LEAST_SHARE * len(left)
            else most / len(left)
        )
        distances = np.abs(line.y[left] - line.x[left] @ _closest(rng, line, left, share))
        count = np.count_nonzero(distances <= _REACH * np.quantile(distances, share))
        taken = np.argsort(distances, kind="stable")[
            : np.clip(count, fewest, len(left) - most // 2 * (k - j - 1))
        ]
        labels[left[taken]], left = j, np.delete(left, taken)
    labels[left] = k - 1
    if units is None:
        return labels
    votes = units.totals((labels == np.arange(k)[:, None]).astype(float))
    return np.asarray(
        (votes / np.maximum(votes.sum(axis=1, keepdims=True), 1)).argmax(axis=0)[units.of_row]
    )


def _closest(rng: np.random.Generator, line: Line, rows: Integers, share: float) -> Floats:
    size, tries = line.x.shape[1], int(_MOST_TRIES ** rng.uniform(0.3, 1))
    picked, judges = rng.choice(rows, (tries, size)), rng.permutation(rows)[:_MOST_JUDGES]
    x, y = line.x[picked], line.y[picked, None]
    coefficients = np.linalg.solve(x.mT @ x + 1e-6 * np.eye(size), x.mT @ y)[..., 0]
    distances = np.abs(line.y[judges] - coefficients @ line.x[judges].T)
    place = int(share * (len(judges) - 1))
    return np.asarray(coefficients[np.partition(distances, place)[:, place].argmin()])
