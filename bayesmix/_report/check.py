"""The section that shows the predictive check."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bayesmix._findings.wording import all_in_words, counted
from bayesmix._report.parts import Cell, Gallery, HtmlTable, Part, Section
from bayesmix._report.pictures import picture
from bayesmix._report.replicates import Check, Statistic, present
from bayesmix._report.wording import fixed, number, sentences
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._axes import scale_axis
from bayesmix.plot._columns import Column, clearest, columns_of

_MOST_LINES = 8
_MOST_PICTURES = 3
_ALARM = "#b3261e"


def check_section(result: Result, check: Check) -> Section:
    statistics, (n_tables, n_rows) = check.statistics, check.cells[0].shape
    if not statistics:
        return Section("Predictive check", ["There are too few rows to check the model against."])
    n_columns, inside = len(columns_of(result.model)), sum(not s.outside for s in statistics)
    source = (
        f"each from one {'prior' if result._is_prior else 'posterior'} draw"
        if isinstance(result, Posterior)
        else "from the estimates"
    )
    n_counted = result._record.n_rows - np.count_nonzero(result._rows.frequencies == 0)
    intro = sentences(
        f"Does the model make data like this? {n_tables - 1} tables of {n_rows:,} rows were",
        f"simulated, {source}.",
        (
            "They are compared with a random sample of as many rows."
            if n_rows < max(n_counted, result._record.total_weight)
            else ""
        ),
        (
            f"The check covers {len(check.columns)} of {n_columns:,} columns."
            if len(check.columns) < n_columns
            else ""
        ),
        f"The data is within the central 95% of the simulations for {inside:,} of",
        f"{counted(len(statistics), 'statistic')}. Even a good model may miss one in twenty.",
    )
    table = HtmlTable(
        ["Statistic", "Data", "Simulated, central 95%", "Share of simulations above"],
        [_line(statistic) for statistic in statistics[:_MOST_LINES]],
        (
            "The statistics that the model matches least well."
            if len(statistics) > _MOST_LINES
            else ""
        ),
    )
    shapes = all_in_words(check.shapes) if result._choices is None else []
    parts: list[Part] = [intro, *shapes, *_galleries(result, check), table]
    return Section("Predictive check", parts)


def _line(statistic: Statistic) -> list[Cell | str]:
    low, high = statistic.interval
    written = partial(number, scale=(high - low) / 2, comma=style.separator(statistic.observed))
    return [
        Cell(statistic.subject, statistic.name),
        Cell(written(statistic.observed), marked=statistic.outside),
        f"{written(low)} to {written(high)}",
        fixed(statistic.tail, 2),
    ]


def _galleries(result: Result, check: Check) -> list[Gallery]:
    cells = {c.name: present(own) for c, own in zip(check.columns, check.cells, strict=True)}
    numeric = [column for column in check.columns if not column.levels and cells[column.name].size]
    pictures = [
        picture(
            f"Quantiles of {style.shortened(column.name, 48)} in the data and in the simulations",
            partial(_quantiles, result, column, cells[column.name]),
        )
        for column in clearest(result, numeric, _MOST_PICTURES)
    ]
    caption = (
        "Where the model fits, a column's quantiles in the data (the dots) stay within the grey "
        "band, which holds 95% of the simulations."
        if pictures
        else ""
    )
    if len(check.pairs) > 1:
        alt = "Correlations between columns in the data and in the simulations"
        pictures.append(picture(alt, partial(_correlations, check.pairs)))
        caption = sentences(
            caption,
            "Each correlation between two columns has a bar for 95% of the simulations, which",
            "should touch the diagonal. A red cross marks one that doesn't.",
        )
    return [Gallery(pictures, caption)] if pictures else []


def _quantiles(result: Result, column: Column, cells: Floats, ax: Axes) -> None:
    count = min(cells.shape[1], 60)
    real, *made = np.quantile(cells, (np.arange(count) + 0.5) / count, axis=1, method="nearest").T
    low, middle, high = np.quantile(made, [0.025, 0.5, 0.975], axis=0)
    ax = style.axes(ax)
    ax.fill_between(middle, low, high, color=style.PALE, lw=0)
    ax.plot(middle, middle, color=style.GREY, lw=1)
    ax.plot(middle, real, "o", color=style.INK, ms=2.5)
    scale_axis(ax, "x", result, column)
    scale_axis(ax, "y", result, column)
    ax.set_title(style.plain(column.name, 30), fontsize="medium")
    ax.set(xlabel="quantile, simulated", ylabel="quantile in the data")


def _correlations(pairs: list[Statistic], ax: Axes) -> None:
    ax = style.axes(ax)
    for outside, colour, marker in ((False, style.INK, "o"), (True, _ALARM, "x")):
        if some := [pair for pair in pairs if pair.outside == outside]:
            real = [pair.observed for pair in some]
            ax.hlines(real, *np.transpose([p.interval for p in some]), color=colour, alpha=0.35)
            ax.plot([np.median(p.values[1:]) for p in some], real, marker, color=colour, ms=3)
    ax.axline((pairs[0].observed, pairs[0].observed), slope=1, color=style.GREY, lw=1, zorder=0)
    ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
    ax.set_title("pairs of columns", fontsize="medium")
    ax.set(xlabel="correlation, simulated", ylabel="correlation in the data")
