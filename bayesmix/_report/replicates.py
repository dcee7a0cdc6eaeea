"""A predictive check: statistics of the data, beside those of tables simulated from the model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._findings.finding import Finding
from bayesmix._report.shapes import misshapen
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers
from bayesmix.plot._columns import Column, clearest, columns_of, marginal
from bayesmix.plot._style import separator, shortened

_MOST_CELLS = 30_000_000  # in the replicates, where every column must be made
_REPLICATES = 200
_MOST_ROWS = 2000
_MOST_COLUMNS = 16
_MOST_LEVELS = 4
_LEAST_CELLS = 5
# So many standard deviations out, a statistic is no accident even among a few hundred.
_FAR = 4.0
# Well above one in twenty, since statistics of the same columns tend to miss together.
_MOST_SHARE_BY_CHANCE = 0.15
_MOST_BY_CHANCE = 5


class Statistic(NamedTuple):
    subject: str
    name: str
    values: Floats  # for the data, and then for each replicate

    @property
    def observed(self) -> float:
        return float(self.values[0])

    @property
    def interval(self) -> tuple[float, float]:
        low, high = np.quantile(self.values[1:], [0.025, 0.975])
        return low, high

    @property
    def outside(self) -> bool:
        return not self.interval[0] <= self.observed <= self.interval[1]

    @property
    def tail(self) -> float:
        """The share of replicates above the data, with ties counted as half."""
        return float(np.sign(self.values[1:] - self.observed).mean() + 1) / 2

    @property
    def z_score(self) -> float:
        """The distance from the replicates, in standard deviations. The data is counted among
        them, so that replicates that all tie don't make the least difference infinite."""
        spread = self.values.std()
        return float(abs(self.observed - self.values[1:].mean()) / spread) if spread else 0.0


class Check(NamedTuple):
    columns: list[Column]
    cells: list[Floats]  # for each column, (1 + replicates, rows), with the data first
    singles: list[Statistic]
    pairs: list[Statistic]
    shapes: list[Finding]  # columns that an option of their family would suit better

    @property
    def statistics(self) -> list[Statistic]:
        """Those outside their intervals first, and then by distance from the replicates."""
        return sorted([*self.singles, *self.pairs], key=lambda s: (not s.outside, -s.z_score))

    @property
    def misses(self) -> list[Statistic]:
        """The statistics outside their intervals, if any is far out or they are too many."""
        statistics = self.statistics
        outside = [statistic for statistic in statistics if statistic.outside]
        many = len(outside) > max(_MOST_BY_CHANCE, _MOST_SHARE_BY_CHANCE * len(statistics))
        return outside if many or any(s.z_score > _FAR for s in outside) else []


def predictive_check(result: Result, data: Encoded) -> Check:
    """Each replicate comes from one draw, and has the data's classes, covariates and gaps."""
    rng = np.random.default_rng(0)
    has_units, model = data.units is not None, result.model
    rows = (
        data.counted().thinned(_MOST_ROWS)
        if has_units
        else data.take(_unweighted(data.frequencies, rng))
    )
    is_whole, width = result._is_conditional, sum(cells.shape[1] for cells in rows.blocks)
    most = np.clip(_MOST_CELLS // (_REPLICATES * width), 30, _MOST_ROWS) if is_whole else _MOST_ROWS
    rows = replace(rows.take(slice(most)), weights=None)
    columns = clearest(result, columns_of(model), _MOST_COLUMNS)
    ensemble, like, made_columns = result._ensemble.thinned(_REPLICATES), rows, columns
    if not is_whole:  # then the other columns need not be made
        ensemble = marginal(ensemble, columns)
        like, made_columns = replace(rows, blocks=()), columns_of(ensemble.model)
    blocks = predictive.replicates(ensemble, like, np.arange(_REPLICATES) % len(ensemble), rng)
    cells = []
    for column, own in zip(columns, made_columns, strict=True):
        made = blocks[own.number][:, own.position]
        real = column.cells(rows)
        cells.append(
            np.where(np.isnan(real), np.nan, np.vstack([real, made.reshape(-1, len(rows))]))
        )
    singles = [s for pair in zip(columns, cells, strict=True) for s in _of_column(*pair)]
    pairs = list(_correlations(columns, cells))
    return Check(
        columns, cells, singles, pairs, [] if result._is_prior else misshapen(result, rows)
    )


def _unweighted(frequencies: Floats, rng: np.random.Generator) -> Integers:
    """Positions of rows that stand for the table, each as often as its weight says."""
    total = frequencies.sum()
    # Kish's effective sample size, unless the weights are counts.
    n_effective = total**2 / (frequencies**2).sum() if (frequencies % 1).any() else total
    size, order = int(np.clip(n_effective, 1, _MOST_ROWS)), rng.permutation(len(frequencies))
    points = (np.arange(size) + 0.5) * total / size
    return np.asarray(order[np.searchsorted(frequencies[order].cumsum(), points)])


def present(cells: Floats) -> Floats:
    return cells[:, ~np.isnan(cells[0])]


def _of_column(column: Column, cells: Floats) -> Iterator[Statistic]:
    subject, cells = shortened(column.name, 48), present(cells)
    if cells.shape[1] < _LEAST_CELLS:
        return
    if column.levels:
        for code in _commonest(cells[0])[: min(len(column.levels) - 1, _MOST_LEVELS)]:
            name = f"share of {shortened(column.levels[code], 32)}"
            yield Statistic(subject, name, (cells == code).mean(axis=1))
        return
    for value in column.piles:
        name = f"share at {value:g}" if value else "share of zeros"
        yield Statistic(subject, name, (cells == value).mean(axis=1))
    if not column.alone.expects_outliers:  # or the few furthest values would be all that counted
        values = _on_its_scale(column, cells)
        of_what = column.scale_name and f" of the {column.scale_name}"
        yield Statistic(subject, f"mean{of_what}", values.mean(axis=1))
        yield Statistic(subject, f"standard deviation{of_what}", values.std(axis=1))
    if (cells % 1).any():
        for percent in (5, 25, 50, 75, 95):
            yield Statistic(subject, f"{percent}th percentile", np.percentile(cells, percent, 1))
        return
    # The percentiles of counts move in jumps, and shares don't.
    cuts = np.unique(np.percentile(cells[0], [5, 25, 50, 75, 95], method="lower"))
    for cut in cuts:
        name = f"share at {cut:{separator(cuts)}.0f} or less"
        yield Statistic(subject, name, (cells <= cut).mean(axis=1))


def _on_its_scale(column: Column, cells: Floats) -> Floats:
    """A logged column's zeros count as the least of its values in the data."""
    if column.scale_name != "log":
        return column.scale.forward(cells)
    least = cells[0][cells[0] > 0].min(initial=np.nanmax(cells) or 1.0)
    positive: Floats = np.where(cells <= 0, least, cells)
    return np.log(positive)


def _commonest(codes: Floats) -> Integers:
    counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=1)
    return np.argsort(-counts, kind="stable")


def _correlations(columns: list[Column], cells: list[Floats]) -> Iterator[Statistic]:
    """These test what the margins can't: that the clusters explain how columns go together."""
    series = [_as_numbers(*pair) for pair in zip(columns, cells, strict=True)]
    for (a_name, a), (b_name, b) in combinations(series, 2):
        both = ~np.isnan(a[0] + b[0])
        if both.sum() < _LEAST_CELLS:
            continue
        x, y = (v[:, both] - v[:, both].mean(axis=1, keepdims=True) for v in (a, b))
        scale = np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1)
        if scale[0] > 0:
            values = (x * y).sum(axis=1) / np.where(scale > 0, scale, 1)
            yield Statistic(a_name, f"correlation with {b_name}", values)


def _as_numbers(column: Column, cells: Floats) -> tuple[str, Floats]:
    """A column of levels becomes the indicator of one: the second of two, or the commonest."""
    name = shortened(column.name, 32)
    if not column.levels:
        values = _on_its_scale(column, cells)
        if column.alone.expects_outliers and not np.isnan(values[0]).all():
            values = np.clip(values, *np.nanpercentile(values[0], [1, 99]))
        return name, values
    code = 1 if len(column.levels) == 2 else _commonest(cells[0])[0]
    indicator = np.where(np.isnan(cells), np.nan, cells == code)
    return f"{name} = {shortened(column.levels[code], 20)}", indicator
