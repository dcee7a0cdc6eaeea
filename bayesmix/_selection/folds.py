"""Dealing rows into folds, with care for rows that are copies of each other."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmix._data.encoding import Encoded
from bayesmix._errors import DataError
from bayesmix._limits import whole_number
from bayesmix._model.bind import sample_positions
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import distributions
from bayesmix._types import Floats, Integers

# Copies are suspect if this share of the distinct rows has them, at so many times chance.
# Set by hand: lower values would take the ties of rounded measurements for copies.
_SHARE_REPEATED, _BEYOND_CHANCE = 0.1, 20
_FEWEST_VALUES = 15  # in a column of measurements


def folds_of(
    data: Encoded, count: int, seed: int, copies: Integers | None = None, of_rows: bool = True
) -> list[Floats]:
    """For each fold, how much of each row it holds out. Whole repeats are dealt out one by one.

    `copies` stay together, since a row that is held out while its copy is not tests nothing.
    """
    count = whole_number(count, "folds", 2, 1000)
    if data.units is not None:
        each = replace(data.one_per_unit(), unit_numbers=None)
        shares = [
            held / np.maximum(each.frequencies, 1e-300)
            for held in folds_of(each, count, seed, of_rows=False)
        ]
        return [data.for_each_row(own) * data.frequencies for own in shares]
    if copies is not None and copies.max() >= 2 * count:
        distinct = Encoded((), pd.RangeIndex(copies.max() + 1))
        return [held[copies] * data.frequencies for held in folds_of(distinct, count, seed)]
    rng, weights = np.random.default_rng([seed, 6]), data.frequencies
    whole = not (weights % 1).any()
    if (weights.sum() if whole else np.count_nonzero(weights)) < 2 * count:
        raise DataError(
            f"There are too few {'rows' if of_rows else 'units'} for {count} folds. Lower folds, "
            "or use criterion='bic'."
        )
    # A rotating order keeps the folds equal in size.
    offset = np.zeros(len(data), int)
    order = rng.permutation(np.flatnonzero(weights))
    units = weights % count if whole else (weights > 0).astype(float)
    offset[order] = np.cumsum(units[order]) - units[order]
    if not whole:
        return [np.where(offset % count == fold, weights, 0.0) for fold in range(count)]
    return [
        weights // count + np.where((fold - offset) % count < units, 1, 0) for fold in range(count)
    ]


def suspect_copies(model: Mixture, data: Encoded) -> Integers | None:
    """For each row the number of its distinct row, if measurements repeat far beyond chance."""
    if data.units is not None:  # which are held out whole
        return None
    some = data.counted().take(sample_positions(len(data.counted())))
    columns = [
        column
        for block, cells in zip(distributions(model), some.blocks, strict=True)
        for column in cells.T
        if not block.is_discrete
    ]
    chance = math.prod(map(_chance_of_a_tie, columns))
    if chance * _BEYOND_CHANCE * _FEWEST_VALUES > 1:
        return None
    cells = pd.DataFrame(np.hstack([*data.blocks, *data.covariates]))
    copies = pd.factorize(pd.util.hash_pandas_object(cells, index=False))[0]
    repeats = np.bincount(copies, data.frequencies)
    share = (repeats >= 2).sum() / np.count_nonzero(repeats)
    expected = chance * np.count_nonzero(repeats)
    return np.asarray(copies) if share > max(_SHARE_REPEATED, _BEYOND_CHANCE * expected) else None


def _chance_of_a_tie(column: Floats) -> float:
    """That of two rows, discounted by how many of the values that they could have go unused."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < _FEWEST_VALUES:
        return 1.0
    steps = np.diff(values)
    return float(((counts / counts.sum()) ** 2).sum() * (steps < 1.5 * steps.min()).mean())
