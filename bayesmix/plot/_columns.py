"""A model's columns: finding them by name, ranking them, and the mixture of a few alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._analysis import predictive
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name, find_column
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._families.block import Block
from bayesmix._families.categorical import Categorical, CategoricalDistribution
from bayesmix._families.conjugate import SHARED
from bayesmix._families.distribution import Distribution, distribution_of
from bayesmix._families.family import Family
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import with_blocks
from bayesmix._runs.run import Run
from bayesmix._types import Arrays, Floats


class Column(NamedTuple):
    """Columns sort into the model's order."""

    number: int  # of its block
    position: int  # within that block
    name: Name
    levels: tuple[Level, ...] | None
    block: Block

    @property
    def distribution(self) -> Distribution[Any]:
        return distribution_of(self.block)

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.block, Gaussian)

    def cells(self, rows: Encoded) -> Floats:
        return rows.blocks[self.number][:, self.position]

    def params(self, ensemble: Ensemble) -> Arrays:
        """Each (draws, k), or for levels `probability` (draws, k, levels)."""
        own = ensemble.params.blocks[self.number]
        if isinstance(self.block, Categorical):
            return {
                "probability": CategoricalDistribution(self.block).by_column(own["probability"])[
                    self.position
                ]
            }
        if self.levels:
            chance = own["probability"][..., self.position]
            return {"probability": np.stack([1 - chance, chance], axis=-1)}
        if "covariance" in own and self.is_gaussian:
            own = {"mean": own["mean"], "variance": np.einsum("skii->ski", own["covariance"])}
        return {name: v[..., self.position] for name, v in own.items() if name not in SHARED}


def columns_of(model: Mixture) -> list[Column]:
    return [
        Column(number, position, name, levels, block)
        for number, block in enumerate(model.blocks)
        for position, (name, levels) in enumerate(
            zip(block.columns, distribution_of(block).levels, strict=True)
        )
    ]


def covariance(ensemble: Ensemble, a: Column, b: Column) -> Floats:
    """(draws, k): of two different columns, within each component."""
    if a.number == b.number and a.distribution.correlated:
        own = ensemble.params.blocks[a.number]["covariance"]
        return np.asarray(own[..., a.position, b.position])
    return np.zeros((len(ensemble), ensemble.k))


def clearest(result: Run, columns: list[Column], most: int) -> list[Column]:
    """The `most` columns that tell the clusters apart best, in the model's order."""
    if len(columns) <= most:
        return columns
    ensemble = result.clusters.thinned(50)
    return sorted(sorted(columns, key=lambda column: -_separation(ensemble, column))[:most])


def _separation(ensemble: Ensemble, column: Column) -> float:
    """The share of a column's variance that lies between the clusters."""
    params = {name: np.median(value, axis=0) for name, value in column.params(ensemble).items()}
    if column.levels:
        means = params["probability"]
        variances = means * (1 - means)
    elif isinstance(column.block, Family):
        means, variances = column.block.moments({n: v[:, None] for n, v in params.items()})
    else:
        means, variances = params["mean"][:, None], params["variance"][:, None]
    weights = ensemble.weights.mean(axis=0)
    between = (weights @ (means - weights @ means) ** 2).sum()
    return float(between / max(between + (weights @ variances).sum(), 1e-300))


def numeric_columns(result: Run, names: Any, usual: int, most: int) -> tuple[list[Column], str]:
    """The named columns, or else the `usual` number of clearest ones, and a note if it chose."""
    columns = columns_of(result.model)
    if names is None:
        numeric = [column for column in columns if not column.levels]
        if not numeric:
            raise ModelError("Every column of this model holds levels. Use plot.profiles.")
        chosen = clearest(result, numeric, usual)
        count = f"{usual} " if usual > 1 else ""
        remark = f"The clearest {count}of {len(numeric):,} numeric columns"
        return chosen, remark if len(chosen) < len(numeric) else ""
    listed = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not 1 <= len(listed) <= most:
        allowed = "one column" if most == 1 else f"1 to {most} columns"
        raise ModelError(f"This plot takes {allowed}, but got {len(listed)}. Name {allowed}.")
    by_name = {column.name: column for column in columns}
    chosen = [_numeric(by_name, name) for name in listed]
    if len({column.name for column in chosen}) < len(chosen):
        raise ModelError(f"columns names one column twice: {listed!r}. Name each once.")
    return chosen, ""


def _numeric(by_name: dict[Name, Column], name: Any) -> Column:
    try:
        column = by_name[find_column(list(by_name), name)]
    except DataError:
        raise DataError(f"The model has no column {name!r}. {suggestion(name, by_name)}") from None
    if column.levels:
        raise ModelError(f"Column {column.name!r} holds levels, not numbers. Use plot.profiles.")
    return column


def marginal(ensemble: Ensemble, columns: Sequence[Column]) -> Ensemble:
    """The mixture of these columns alone, in the model's order. Dropping the others' parameters
    integrates them out exactly, as missing cells would, at a cost that is free of their number."""
    blocks, params = [], []
    for number, group in groupby(sorted(columns), lambda column: column.number):
        kept = list(group)
        block, positions = kept[0].block, [column.position for column in kept]
        changes: dict[str, Any] = {"columns": [column.name for column in kept], "prior": None}
        changes |= {"levels": [column.levels for column in kept]} if kept[0].levels else {}
        blocks.append(replace(block, **changes))
        if isinstance(block, Categorical):
            parts = [column.params(ensemble)["probability"] for column in kept]
            params.append({"probability": np.concatenate(parts, axis=-1)})
            continue
        whole = ensemble.params.blocks[number]
        own = {name: value[..., positions] for name, value in whole.items() if name not in SHARED}
        if distribution_of(block).correlated:
            own["covariance"] = own["covariance"][..., positions, :]
        params.append(own)
    mixing = {"log_weights": ensemble.params.mixing["log_weights"]}
    return Ensemble(with_blocks(ensemble.model, blocks), Params(mixing, tuple(params)))


def as_rows(columns: Sequence[Column], cells: Floats) -> Encoded:
    """(rows, columns) cells, laid out for the `marginal` of those columns."""
    order = sorted(range(len(columns)), key=lambda i: columns[i])
    blocks = groupby(order, lambda i: columns[i].number)
    return Encoded(tuple(cells[:, list(group)] for _, group in blocks), pd.RangeIndex(len(cells)))


def simulated(result: Run, column: Column) -> Floats:
    """Cells from the clusters, which show where a column lives whatever its family."""
    ensemble, rng = marginal(result.clusters.thinned(200), [column]), np.random.default_rng(0)
    return predictive.simulate(ensemble, rng.integers(len(ensemble), size=2000), rng)[0][0][:, 0]


def is_count(result: Run, column: Column) -> bool:
    return not column.is_gaussian and not (simulated(result, column) % 1).any()


def observed(result: Run, column: Column) -> tuple[Floats, Floats]:
    """The cells that are present and their frequencies: none if the result holds no data."""
    if result.data is None:
        return np.empty(0), np.empty(0)
    cells, frequencies = column.cells(result.data), result.data.frequencies
    present = ~np.isnan(cells) & (frequencies > 0)
    return cells[present], frequencies[present]


def extent(result: Run, column: Column) -> tuple[float, float]:
    """The range of the data with a margin, short of wild outliers and within the support."""
    cells = observed(result, column)[0]
    if not len(cells) or not np.ptp(cells):
        cells = np.append(cells, simulated(result, column))
    inner = np.quantile(cells, [0.005, 0.995], method="nearest")
    reach = np.ptp(inner) or np.ptp(cells) or 1.0
    ends = np.array([max(cells.min(), inner[0] - reach), min(cells.max(), inner[1] + reach)])
    margin = np.array([-0.08, 0.08]) * reach
    wider = ends + (np.sign(margin) * np.ceil(abs(margin)) if is_count(result, column) else margin)
    low, high = np.where(column.distribution.in_support(wider), wider, ends)
    return float(low), float(high)


def some_rows(result: Run, most: int) -> tuple[Encoded | None, str]:
    """At most so many of the rows that count, and a note if that is not all of them."""
    if result.data is None:
        return None, "No rows: the result holds no data"
    rows = result.data.counted()
    if len(rows) <= most:
        return rows, ""
    chosen = np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))
    return rows.take(chosen), f"A random {most:,} of {len(rows):,} rows"
