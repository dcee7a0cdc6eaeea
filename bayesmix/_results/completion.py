"""Frames of the cells that a result expects or draws: whole rows, or those that rows lack."""

import difflib

import numpy as np
import pandas as pd

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded, decode_column
from bayesmix._data.table import find_column
from bayesmix._engine.ensemble import spaced
from bayesmix._errors import DataError, listing, warn
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.covariates import absent_from
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import conditions
from bayesmix._results.description import modelled_variables
from bayesmix._results.fitted import Fitted
from bayesmix._types import Floats

_MOST_SCORES, _FEWEST_DRAWS = 2**22, 32  # among which rows pick their own draws, set by hand


def with_every_column(model: Mixture, frame: pd.DataFrame) -> pd.DataFrame:
    """With an empty column for each that the model explains and the frame lacks."""
    modelled = [name for block in model.blocks for name in block.columns]
    absent, known = absent_from(frame, modelled), [*modelled, *conditions(model)]
    if len(absent_from(frame, known)) == len(known):
        raise DataError(
            f"data has none of the model's columns, which are {listing(modelled)}. It has "
            f"{listing(frame.columns)}. Rename them."
        )
    others = [str(name) for name in frame.columns if name not in known]
    for name in absent:
        if near := difflib.get_close_matches(str(name), others, n=1, cutoff=0.85):
            warn(f"data has no column {name!r}, so it is filled in. Did {near[0]!r} mean it?")
    return frame.reindex(columns=[*frame.columns, *absent]) if absent else frame


def best_guesses(
    result: Fitted, whole: pd.DataFrame | None, rows: Encoded, true_values: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """And their uncertainty. `whole` is the frame that the rows came from, if they are new."""
    filled, spread = predictive.impute(result._ensemble, rows, true_values)
    frame = _noting_gaps(result, _written_into(result, whole, filled, rows.index))
    return frame, _as_frame(result, spread, rows.index, decode=False)


def drawn_tables(
    result: Fitted, whole: pd.DataFrame | None, rows: Encoded, count: int, seed: int
) -> pd.DataFrame:
    """Each from one of some evenly spaced draws."""
    count, seed = whole_number(count, "draws", 1), whole_number(seed, "seed", 0)
    width, ensemble = sum(cells.shape[1] for cells in rows.blocks), result._ensemble
    require_memory(24 * count * len(rows) * (width + 2), "So many tables", "Ask for fewer draws.")
    some, rng = ensemble.take(spaced(len(ensemble), count)), np.random.default_rng([seed, 1, 1])
    tables = (
        predictive.completed(some, rows, np.full(len(rows), draw), components, rng)
        for draw, components in enumerate(predictive.assignments(some, rows, seed))
    )
    frames = [_written_into(result, whole, own.blocks, rows.index) for own in tables]
    return _noting_gaps(result, pd.concat(frames, keys=range(len(frames)), names=["draw"]))


def one_for_each(
    result: Fitted, whole: pd.DataFrame | None, rows: Encoded, from_one_draw: bool, seed: int
) -> pd.DataFrame:
    rng = np.random.default_rng([seed := whole_number(seed, "seed", 0), 1, 1])
    count = 1 if from_one_draw else min(max(_MOST_SCORES // len(rows), _FEWEST_DRAWS), len(rows))
    some = result._ensemble.take(rng.permutation(len(result._ensemble))[:count])
    draws = rows.for_each_row(rng.integers(len(some), size=len(rows.one_per_unit())))
    components = predictive.assignments(some, rows, seed)[draws, np.arange(len(rows))]
    made = predictive.completed(some, rows, draws, components, rng)
    return _noting_gaps(result, _written_into(result, whole, made.blocks, rows.index))


def new_rows(result: Fitted, n: int | None, from_one_draw: bool, seed: int) -> pd.DataFrame:
    model, data, like = result.model, result._data, None
    if n is None:
        n = result._record.n_rows if data is None else round(data.frequencies.sum())
    n, rng = whole_number(n, "n", 0), np.random.default_rng(whole_number(seed, "seed", 0))
    width = sum(len(block.columns) for block in model.blocks)
    require_memory(24 * n * (width + 1), f"Simulating {n:,} rows", "Simulate them in parts.")
    draws = np.resize(rng.integers(len(result._ensemble), size=1 if from_one_draw else n), n)
    if result._is_conditional or model.unit is not None:
        if data is None:
            raise DataError(
                "simulate takes covariates and units from the training rows, and a result that "
                "was fitted on Dask doesn't hold them. Fit a sample in memory."
            )
        like = predictive.resampled(data, n, rng)
        draws = draws if like.unit_numbers is None else draws[like.unit_numbers]
    rows, _ = predictive.simulate(result._ensemble, draws, rng, like)
    columns = {
        own.name: decode_column(own.cells, own.levels)
        for own in modelled_variables(model, rows, to_average=False)
    }
    columns |= {} if model.unit is None else {model.unit: rows.unit_numbers}
    return pd.DataFrame({name: columns[name] for name in result._table_columns if name in columns})


def _written_into(
    result: Fitted, whole: pd.DataFrame | None, blocks: tuple[Floats, ...], index: pd.Index
) -> pd.DataFrame:
    frame = _as_frame(result, blocks, index)
    if whole is None:
        return frame
    whole = whole.copy()
    for name in frame.columns:
        whole[find_column(whole.columns, name)] = frame[name].array
    return whole


def _as_frame(
    result: Fitted, blocks: tuple[Floats, ...], index: pd.Index, decode: bool = True
) -> pd.DataFrame:
    """With its columns in the training table's order."""
    frame = pd.DataFrame(predictive.as_columns(result.model, blocks, decode), index=index)
    return frame[[name for name in result._table_columns if name in frame.columns]]


def _noting_gaps(result: Fitted, frame: pd.DataFrame) -> pd.DataFrame:
    blocks = result.model.blocks if result._is_conditional else ()
    names = (find_column(frame.columns, name) for block in blocks for name in block.columns)
    if left := [name for name in names if frame[name].isna().any()]:
        warn(f"Some cells of {listing(left)} stay missing, for want of a covariate or a total.")
    return frame
