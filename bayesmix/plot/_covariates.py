"""Curves against a covariate: each cluster's regression, and the chances of membership."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from bayesmix._contract.design import Design, linear_predictor
from bayesmix._contract.regression import COEFFICIENT, Regression
from bayesmix._data.table import Name, find_column
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._model.logit import Logit
from bayesmix._model.params import Params
from bayesmix._model.weights.membership import MEMBERSHIP, log_weights_at
from bayesmix._priors.distributions import Slopes
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require
from bayesmix.plot._axes import scale_axis, some_rows
from bayesmix.plot._columns import Column, columns_of
from bayesmix.plot._paths import Path, leading, path_of

_MOST_DRAWS, _MOST_POINTS = 1000, 3000
_MOST_JOINED = 200  # units whose rows are joined by lines
_LEVEL = 0.95


def regression(
    result: Result, column: Any = None, covariate: Any = None, *, ax: Axes | None = None
) -> Axes:
    """Plot each cluster's regression curve against one covariate, over the rows.

    A covariate that follows from the chosen one, as its square or an interaction does, moves with
    it. Any other is held at its mean. A band holds 95% of the posterior of its curve, or for a
    `Fit` is Wald's interval. Counts are shown for each unit of exposure, and successes as a share
    of the trials.

    Args:
        result: A `Fit` or a `Posterior` of a model with `given` or `shared`.
        column: The response. By default, the first that has covariates.
        covariate: The one on the x axis. By default, the first that doesn't follow from others.
        ax: The Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> model = bm.Mixture(bm.Gaussian("waiting", given="eruptions"), k=2)
    >>> bm.plot.regression(bm.em(model, bm.datasets.load("faithful"))).get_xlabel()
    'eruptions'
    """
    require(result, "regression", Result)
    chosen = _response(result, column)
    own, part = chosen.distribution, chosen.number + 1
    assert isinstance(own, Regression)
    path, curves = curves_of(result, chosen, covariate)
    ax, (rows, which_rows) = style.axes(ax), some_rows(result, _MOST_POINTS)
    if rows is not None:
        given, z = rows.covariates[part], result._clusters.thinned(200).mean_memberships(rows)
        y = own.on(given).as_response(rows.blocks[chosen.number])[:, chosen.position]
        x = _jittered(given[:, path.position], bool(own.design.column_levels[path.position]))
        if rows.units is not None and len(rows.units.firsts) <= _MOST_JOINED:
            for _, unit in (
                pd.DataFrame({"x": x, "y": y})
                .dropna()
                .sort_values("x")
                .groupby(pd.Series(rows.units.of_row))
            ):
                ax.plot(
                    unit["x"], unit["y"], color=style.shaded(z[unit.index[0]]), lw=0.5, alpha=0.35
                )
        y = y + np.random.default_rng(0).uniform(-0.03, 0.03, len(y)) if chosen.levels else y
        size = np.clip(250 / np.sqrt(len(x)), 4, 20)
        ax.scatter(x, y, size, style.shaded(z), linewidths=0, alpha=0.6, rasterized=len(x) > 300)
    if chosen.scale_name:
        scale_axis(ax, "y", result, chosen)
    _draw(ax, result, own.design, path, curves, which_rows)
    ax.set_ylabel(style.plain(response_title(chosen), 44))
    return ax


def membership(result: Result, covariate: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot each cluster's probability against one covariate, for a model with `Logit` weights.

    The other covariates and the bands are as for `regression`.

    Args:
        result: A `Fit` or a `Posterior`.
        covariate: The one on the x axis. By default, the first that doesn't follow from others.
        ax: The Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> model = bm.Mixture(bm.Gaussian("waiting"), k=2, weights=bm.Logit("eruptions"))
    >>> bm.plot.membership(bm.em(model, bm.datasets.load("faithful"))).get_ylabel()
    'probability of the cluster'
    """
    require(result, "membership", Result)
    if not isinstance(logit := result.model.weights, Logit):
        raise ModelError(
            "This model has no covariates on membership. Declare them with weights=Logit([...])."
        )
    path = _path(result, 0, logit._design, logit.prior, covariate)

    def log_odds(params: Params) -> Floats:
        logs = np.minimum(log_weights_at(params.mixing[MEMBERSHIP], path.matrix), -1e-15)
        return np.asarray(logs - np.log(-np.expm1(logs)))

    ax, (rows, _) = style.axes(ax), some_rows(result, _MOST_POINTS)
    _draw(ax, result, logit._design, path, [*map(special.expit, with_band(result, log_odds))])
    if rows is not None and not logit._design.column_levels[path.position]:
        cells = rows.covariates[0][:, path.position]
        ax.plot(cells, np.full(len(cells), -0.04), "|", color=style.INK, alpha=0.3, rasterized=True)
    ax.set(ylabel="probability of the cluster", ylim=(-0.08, 1.04))
    return ax


def responses(result: Result) -> list[Column]:
    return [column for column in columns_of(result.model) if column.distribution.design.covariates]


def _response(result: Result, name: Any) -> Column:
    if not (by_name := {column.name: column for column in responses(result)}):
        raise ModelError("No block of this model has covariates. Declare them with given=[...].")
    return by_name[_one_of(list(by_name), name, "response")]


def _one_of(names: list[Name], name: Any, what: str) -> Name:
    try:
        return names[0] if name is None else find_column(names, name)
    except DataError:
        raise DataError(
            f"The model has no such {what} as {name!r}. {suggestion(name, names)}"
        ) from None


def _path(result: Result, part: int, design: Design, prior: Slopes | None, name: Any) -> Path:
    name = leading(result, part, design)[0] if name is None else name
    position = design.covariates.index(_one_of(list(design.covariates), name, "covariate"))
    return path_of(result, part, design, prior, position)


def curves_of(result: Result, column: Column, covariate: Any = None) -> tuple[Path, list[Floats]]:
    """Each cluster's regression in the response's units, as `with_band` gives it."""
    own = column.distribution
    assert isinstance(own, Regression)
    path = _path(result, column.number + 1, own.design, own.block.slopes, covariate)

    def predictors(params: Params) -> Floats:
        coefficients = params.blocks[column.number][COEFFICIENT]
        return linear_predictor(coefficients, path.matrix)[..., column.position]

    band = with_band(result, predictors)
    return path, [column.scale.inverse(own.inverse_link(each)) for each in band]


def response_title(column: Column) -> str:
    assert isinstance(column.distribution, Regression)
    level = f" = {column.levels[1]}" if column.levels else ""
    return f"{column.name}{level}{column.distribution.per}"


def with_band(
    result: Result, function: Callable[[Params], Floats], most_draws: float = _MOST_DRAWS
) -> list[Floats]:
    """A function from stacked parameters to (draws, k, steps): its centre, and its two bounds."""
    values = function(result._clusters.thinned(most_draws).params)
    tails = [0.5, (1 - _LEVEL) / 2, (1 + _LEVEL) / 2]
    if len(values) > 1:
        return list(np.quantile(values, tails, axis=0))
    points, factor, _ = result._variation()[0]
    error = np.sqrt(factor * ((function(points.params) - values) ** 2).sum(axis=0))
    return [values[0] + step * error for step in special.ndtri(tails)]


def _jittered(x: Floats, has_levels: bool) -> Floats:
    return x + np.random.default_rng(1).uniform(-0.25, 0.25, len(x)) if has_levels else x


def _draw(
    ax: Axes, result: Result, design: Design, path: Path, curves: list[Floats], remark: str = ""
) -> None:
    levels, k = design.column_levels[path.position], len(curves[0])
    for j, (middle, low, high) in enumerate(zip(*curves, strict=True)):
        look: dict[str, Any] = {"color": style.colour(j), "marker": style.marker(j)}
        if levels:
            places = path.values + 0.5 * ((j + 0.5) / k - 0.5)
            ax.errorbar(places, middle, [middle - low, high - middle], linestyle="none", **look)
        else:
            ax.plot(path.values, middle, lw=2, markevery=[-1], **look)
    if not levels:  # after the curves, since a band may be far wider than anything worth seeing
        ax.set_ylim(ax.get_ylim())
        for j, (_, low, high) in enumerate(zip(*curves, strict=True)):
            ax.fill_between(path.values, low, high, color=style.colour(j), alpha=0.2, lw=0)
    else:
        slant = {"rotation": 30, "ha": "right"} if sum(len(str(own)) for own in levels) > 36 else {}
        ax.set_xticks(path.values, [style.plain(level, 14) for level in levels], **slant)  # type: ignore[arg-type]
    style.name_x(ax, design.covariates[path.position])
    style.legend(ax, style.cluster_keys(result._components), "cluster")
    style.note(ax, path.remark, remark)
