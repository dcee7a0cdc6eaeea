"""The section that describes the clusters in the data's units."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from bayesmix import plot
from bayesmix._engine.ensemble import Ensemble
from bayesmix._model.structure import block_names
from bayesmix._report.parts import Cell, Folded, Gallery, HtmlTable, Part, Section
from bayesmix._report.pictures import cluster_cell, cluster_key, picture
from bayesmix._report.wording import fixed, number, sentences
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers
from bayesmix.plot._columns import Column, clearest, columns_of, covariance, without_noise
from bayesmix.plot._profiles import count_lines, level_draws, profile_height
from bayesmix.plot._style import separator, shortened

_MOST_CLUSTERS = 30
_MOST_COLUMNS = 16
_MOST_LEVELS = 6
_MOST_OPEN_LINES = 40
_MOST_CORRELATED = 4
_MOST_PAIRED = 3
_MOST_DENSITIES = 4
_MOST_PARAMETERS = 300
_FEWEST_VALUES = 3  # besides zeros, for a mean that is more than the prior's


def clusters_section(result: Result) -> Section:
    columns = columns_of(result.model)
    numeric = [column for column in columns if not (column.levels or column.is_conditional)]
    discrete = [column for column in columns if column.levels]
    estimates = _estimates(result, columns)
    parts: list[Part] = [
        estimates if len(estimates.rows) <= _MOST_OPEN_LINES else Folded("Estimates", estimates),
        _every_parameter(result),
    ]
    if numeric:
        parts += [*_pairs(result, numeric), _densities(result, numeric)]
    if discrete:
        parts.append(_profiles(result, discrete))
    return Section("Clusters", parts)


def _estimates(result: Result, columns: list[Column]) -> HtmlTable:
    ensemble, shown = result._clusters, clearest(result, columns, _MOST_COLUMNS)
    largest = np.sort(np.argsort(-ensemble.weights.mean(axis=0), kind="stable")[:_MOST_CLUSTERS])
    lines = [
        (f"Share of {result._things}", ensemble.weights, None),
        *_lines(without_noise(ensemble), shown, result._record.total_weight),
    ]
    rows: list[list[Cell | str]] = [
        [name, *_row(draws, scales, largest)] for name, draws, scales in lines
    ]
    caption = sentences(
        "Posterior medians, with 95% credible intervals."
        if isinstance(result, Posterior)
        else "Point estimates.",
        _selected(result, len(shown), len(columns)),
        "A column with covariates is given at their centre, with any exposure at 1."
        if any(column.distribution.design.is_regression for column in shown)
        else "",
        (
            f"These are the {len(largest)} largest of {ensemble.k} clusters."
            if len(largest) < ensemble.k
            else ""
        ),
        (
            f"A column shows at most {_MOST_LEVELS} levels, those on which the clusters differ "
            "most."
            if any(len(column.levels or ()) > _MOST_LEVELS for column in shown)
            else ""
        ),
    )
    head = [cluster_cell(result._components[j], int(j)) for j in largest]
    return HtmlTable(["Cluster", *head], rows, caption)


# A heading, (draws, k) values, and the size of a difference that matters in each cluster, which is
# None for probabilities and correlations.
_Line = tuple[Cell | str, Floats, Floats | None]


def _lines(ensemble: Ensemble, columns: list[Column], n_rows: float) -> Iterator[_Line]:
    for column in columns:
        name = shortened(column.name, 48)
        if column.levels:
            for level, draws in level_draws(ensemble, column, _MOST_LEVELS):
                yield Cell(name, f"probability of {shortened(level, 32)}"), draws, None
        elif column.is_elliptical:
            yield from _of_ellipsoids(name, column, ensemble, n_rows)
        else:
            for parameter, draws in column.estimates(ensemble).items():
                yield Cell(name, parameter), draws, np.zeros(ensemble.k)
    dfs = {c.number: c.ellipsoids(ensemble).df for c in columns if c.is_elliptical}
    heavy_tailed = {number: df for number, df in dfs.items() if df is not None}
    for block, df in heavy_tailed.items():
        name = block_names(ensemble.model)[block] if len(heavy_tailed) > 1 else "Tails"
        yield Cell(name, "degrees of freedom"), df, np.median(df, axis=0) / 20
    correlated = [column for column in columns if column.distribution.correlated]
    for a, b in combinations(correlated if len(correlated) <= _MOST_CORRELATED else [], 2):
        if a.number == b.number:
            spreads = [np.sqrt(column.ellipsoids(ensemble).scale) for column in (a, b)]
            heading = Cell(shortened(a.name, 48), f"correlation with {shortened(b.name, 32)}")
            yield heading, covariance(ensemble, a, b) / spreads[0] / spreads[1], None


def _of_ellipsoids(name: str, column: Column, ensemble: Ensemble, n_rows: float) -> Iterator[_Line]:
    mean, squared, df = column.ellipsoids(ensemble)
    spread, width = np.sqrt(squared), "standard deviation" if df is None else "scale"
    scale, rest = np.median(spread, axis=0) / 10, ""
    if piles := column.pile_probabilities(ensemble):
        yield from ((Cell(name, f"probability of {at:g}"), own, None) for at, own in piles.items())
        sizes = np.median(n_rows * ensemble.weights * (1 - sum(piles.values())), axis=0)
        mean, spread = (np.where(sizes >= _FEWEST_VALUES, own, np.nan) for own in (mean, spread))
        rest = ", zeros aside" if column.piles == [0] else ", piles aside"
    if column.scale_name:
        stretch = np.exp(-column.scale.log_slopes(np.median(mean, axis=0)))
        yield Cell(name, f"median{rest}"), column.scale.inverse(mean), scale * stretch
        yield Cell(name, f"{width} of the {column.scale_name}"), spread, scale
    else:
        yield Cell(name, f"mean{rest}"), mean, scale
        yield Cell(name, f"{width}{rest}"), spread, scale


def _row(draws: Floats, scales: Floats | None, shown: Integers) -> list[Cell]:
    """The noise, which is last, has only its share."""
    own = shown[shown < draws.shape[1]]
    cells = _cells(draws[:, own], None if scales is None else scales[own])
    return [*cells, *[Cell("")] * (len(shown) - len(own))]


def _cells(draws: Floats, scales: Floats | None) -> Iterator[Cell]:
    lows, medians, highs = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    steps = np.where(highs > lows, (highs - lows) / 2, 0 if scales is None else scales)
    # Numbers that are about as precise as each other get the same digits.
    steps = np.where(steps < 10 * np.fmin.reduce(steps), np.fmin.reduce(steps), steps)
    in_units = partial(number, comma=separator(medians))
    for low, median, high, step in zip(lows, medians, highs, steps, strict=True):
        written = partial(fixed, decimals=3) if scales is None else partial(in_units, scale=step)
        yield Cell(written(median), f"{written(low)} to {written(high)}" if high > low else "")


def _every_parameter(result: Result) -> Folded:
    table = result.summary() if isinstance(result, Fit) else result._summary()
    shown = table.head(_MOST_PARAMETERS)
    # A value with no uncertainty to set its digits by gets seven or eight.
    scales = shown.get("sd", shown.get("se", 0 * shown.iloc[:, 0]))
    scales = scales.where(scales > 0, shown.iloc[:, 0].abs() / 1e6 * ("sd" not in shown))
    rows: list[list[Cell | str]] = []
    for name, values, scale in zip(shown.index, shown.to_numpy(), scales, strict=True):
        cells = [number(value, scale, separator(values[0])) for value in values]
        if "se" in shown and np.isnan(values[1]):
            cells = [fixed(values[0], 3), "at a bound", "", ""]
        rows.append([shortened(name, 80), *cells])
    cut = len(shown) < len(table)
    caption = f"The first {len(shown)} of {len(table):,}. summary() has them all." if cut else ""
    if "unreliable" in str(table.columns.name):
        caption = sentences(
            caption, "The data don't pin this estimate down, so its errors are unreliable."
        )
    label = "Every parameter, with its standard error" if "se" in shown else "Every parameter"
    return Folded(label, HtmlTable(["Parameter", *shown.columns], rows, caption))


def _pairs(result: Result, numeric: list[Column]) -> list[Gallery]:
    shown = clearest(result, numeric, _MOST_PAIRED)
    groups: list[tuple[Column, ...]] = [*combinations(shown, 2)] or [(shown[0],)]
    pictures = [
        picture(
            f"The clusters over {_listed(group)}",
            partial(plot.clusters, result, [column.name for column in group]),
        )
        for group in groups
        if result._data is not None or all(column.is_elliptical for column in group)
    ]
    caption = "Each row has the colour of its likeliest cluster, fading to grey at even odds."
    caption = "" if result._data is None or result._clusters.k == 1 else caption
    if all(column.is_elliptical for column in shown):
        shape = "An ellipse" if len(shown) > 1 else "A bar"
        caption = sentences(caption, f"{shape} holds 95% of its component.")
    if result._clusters.k > 1:
        best = clearest(result, shown, 2)
        draw = partial(plot.probability_map, result, [column.name for column in best])
        pictures.append(picture(f"The probability of each cluster over {_listed(best)}", draw))
        caption = sentences(caption, "The last picture shows which cluster a new row would join.")
    thinned = (
        "Probabilities are averaged over a few hundred draws."
        if len(result._clusters) > 400 and result._clusters.k > 1
        else ""
    )
    caption = sentences(caption, thinned, _selected(result, len(shown), len(numeric)))
    return [Gallery(pictures, caption, cluster_key(result))] if pictures else []


def _densities(result: Result, numeric: list[Column]) -> Gallery:
    shown = clearest(result, numeric, _MOST_DENSITIES)
    pictures = [
        picture(f"The density of {_listed([column])}", partial(plot.density, result, column.name))
        for column in shown
    ]
    caption = sentences(
        "The fitted distribution is in black.",
        "Each cluster's part of it is in colour." if result._clusters.k > 1 else "",
        "The sand-coloured histogram is the data." if result._data is not None else "",
        (
            "The grey band is a 95% credible band, from up to 1,000 draws."
            if isinstance(result, Posterior)
            else ""
        ),
        _selected(result, len(shown), len(numeric)),
    )
    return Gallery(pictures, caption, cluster_key(result))


def _profiles(result: Result, discrete: list[Column]) -> Gallery:
    alt = "The probability of each level in each cluster"
    height = profile_height(count_lines(discrete), result._clusters.k)
    caption = f"{alt}{', with 95% credible intervals' if isinstance(result, Posterior) else ''}."
    profiles = picture(alt, partial(plot.profiles, result), height)
    return Gallery([profiles], caption, cluster_key(result))


def _listed(columns: Sequence[Column]) -> str:
    return " and ".join(shortened(column.name, 48) for column in columns)


def _selected(result: Result, shown: int, total: int) -> str:
    which = f"the {shown} that tell the clusters apart best" if result._clusters.k > 1 else shown
    text = f"Of {total:,} columns, these are {which}."
    return text if shown < total else ""
