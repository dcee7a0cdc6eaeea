"""A run's description: from its own rows, from given ones, or from the model alone."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesmix._analysis import predictive
from bayesmix._analysis.description import (
    Description,
    Membership,
    Variable,
    described,
    further_variable,
)
from bayesmix._data.encoding import Encoded, Table
from bayesmix._data.table import find_column, find_rows
from bayesmix._engine.ensemble import evenly
from bayesmix._errors import DataError
from bayesmix._model.columns import encode
from bayesmix._model.structure import distributions
from bayesmix._runs.run import Run

_DRAWS_FOR_ERRORS = 40
_MOST_SHARES = 2**24  # over those draws
_SIMULATED_CELLS, _FEWEST_SIMULATED = 2_000_000, 10_000


def description_of(
    run: Run,
    rows: Encoded | None = None,
    further: Sequence[Variable] = (),
    with_errors: bool = False,
) -> Description:
    """Of the run's own rows by default, and then with the columns that `cluster` left out."""
    if rows is None and run.data is None:
        return _of_the_model(run)
    own = run.rows if rows is None else rows
    members = membership(run, own, with_errors)
    description = described(members, [*_modelled(run, own), *further])
    kept = run.account.further if run.account and rows is None else ()
    return description._replace(traits=[*description.traits, *kept])


def matched(run: Run, frame: pd.DataFrame) -> tuple[Encoded, list[Variable]]:
    """The rows that a frame speaks of, and its columns that are outside the model."""
    present = set()
    for name in (name for block in run.model.blocks for name in block.columns):
        with suppress(DataError):
            present.add(find_column(frame.columns, name))
    if len(present) == sum(len(block.columns) for block in run.model.blocks):
        rows = encode(run.model, Table(frame))
        # The training rows keep their labels and weights.
        rows = run.data if run.data is not None and _are_same(rows, run.data) else rows
    elif frame.index.equals(run.rows.index):
        rows = run.rows
    else:
        rows = _by_label(run.rows, frame.index)
    others = (further_variable(frame[name]) for name in frame.columns if name not in present)
    return rows, [variable for variable in others if variable is not None]


def _by_label(rows: Encoded, index: pd.Index) -> Encoded:
    try:
        return rows.take(find_rows(rows.index, list(index)))
    except DataError as error:
        raise DataError(
            f"data lacks some of the model's columns, so its rows are matched by label. {error}"
        ) from None


def _are_same(a: Encoded, b: Encoded) -> bool:
    return all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(a.blocks, b.blocks, strict=True)
    )


def membership(run: Run, rows: Encoded, with_errors: bool) -> Membership:
    ensemble = run.clusters.for_glance(len(rows))
    count = min(_DRAWS_FOR_ERRORS, max(_MOST_SHARES // (len(rows) * ensemble.k), 5))
    draws = evenly(len(ensemble), count if with_errors and len(ensemble) > 1 else 0)
    in_draws = [ensemble.take([draw]).mean_shares(rows) for draw in draws]
    return Membership(ensemble.mean_shares(rows), np.array(rows.frequencies), in_draws)


def _modelled(run: Run, rows: Encoded) -> list[Variable]:
    return [
        Variable(name, column, levels, True)
        for block, cells in zip(distributions(run.model), rows.blocks, strict=True)
        for name, levels, column in zip(block.columns, block.levels, cells.T, strict=True)
    ]


def _of_the_model(run: Run) -> Description:
    """Simulated rows stand in for those that a fit on Dask doesn't hold."""
    ensemble, rng = run.clusters, np.random.default_rng(0)
    width = sum(len(block.columns) for block in run.model.blocks)
    count = max(_SIMULATED_CELLS // max(width, 10), _FEWEST_SIMULATED)
    blocks, components = predictive.simulate(ensemble, rng.integers(len(ensemble), size=count), rng)
    members = Membership(np.eye(ensemble.k)[components], np.ones(count))
    description = described(members, _modelled(run, Encoded(blocks, pd.RangeIndex(count))))
    sizes = np.append(ensemble.weights.mean(axis=0), 1) * run.record.total_weight
    return description._replace(sizes=sizes)
