"""Which columns each block takes, and reading those columns from a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._contract.block import Block
from bayesmix._contract.distribution import Distribution, Layout, distribution_of
from bayesmix._contract.given import NOISE
from bayesmix._contract.term import Batch
from bayesmix._data.cells import Level
from bayesmix._data.encoding import UNLABELLED, Encoded, Table, codes, encode_columns
from bayesmix._data.kinds import ColumnKind, column_kind
from bayesmix._data.table import Name, find_column, row_label
from bayesmix._errors import DataError, listing
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._limits import MAX_COLUMNS, MAX_CORRELATED_COLUMNS
from bayesmix._model.covariates import with_covariates_and_units, with_names_in
from bayesmix._model.mixture import Mixture
from bayesmix._model.noise import noise_of
from bayesmix._model.numeric import NumericModel
from bayesmix._model.scopes import groups_of, scoped_terms
from bayesmix._model.structure import (
    conditions,
    designs,
    distributions,
    max_components,
    membership_of,
    noise_position,
    on_rows,
    with_blocks,
)
from bayesmix._model.weights.fixed_k import FixedWeights
from bayesmix._types import Floats


class Columns(NamedTuple):
    """A table's columns, wherever its rows are."""

    names: pd.Index
    kinds: Callable[[Sequence[Name]], list[ColumnKind]]

    @staticmethod
    def of(frame: pd.DataFrame) -> "Columns":
        return Columns(frame.columns, lambda names: [column_kind(frame[name]) for name in names])


def choose_columns(model: Mixture, columns: Columns) -> tuple[Mixture, list[Finding]]:
    """The model with every block's columns named as the table names them, and what was skipped."""
    model = with_names_in(model, columns.names)
    named = [_match(block, columns.names) for block in model.blocks]
    for name in model.missing or ():  # a slip of the pen would leave its codes in the fit
        find_column(columns.names, name)
    taken = {name for names in (*named, conditions(model)) for name in names}
    rest: list[Name] = []
    skipped: list[Name] = []
    if not all(named):
        free = [name for name in columns.names if name not in taken]
        _check_width(len(free), next(block for block in model.blocks if block.columns is None))
        for name, kind in zip(free, columns.kinds(free), strict=True):
            (skipped if kind in ("id", "date") else rest).append(name)
        if not rest:
            why = (
                f" Ids and dates are not clustered unasked: {listing(skipped)}." if skipped else ""
            )
            raise DataError(f"No column is left for a block to take.{why} Name some with columns=.")
    blocks = [
        b._changed(columns=names or rest) for b, names in zip(model.blocks, named, strict=True)
    ]
    return with_blocks(model, blocks), [found(Kind.IDS_LEFT_OUT, skipped)] if skipped else []


def _match(block: Block, names: pd.Index) -> list[Name]:
    _check_width(len(block.columns or ()), block)
    return [find_column(names, name) for name in block.columns or ()]


def _check_width(n_columns: int, block: Block) -> None:
    correlated = distribution_of(block).correlated
    limit = MAX_CORRELATED_COLUMNS if correlated else MAX_COLUMNS
    if n_columns > limit:
        remedy = "Use covariance='diag', or fewer columns." if correlated else "Use fewer."
        raise DataError(
            f"{n_columns:,} columns is over this block's limit of {limit:,}. {remedy} "
            "If each row of the table is a variable, transpose it."
        )


def encode(model: Mixture, table: Table, classes: tuple[Level, ...] = ()) -> Encoded:
    """The rows of `table`, for a model whose columns and levels are settled."""
    labels = None
    if table.labels is not None and classes:
        labels = np.nan_to_num(codes(table.labels, classes, table), nan=UNLABELLED).astype(np.int32)
    table = table.without(model.missing)
    blocks = tuple(_cells(block, table) for block in model.blocks)
    rows = Encoded(blocks, table.frame.index.copy(), labels, table.weights)
    rows = with_covariates_and_units(model, table, rows)
    for block, cells in on_rows(model, rows):
        if misfit := block.misfit(cells):
            raise DataError(f"In row {row_label(rows.index, misfit[0])}, {misfit[1]}")
    return rows


def _cells(block: Block, table: Table) -> Floats:
    own = distribution_of(block)
    cells = encode_columns(table, block.columns, own.levels)
    outside = ~(own.in_support(cells) | np.isnan(cells))
    if outside.any():
        row, column = np.argwhere(outside)[0]
        name, value = block.columns[column], cells[row, column]
        raise DataError(
            f"Column {name!r}, row {row_label(table.frame.index, int(row))} holds {value:.15g}, "
            f"but {own.refusal(name, value)}"
        )
    return cells


def modelled(model: Mixture, rows: Encoded) -> Encoded:
    """The rows with their cells on the parameters' scale."""
    pairs = zip(distributions(model), rows.blocks, strict=True)
    return replace(rows, blocks=tuple(own.modelled(cells) for own, cells in pairs))


def most_missing(cells: Floats) -> int:
    """The most missing cells in a row. A row with nothing else counts 1: it is skipped whole."""
    missing = np.isnan(cells).sum(axis=1, dtype=np.int32)
    return int(np.where(missing == cells.shape[1], 1, missing).max(initial=0))


def batches_of(model: Mixture, rows: Encoded) -> tuple[Batch, ...]:
    """The weights' batch, and each block's."""
    design = designs(model)[0]
    first = {"design": design.matrix(rows.covariates[0]).T} if design.columns else {}
    return first, *(_batch(model, own, cells) for own, cells in on_rows(model, rows))


def _batch(model: Mixture, block: Distribution[Any], cells: Floats) -> Batch:
    noise = {NOISE: log_noise(model, block, cells)[None]} if model.noise else {}
    return block.batch(cells) | noise


def log_noise(model: Mixture, block: Distribution[Any], cells: Floats) -> Floats:
    """(rows,): as the noise's `log_density`, and so less the block's `log_base`."""
    return noise_of(model, block).log_density(cells) - block.log_base(cells)


def log_base(model: Mixture, rows: Encoded) -> Floats:
    """(rows,): the part of their log densities that no term holds, being free of parameters."""
    return np.broadcast_to(sum(own.log_base(x) for own, x in on_rows(model, rows)), len(rows))


def for_scoring(model: Mixture, rows: Encoded, padded_k: int = 0) -> NumericModel:
    """Without priors, so that they share a program, and about each component's own centre."""
    k, terms = max(padded_k, max_components(model)), []
    for own, cells in zip(distributions(model), rows.blocks, strict=True):
        groups = groups_of(own.without_prior, {}, noise_position(model), k)
        terms.append(scoped_terms([*groups], Layout(most_missing(own.modelled(cells))), k))
    return NumericModel.of([membership_of(model, padded_k) or FixedWeights(None, None)], terms)
