"""A model's columns: finding them by name, ranking them, and the mixture of a few alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._contract.distribution import Distribution, Ellipsoids, distribution_of
from bayesmix._contract.scales import Scales
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name, find_column
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import distributions
from bayesmix._model.weights.mixing import LOG_WEIGHTS
from bayesmix._priors.distributions import Dirichlet
from bayesmix._results.result import Result
from bayesmix._types import Arrays, Floats

# Ranked together. Set by hand: the calls fall in number with it, and each grows with its square.
_COLUMNS_AT_ONCE = 32
_CONDITIONAL = (
    "{} on covariates, an exposure or a total, so a cluster has no one distribution to draw. Use "
    "plot.regression or plot.description."
)


class Column(NamedTuple):
    """Columns sort into the model's order."""

    number: int  # of its block
    position: int  # within that block
    name: Name
    levels: tuple[Level, ...] | None
    distribution: Distribution[Any]  # of its block

    @property
    def alone(self) -> Distribution[Any]:
        """For the cells of this numeric column, without the rest of its block."""
        return distribution_of(self.distribution.plain.exact.without_prior.only([self.name]))

    @property
    def is_conditional(self) -> bool:
        """Then its `marginal`, and all that follows from that, is for the covariates' centre, or
        for a total of 1."""
        return self.distribution.design.is_regression or self.distribution.needs_totals

    @property
    def has_errors(self) -> bool:
        return self.name in (getattr(self.distribution.block, "errors", None) or ()) and bool(
            self.distribution.design.errors
        )

    @property
    def is_elliptical(self) -> bool:
        return self.distribution.is_elliptical

    @property
    def scale(self) -> Scales:
        return Scales._make(own[[self.position]] for own in self.distribution.scales)

    @property
    def scale_name(self) -> str:
        """Empty, "log" or "asinh"."""
        return self.scale.names[0]

    @property
    def piles(self) -> list[float]:
        return self.distribution.piles.of_column(self.position)

    def cells(self, rows: Encoded) -> Floats:
        return rows.blocks[self.number][:, self.position]

    def marginal(self, ensemble: Ensemble) -> tuple[Distribution[Any], Arrays]:
        """Its own distribution, and parameters whose first axis runs over draws and components."""
        own = ensemble.params.components_only().blocks[self.number]
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in own.items()}
        block, params = self.distribution.marginal(flat, [self.position])
        return distribution_of(block), params

    # The rest are (draws, k), and by level where there are levels.

    def estimates(self, ensemble: Ensemble) -> Arrays:
        """Each parameter that is one number."""
        return {n: v.reshape(-1, ensemble.k) for n, v in self.marginal(ensemble)[1].items()}

    def level_probabilities(self, ensemble: Ensemble) -> Floats:
        own, params = self.marginal(ensemble)
        codes = np.arange(len(self.levels or ()), dtype=float)[:, None]
        with np.errstate(divide="ignore"):
            return np.exp(own.log_density(params, codes)).reshape(len(ensemble), ensemble.k, -1)

    def pile_probabilities(self, ensemble: Ensemble) -> dict[float, Floats]:
        if not self.piles:
            return {}
        own, params = self.marginal(ensemble)
        shares = own.piles.shares(own.pile_chances(params))[0]
        return dict(zip(self.piles, shares.T.reshape(len(self.piles), -1, ensemble.k), strict=True))

    def ellipsoids(self, ensemble: Ensemble) -> Ellipsoids:
        """Its centre, its squared scale and any degrees of freedom."""
        own, params = self.marginal(ensemble)
        parts: list[Any] = [
            p if p is None else p.reshape(-1, ensemble.k) for p in own.ellipsoids(params)
        ]
        return Ellipsoids(*parts)


def columns_of(model: Mixture) -> list[Column]:
    return [
        Column(number, position, name, levels, own)
        for number, own in enumerate(distributions(model))
        for position, (name, levels) in enumerate(zip(own.columns, own.levels, strict=True))
    ]


def covariance(ensemble: Ensemble, a: Column, b: Column) -> Floats:
    """(draws, k): of two different columns, within each component."""
    if a.number == b.number and a.distribution.correlated:
        pair = marginal(ensemble, [a, b])
        scale = distribution_of(pair.model.blocks[0]).ellipsoids(pair.params.blocks[0]).scale
        return scale[..., 0, 1]
    return np.zeros((len(ensemble), ensemble.k))


def clearest(result: Result, columns: list[Column], most: int) -> list[Column]:
    """The `most` columns that tell the clusters apart best, in the model's order."""
    if len(columns) <= most:
        return columns
    if result._clusters.k == 1:
        return columns[:most]
    columns = sorted(columns)
    separations = np.array(_separations(without_noise(result._clusters.thinned(50)), columns))
    return sorted(columns[n] for n in np.argsort(-separations, kind="stable")[:most])


def without_noise(ensemble: Ensemble) -> Ensemble:
    """For what is said of each cluster's own parameters. The weights no longer sum to 1."""
    if not ensemble.model.noise:
        return ensemble
    model = replace(ensemble.model, noise=False, weights=Dirichlet())
    params = ensemble.params.per_component(lambda value: value[:, :-1])
    mixing = {LOG_WEIGHTS: params.log_weights}
    return replace(ensemble, model=model, params=replace(params, mixing=mixing))


def _separations(ensemble: Ensemble, columns: list[Column]) -> list[float]:
    """For each column, the share of its variance that lies between the clusters.

    They are cut down by halves, since taking even one column out of a block reads all of its own.
    """
    ensemble = marginal(ensemble, columns)
    columns, size, k = columns_of(ensemble.model), len(columns), ensemble.k
    if size > _COLUMNS_AT_ONCE or len(ensemble.model.blocks) > 1:
        first, second = columns[: size // 2], columns[size // 2 :]
        return _separations(ensemble, first) + _separations(ensemble, second)
    own, weights = columns[0].distribution, ensemble.weights.mean(axis=0)
    params = {n: v.reshape(-1, *v.shape[2:]) for n, v in ensemble.params.blocks[0].items()}

    def median(values: Floats) -> Floats:
        return np.asarray(np.median(values.reshape(len(ensemble), k, -1), axis=0))

    if own.is_discrete:  # a row for each level, with its other cells missing
        pairs = [(c.position, code) for c in columns for code in range(len(c.levels or ()))]
        owner, code = np.transpose(pairs)
        cells = np.where(owner[:, None] == np.arange(size), code[:, None], np.nan)
        with np.errstate(divide="ignore"):
            chances = median(np.exp(own.log_density(params, cells)))
        return [_share_between(weights, chances[:, owner == n]) for n in range(size)]
    if not own.is_elliptical:
        typical = {name: median(values) for name, values in params.items()}
        mean, sd = own.predict_cells(typical, np.eye(k), np.full((k, size), np.nan))
        return [_share_between(weights, mean[:, n], sd[:, n] ** 2) for n in range(size)]
    centre, scale, _ = own.ellipsoids(params)
    zero = median(1 - np.broadcast_to(own.share_modelled(params), centre.shape))
    parts = zip(zero.T, median(centre).T, median(np.diagonal(scale, 0, 1, 2)).T, strict=True)
    return [
        max(_share_between(weights * (1 - chance), *moments), _share_between(weights, chance))
        for chance, *moments in parts
    ]


def _share_between(weights: Floats, means: Floats, variances: Floats | None = None) -> float:
    """From (k, ...) of moments. Without `variances`, the means are probabilities."""
    variances = means * (1 - means) if variances is None else variances
    weights = weights / max(weights.sum(), 1e-300)
    between = (weights @ (means - weights @ means) ** 2).sum()
    return float(between / max(between + (weights @ variances).sum(), 1e-300))


def numeric_columns(result: Result, names: Any, usual: int, most: int) -> tuple[list[Column], str]:
    """The named columns, or else the `usual` number of clearest ones, and a note if it chose."""
    columns = columns_of(result.model)
    if names is None:
        numeric = [column for column in columns if not (column.levels or column.is_conditional)]
        if not numeric and any(column.is_conditional for column in columns):
            raise ModelError(_CONDITIONAL.format("This model's columns of numbers depend"))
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
    if column.is_conditional:
        raise ModelError(_CONDITIONAL.format(f"Column {column.name!r} depends"))
    return column


def marginal(ensemble: Ensemble, columns: Sequence[Column]) -> Ensemble:
    """The mixture of these columns alone, in the model's order. Dropping the others' parameters
    integrates them out exactly, as missing cells would, at a cost that is free of their number."""
    parts, whole = [], ensemble.params.components_only()
    for number, group in groupby(sorted(columns), lambda column: column.number):
        own = distribution_of(ensemble.model.blocks[number])
        parts.append(own.marginal(whole.blocks[number], [column.position for column in group]))
    blocks, params = zip(*parts, strict=True)
    model = ensemble.model
    if isinstance(model.weights, Logit):  # the `weights` are their mean over the rows
        model, whole = (
            Mixture(*blocks, k=model.k, noise=model.noise),
            replace(whole, mixing={LOG_WEIGHTS: whole.log_weights}),
        )
    return replace(
        ensemble,
        model=replace(model, blocks=blocks, unit=None),
        params=replace(whole, blocks=params),
    )


def as_rows(columns: Sequence[Column], cells: Floats) -> Encoded:
    """(rows, columns) cells, laid out for the `marginal` of those columns."""
    order = sorted(range(len(columns)), key=lambda i: columns[i])
    blocks = groupby(order, lambda i: columns[i].number)
    return Encoded(tuple(cells[:, list(group)] for _, group in blocks), pd.RangeIndex(len(cells)))
