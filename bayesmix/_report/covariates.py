"""The sections on covariates: who belongs to which cluster, and each cluster's regression."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from bayesmix import plot
from bayesmix._contract.regression import COEFFICIENT, Regression
from bayesmix._errors import FitWarning, ignoring
from bayesmix._findings.wording import in_figures
from bayesmix._model.params import Params
from bayesmix._model.structure import designs
from bayesmix._report.parts import Cell, Folded, Gallery, HtmlTable, Part, Section
from bayesmix._report.pictures import cluster_cell, cluster_key, picture
from bayesmix._report.wording import number, sentences
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot._columns import Column
from bayesmix.plot._covariates import curves_of, response_title, responses, with_band
from bayesmix.plot._paths import leading
from bayesmix.plot._style import shortened

_MOST_PICTURES, _MOST_RESPONSES, _MOST_CLUSTERS, _MOST_OPEN_LINES = 6, 16, 30, 24
_LINKS = {"identity": "the mean", "log": "the log of the rate", "logit": "the log odds"}


def covariate_sections(result: Result) -> Iterator[Section]:
    if designs(result.model)[0].covariates and result._clusters.k > 1:
        yield _membership(result)
    if responses(result):
        yield _regressions(result)


def telling_curves(result: Result) -> list[str]:
    """For each cluster, a sentence on the ends of its first curve, if the model has one.

    One slope would mislead beside a square or an interaction, or through a link.
    """
    column = next((own for own in responses(result) if own.distribution.design.given), None)
    if column is None:
        return [""] * result._clusters.k
    design, (path, (curves, *_)) = column.distribution.design, curves_of(result, column)
    levels, values = design.column_levels[path.position], path.values
    first, last = (
        (shortened(levels[n], 30) if levels else number(values[n], np.ptp(values) / 10))
        for n in (0, -1)
    )
    title = shortened(response_title(column), 48)
    name = shortened(design.covariates[path.position], 40)
    return [
        f"Its curve of {title} goes from {in_figures(start, 3)} where {name} is {first}, to "
        f"{in_figures(end, 3)} where it is {last}."
        if abs(end - start) > 0
        else ""
        for start, end in curves[:, [0, -1]]
    ]


def _intervals(result: Result) -> str:
    if isinstance(result, Posterior):
        return "95% credible intervals"
    return "no intervals" if result._data is None else "95% Wald intervals"


def _cell(figures: Floats, is_ratio: bool = False) -> Cell:
    """From an estimate and its two bounds."""
    value, low, high = figures
    written = partial(number, scale=min((high - low) / 2, low if is_ratio else np.inf))
    return Cell(written(value), f"{written(low)} to {written(high)}" if high > low else "")


def _coefficients(column: Column, params: Params) -> Floats:
    return np.asarray(params.blocks[column.number][COEFFICIENT][..., column.position])


def _shown(label: str, table: HtmlTable) -> Part:
    return table if len(table.rows) <= _MOST_OPEN_LINES else Folded(label, table)


def _membership(result: Result) -> Section:
    with ignoring(FitWarning):  # the verdict has what matters of them
        ratios = result.odds_ratios()
    design, (reference, *others) = designs(result.model)[0], result._components[:_MOST_CLUSTERS]
    rows: list[list[Cell | str]] = [
        [shortened(term, 48), *(_cell(ratios.loc[name, term].to_numpy(), True) for name in others)]
        for term in design.terms[1:]
    ]
    head = [cluster_cell(name, j) for j, name in enumerate(others, 1)]
    caption = (
        f"Odds ratios against cluster {shortened(reference, 40)}, with {_intervals(result)}. Each "
        "is for one more of its covariate, or for its level against the first. Above 1, that makes "
        "the cluster likelier."
    )
    pictures = [
        picture(
            f"The probability of each cluster against {shortened(name, 48)}",
            partial(plot.membership, result, name),
        )
        for name in leading(result, 0, design)[:_MOST_PICTURES]
    ]
    about = (
        f"The probability of each cluster before a row's cells are seen, with {_intervals(result)}."
    )
    table = _shown("Odds ratios", HtmlTable(["Covariate", *head], rows, caption))
    return Section("Who belongs where", [table, Gallery(pictures, about, cluster_key(result))])


def _regressions(result: Result) -> Section:
    columns, k = responses(result)[:_MOST_RESPONSES], min(result._clusters.k, _MOST_CLUSTERS)
    rows: list[list[Cell | str]] = []
    links: dict[str, None] = {}
    for column in columns:
        own = column.distribution
        assert isinstance(own, Regression)
        links[_LINKS[own.link_name]] = None
        band = np.array(with_band(result, partial(_coefficients, column), most_draws=np.inf))
        name = own.coordinates()["column"][column.position]
        for place, term in enumerate(own.design.terms):
            shared = ", shared" if place >= len(own.design.terms) - own.design.n_shared else ""
            cells = [_cell(band[:, j, place]) for j in range(k)]
            rows.append([Cell(shortened(name, 48), f"{shortened(term, 40)}{shared}"), *cells])
    head = [cluster_cell(name, j) for j, name in enumerate(result._components[:k])]
    what = "Median coefficients" if isinstance(result, Posterior) else "Coefficients"
    caption = f"{what} of {' or '.join(links)}, with {_intervals(result)}."
    pairs = (
        (c, name) for c in columns for name in leading(result, 1 + c.number, c.distribution.design)
    )
    pictures = [
        picture(
            f"Each cluster's curve of {shortened(column.name, 48)} against {shortened(name, 48)}",
            partial(plot.regression, result, column.name, name),
        )
        for column, name in islice(pairs, _MOST_PICTURES)
    ]
    about = sentences(
        f"Each cluster's curve, with {_intervals(result)}.",
        "" if result._data is None else "A row has the colour of its likeliest cluster.",
    )
    table = _shown("Coefficients", HtmlTable(["Cluster", *head], rows, caption))
    return Section("Regressions", [Gallery(pictures, about, cluster_key(result)), table])
