"""A model's columns: finding them by name, ranking them, and the mixture of a few alone."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name, find_column
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._families.block import Block
from bayesmix._families.categorical import Categorical, CategoricalDistribution
from bayesmix._families.distribution import Distribution, distribution_of
from bayesmix._families.family import Family
from bayesmix._families.gaussian.family import Measurements, marked
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import with_blocks
from bayesmix._results.result import Result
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
    def alone(self) -> Distribution[Any]:
        """For the cells of this numeric column, without the rest of its block."""
        return (
            distribution_of(self.distribution.only([self.name]))
            if self.is_measured
            else self.distribution
        )

    @property
    def is_measured(self) -> bool:
        """Whether it is Gaussian or Student's t."""
        return isinstance(self.block, Measurements)

    @property
    def is_logged(self) -> bool:
        return bool(marked(self.block, "log")[self.position])

    @property
    def has_zeros(self) -> bool:
        return bool(marked(self.block, "zeros")[self.position])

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
        own = self.distribution.of_columns(own, [self.position])
        own = {name: value.reshape(value.shape[:2]) for name, value in own.items()}
        if self.is_measured and "covariance" in own:
            own["variance"] = own.pop("covariance")
        return own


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


def clearest(result: Result, columns: list[Column], most: int) -> list[Column]:
    """The `most` columns that tell the clusters apart best, in the model's order."""
    if len(columns) <= most:
        return columns
    if result._clusters.k == 1:
        return columns[:most]
    ensemble = result._clusters.thinned(50)
    return sorted(sorted(columns, key=lambda column: -_separation(ensemble, column))[:most])


def _separation(ensemble: Ensemble, column: Column) -> float:
    """The share of a column's variance that lies between the clusters."""
    params = {name: np.median(value, axis=0) for name, value in column.params(ensemble).items()}
    weights = ensemble.weights.mean(axis=0)
    if column.levels:
        return _share_between(weights, params["probability"])
    if isinstance(column.block, Family):
        moments = column.block.moments({n: v[:, None] for n, v in params.items()})
        return _share_between(weights, *moments)
    zero = params.get("zero_probability", np.zeros(len(weights)))
    moments = params["mean"][:, None], params["variance"][:, None]
    of_values = _share_between(weights * (1 - zero), *moments)
    return max(of_values, _share_between(weights, zero[:, None]))


def _share_between(weights: Floats, means: Floats, variances: Floats | None = None) -> float:
    """From (k, any number) of moments. Without `variances`, the means are probabilities."""
    variances = means * (1 - means) if variances is None else variances
    weights = weights / max(weights.sum(), 1e-300)
    between = (weights @ (means - weights @ means) ** 2).sum()
    return float(between / max(between + (weights @ variances).sum(), 1e-300))


def numeric_columns(result: Result, names: Any, usual: int, most: int) -> tuple[list[Column], str]:
    """The named columns, or else the `usual` number of clearest ones, and a note if it chose."""
    columns = columns_of(result.model)
    if names is None:
        numeric = [column for column in columns if not column.levels]
        if not numeric:
            raise ModelError("Every column of this model holds levels. Use plot.profiles.")
        chosen = clearest(result, numeric, usual)
        count = f"{usual} " if usual > 1 else ""
        which = "clearest" if result._clusters.k > 1 else "first"
        remark = f"The {which} {count}of {len(numeric):,} numeric columns"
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
        names, own = [column.name for column in kept], distribution_of(block)
        levels = {"levels": [column.levels for column in kept]} if kept[0].levels else {}
        bare = distribution_of(block._changed(prior=None))
        blocks.append(bare.block._changed(columns=names, **levels) if levels else bare.only(names))
        if isinstance(block, Categorical):
            parts = [column.params(ensemble)["probability"] for column in kept]
            params.append({"probability": np.concatenate(parts, axis=-1)})
            continue
        params.append(own.of_columns(ensemble.params.blocks[number], positions))
    mixing = {"log_weights": ensemble.params.mixing["log_weights"]}
    return Ensemble(with_blocks(ensemble.model, blocks), Params(mixing, tuple(params)))


def as_rows(columns: Sequence[Column], cells: Floats) -> Encoded:
    """(rows, columns) cells, laid out for the `marginal` of those columns."""
    order = sorted(range(len(columns)), key=lambda i: columns[i])
    blocks = groupby(order, lambda i: columns[i].number)
    return Encoded(tuple(cells[:, list(group)] for _, group in blocks), pd.RangeIndex(len(cells)))
