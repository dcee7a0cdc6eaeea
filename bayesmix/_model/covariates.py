"""A model's covariates and units: settling them against a table, and reading them from one."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._contract.design import Design, Regressable, default_slopes, with_defaults
from bayesmix._data.cells import Level, find_levels
from bayesmix._data.encoding import UNLABELLED, Encoded, Table, encode_columns
from bayesmix._data.kinds import kind_of_cells, tally
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name, find_column, row_label
from bayesmix._data.units import unit_numbers
from bayesmix._errors import DataError, listing
from bayesmix._model.logit import USUAL_SCALE, Logit
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import designs, distributions, max_components
from bayesmix._priors.distributions import Slopes
from bayesmix._types import Flags, Floats

_MOST_SLOPES = 200  # their information is a matrix for each component, or each pair of them
_COLLINEAR = 1e-7  # the least singular value of standardised covariates


def _with_each(model: Mixture, changes: Callable[[int, Design], dict[str, Any]]) -> Mixture:
    """With some changes to each part that has a design. The weights are part 0."""
    parts: list[Any] = [
        part if not design.columns else _changed(part, changes(number, design))
        for number, (part, design) in enumerate(
            zip((model.weights, *model.blocks), designs(model), strict=True)
        )
    ]
    return replace(model, weights=parts[0], blocks=tuple(parts[1:]))


def _changed(part: Any, changes: dict[str, Any]) -> Any:
    if isinstance(part, Regressable):
        return part._changed(**changes)
    renamed = {"prior" if name == "slopes" else name: own for name, own in changes.items()}
    return replace(part, **{name: own for name, own in renamed.items() if hasattr(part, name)})


def with_names_in(model: Mixture, columns: pd.Index) -> Mixture:
    """With the covariates and the unit named as the table names them."""

    def named(number: int, design: Design) -> dict[str, Any]:
        given, shared, size = (
            [find_column(columns, name) for name in own]
            for own in (design.given, design.shared, design.size)
        )
        levels = {
            find_column(design.covariates, n): own for n, own in (design.levels or {}).items()
        }
        levels = {find_column(columns, name): own for name, own in levels.items()}
        option = getattr(model.blocks[number - 1], "_size_option", "")
        own = {"given": given, "shared": shared, "covariate_levels": levels}
        if design.errors:
            errors = getattr(model.blocks[number - 1], "errors", {})
            own["errors"] = {name: find_column(columns, errors[name]) for name in errors}
        return own | dict(zip([option], size, strict=False))

    unit = None if model.unit is None else find_column(columns, model.unit)
    return replace(_with_each(model, named), unit=unit)


def with_levels(model: Mixture, frame: pd.DataFrame) -> Mixture:
    """A covariate has levels if it is no number, or if a block models it with over two levels."""
    of_responses = {
        name: levels
        for block in distributions(model)
        for name, levels in zip(block.columns, block.levels, strict=True)
        if levels and len(levels) > 2
    }

    def levels(_: int, design: Design) -> dict[str, Any]:
        found = {
            name: (design.levels or {}).get(name) or of_responses.get(name) or _levels(frame[name])
            for name in design.covariates
        }
        settled = replace(design, levels={name: own for name, own in found.items() if own})
        if (count := len(settled.sources)) > _MOST_SLOPES:
            widest = max(found, key=lambda name: len(found[name] or ()))
            raise DataError(
                f"The covariates make {count:,} slopes, over the limit of {_MOST_SLOPES}. Use "
                f"fewer, or merge levels in a column such as {widest!r}."
            )
        return {"covariate_levels": settled.levels}

    return _with_each(model, levels)


def _levels(column: pd.Series) -> tuple[Level, ...] | None:
    kind = kind_of_cells(tally(column))
    if kind == "date":
        raise DataError(
            f"Covariate {column.name!r} holds dates. Turn them into numbers, such as days since a "
            "start."
        )
    is_number = kind == "number" or column.dtype.kind == "b"
    if is_number and not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if len(levels := find_levels(column)) < 2:
        raise DataError(
            f"Covariate {column.name!r} never varies, so it has no slope. Leave it out."
        )
    return levels


# Reading


def with_covariates_and_units(model: Mixture, table: Table, rows: Encoded) -> Encoded:
    """`rows` has the table's cells and classes."""
    if model.unit is not None:
        rows = replace(
            rows,
            unit_numbers=unit_numbers(table.frame[find_column(table.frame.columns, model.unit)]),
        )
        rows = _with_a_class_for_each_unit(rows, table, model.unit)
    if not any(design.columns for design in designs(model)):
        return rows
    first, *rest = (encode_columns(table, own.columns, own.column_levels) for own in designs(model))
    rows = replace(rows, covariates=(_one_for_each_unit(model, table, rows, first), *rest))
    _require_present(model, rows)
    return rows


def absent_from(frame: pd.DataFrame, names: Iterable[Name]) -> list[Name]:
    def has(name: Name) -> bool:
        with suppress(DataError):
            return find_column(frame.columns, name) is not None
        return False

    return [name for name in names if not has(name)]


def with_unknowns(model: Mixture, frame: pd.DataFrame) -> pd.DataFrame:
    """With empty columns for what new rows may well lack: the responses of a regression, the unit,
    and every block's columns if the covariates on membership are all that is known."""
    absent = partial(absent_from, frame)
    blocks = distributions(model)
    every = [name for block in blocks for name in block.columns]
    unknown = absent(
        name for block in blocks if block.design.is_regression for name in block.columns
    )
    if isinstance(model.weights, Logit) and absent(every) == every:
        unknown = every
    unknown += absent([model.unit]) if model.unit is not None else []
    return frame.reindex(columns=[*frame.columns, *unknown]) if unknown else frame


def _unit_of(table: Table, unit: Name | None, row: int) -> str:
    assert unit is not None
    if unit not in table.frame:
        return f"the unit of row {row_label(table.frame.index, row)}"
    return f"{unit} {listing([table.frame[unit].iloc[row]])}"


def _with_a_class_for_each_unit(rows: Encoded, table: Table, unit: Name) -> Encoded:
    if rows.labels is None or rows.units is None:
        return rows
    low, high = rows.units.ends(np.where(rows.labels == UNLABELLED, np.nan, rows.labels))
    if (low < high).any():
        row = int(rows.units.firsts[(low < high).argmax()])
        raise DataError(
            f"The rows of {_unit_of(table, unit, row)} have different labels, but a unit's rows "
            "share a cluster. Give them one label, or none."
        )
    return replace(
        rows, labels=rows.for_each_row(np.nan_to_num(low, nan=UNLABELLED).astype(np.int32))
    )


def _one_for_each_unit(model: Mixture, table: Table, rows: Encoded, cells: Floats) -> Floats:
    """The covariates on membership. One that any of a unit's rows has holds for them all."""
    if rows.units is None or not cells.size:
        return cells
    low, high = rows.units.ends(cells)
    if (low < high).any():
        unit, column = np.argwhere(low < high)[0]
        raise DataError(
            f"Covariate {designs(model)[0].columns[column]!r} varies within "
            f"{_unit_of(table, model.unit, int(rows.units.firsts[unit]))}, but it bears on "
            "membership, which is the same for all of a unit's rows. Use one value for each unit, "
            "such as its first or its mean, or move it to a block's given."
        )
    return np.asarray(low[rows.units.of_row])


def lacking(design: Design, cells: Floats) -> Flags:
    """Which covariates are missing. An error of measurement may well be, where its cell is."""
    return np.isnan(cells[:, : len(design.columns) - len(design.errors)])


def _require_present(model: Mixture, rows: Encoded) -> None:
    """In the rows that count, and that have something for the covariate to explain."""
    needs = [~rows.blank, *(~np.isnan(cells).all(axis=1) for cells in rows.blocks)]
    for design, cells, is_needed in zip(designs(model), rows.covariates, needs, strict=True):
        is_missing = lacking(design, cells) & (is_needed & (rows.frequencies > 0))[:, None]
        if is_missing.any():
            row, column = np.argwhere(is_missing)[0]
            name, count = design.columns[column], is_missing[:, column].sum()
            raise DataError(
                f"Covariate {name!r} is missing in {count:,} of the rows, first in row "
                f"{row_label(rows.index, int(row))}. The model is conditional on it, so it can't "
                f"be integrated out. Fill it in, or drop those rows with "
                f"data.dropna(subset=[{name!r}])."
            )


def on_membership(
    model: Mixture, given: object, frame: pd.DataFrame, rows: Encoded
) -> tuple[Logit, Floats]:
    """A settled `Logit` for covariates that the model lacks, and its cells in the `rows`."""
    logit = Logit([find_column(frame.columns, name) for name in Logit(given).given])
    table, blocks = (
        Table(frame).without(model.missing),
        [own.plain.without_prior.exact.block for own in distributions(model)],
    )
    own = Mixture(*blocks, k=max_components(model), weights=logit, unit=model.unit)
    own = with_levels(own, table.frame[rows.frequencies > 0])
    design = designs(own)[0]
    cells = encode_columns(
        replace(table, weights=rows.weights), design.columns, design.column_levels
    )
    cells = _one_for_each_unit(own, table, rows, cells)
    rows = replace(rows, covariates=(cells, *[cells[:, :0]] * len(blocks)))
    _require_present(own, rows)
    require_distinct_slopes(own, rows)
    settled = with_slopes(own, slopes_for(own, rows, ())).weights
    assert isinstance(settled, Logit)
    return settled, cells


# Slopes


def _informative(model: Mixture, rows: Encoded) -> Iterator[tuple[int, Design, Floats, Floats]]:
    """For each part with slopes: its number, and the covariates and weights that bear on them."""
    for number, design in enumerate(designs(model)):
        if design.covariates:
            cells = rows.covariates[number]
            weights = (
                rows.frequencies * ~np.isnan(rows.blocks[number - 1]).all(axis=1)
                if number
                else rows.unit_frequencies
            )
            used = (weights > 0) & ~lacking(design, cells).any(axis=1)
            yield number, design, cells[used], weights[used]


def require_distinct_slopes(model: Mixture, rows: Encoded) -> None:
    for _, design, cells, _ in _informative(model, rows):
        x, terms = design.matrix(cells), np.array(design.terms[1:])
        if len(x) <= len(terms):
            raise DataError(
                f"{len(x):,} rows or units are too few for the slopes of {listing(terms)}. Use "
                "fewer covariates."
            )
        if (is_constant := np.ptp(x, axis=0) == 0).any():
            raise DataError(
                f"Covariate {listing(terms[is_constant])} never varies in the rows that it bears "
                "on, so it has no slope. Leave it out: there is always an intercept."
            )
        scores = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(len(x))
        _, lengths, directions = np.linalg.svd(np.linalg.qr(scores, mode="r"))
        if lengths[-1] < _COLLINEAR:
            raise DataError(
                f"Covariates {listing(terms[np.abs(directions[-1]) > 1e-3])} are collinear: one "
                "follows from the others and the intercept, so their slopes can't be told apart. "
                "Leave one out."
            )


def slopes_for(model: Mixture, sample: Encoded, profiles: tuple[Profile, ...]) -> dict[int, Slopes]:
    """The default priors, by the numbers of their parts."""
    blocks = distributions(model)
    return {
        number: default_slopes(
            design,
            cells,
            weights,
            blocks[number - 1].slope_scale(profiles[number - 1]) if number else USUAL_SCALE,
        )
        for number, design, cells, weights in _informative(model, sample)
    }


def with_slopes(model: Mixture, defaults: Mapping[int, Slopes]) -> Mixture:
    def filled(number: int, _: Design) -> dict[str, Any]:
        part: Any = (model.weights, *model.blocks)[number]
        given = part.prior if isinstance(part, Logit) else part.slopes
        return {"slopes": with_defaults(given, defaults[number])} if number in defaults else {}

    return _with_each(model, filled) if defaults else model
