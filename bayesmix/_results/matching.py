"""Which rows a user's frame speaks of: the training rows, with their weights, or new ones."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.encoding import Encoded, Table, encode_columns
from bayesmix._data.table import Name, find_column, find_rows
from bayesmix._errors import DataError, listing
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.columns import encode
from bayesmix._model.structure import conditions, distributions
from bayesmix._results.fitted import Fitted
from bayesmix._types import Floats, Integers


class Match(NamedTuple):
    rows: Encoded
    were_fitted: bool
    further: list[Name]  # the frame's columns that are outside the model
    findings: tuple[Finding, ...] = ()


def matched(result: Fitted, frame: pd.DataFrame) -> Match:
    """Rows are the training rows only if every cell that the frame has of them agrees."""
    blocks, present, absent = distributions(result.model), {}, []
    levels = {
        n: own for block in blocks for n, own in zip(block.columns, block.levels, strict=True)
    }
    for name in levels:
        try:
            present[name] = find_column(frame.columns, name)
        except DataError:
            absent.append(name)
    known = {*present.values(), *conditions(result.model)}
    further = [name for name in frame.columns if name not in known]
    if not absent and result._data is None:
        return _as_new_rows(result, frame, further)

    training = np.hstack(result._rows.blocks)[:, [name in present for name in levels]]
    # Unknown levels may stand in rows of weight zero, as they may have in the fit.
    table = Table(frame, weights=_weights_by_label(result._rows, frame.index))
    table = table.without(result.model.missing)
    given = encode_columns(table, list(present), [levels[name] for name in present])
    if absent:
        positions = _by_label(result._rows, frame.index)
        if not _are_same(given, training[positions]):
            raise DataError(
                f"data lacks the model's column {listing(absent)}, and its other cells show that "
                "these are not the training rows. Add the column, as NaN if it is not known."
            )
        return Match(result._rows.take(positions), True, further)

    candidates: list[Integers] = [np.arange(len(training))]
    with suppress(DataError):
        candidates.append(_by_label(result._rows, frame.index))
    for positions in candidates:
        if _are_same(given, training[positions]):
            return Match(result._rows.take(positions), True, further)
    if len(given) == len(training) and not conditions(result.model):
        positions = np.lexsort(training.T)[np.lexsort(given.T).argsort()]
        is_ambiguous = bool(further) and _copies_differ(result._rows, training)
        if _are_same(given, training[positions]) and not is_ambiguous:
            return Match(result._rows.take(positions), True, further)
    return _as_new_rows(result, frame, further)


def _as_new_rows(result: Fitted, frame: pd.DataFrame, further: list[Name]) -> Match:
    rows = encode(result.model, Table(frame))
    had_weights = result._data is not None and (result._data.counted().frequencies != 1).any()
    findings = (found(Kind.WEIGHTS_UNKNOWN),) if had_weights else ()
    return Match(rows.without_blanks(), False, further, findings)


def _by_label(rows: Encoded, index: pd.Index) -> Integers:
    if index.equals(rows.index):
        return np.arange(len(rows))
    try:
        return find_rows(rows.index, list(index))
    except DataError as error:
        raise DataError(
            f"data lacks some of the model's columns, so its rows are matched by label. {error}"
        ) from None


def _weights_by_label(rows: Encoded, index: pd.Index) -> Floats | None:
    with suppress(DataError):
        return None if rows.weights is None else rows.weights[_by_label(rows, index)]
    return None


def _are_same(a: Floats, b: Floats) -> bool:
    return np.array_equal(a, b, equal_nan=True)


def _copies_differ(rows: Encoded, cells: Floats) -> bool:
    """Whether rows with the same cells have different weights or classes."""
    marked = np.column_stack([cells, rows.frequencies, rows.classes])
    return len(pd.DataFrame(marked).drop_duplicates()) > len(pd.DataFrame(cells).drop_duplicates())
