"""Bivariate residuals: the dependence between two columns that the clusters leave unexplained.

For two columns of levels it is Pearson's statistic, of their table against the model's. For any
other pair it is their correlations within the clusters, against those of simulated tables.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._analysis import predictive
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.ensemble import Ensemble, spaced
from bayesmix._engine.threads import parallel_map
from bayesmix._limits import require_memory
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params, member
from bayesmix._model.structure import distributions, log_weights_of
from bayesmix._types import Flags, Floats, Integers

_MOST_LEVELS = 5  # the commonest of a column's, in its correlations, set by hand
_FEWEST_ROWS = 0.5  # that a feature's variance in a cluster must come from, set by hand

Refit = Callable[[Encoded], Params]


class _Columns(NamedTuple):
    """All of a model's, in the order of its blocks."""

    model: Mixture
    n_levels: Integers  # 0 for numbers
    is_tabled: Flags  # whether it has levels, with the same chances in all of a cluster's rows
    codes: list[Floats | Integers]  # of each: the levels with an indicator, or NaN for its ranks

    @staticmethod
    def of(model: Mixture, rows: Encoded) -> "_Columns":
        each = [(len(own or ()), block) for block in distributions(model) for own in block.levels]
        n_levels = np.array([count for count, _ in each])
        codes: list[Floats | Integers] = []
        for count, cells in zip(n_levels, np.hstack(rows.blocks).T, strict=True):
            if count < 2:
                codes.append(np.array([np.nan]))
                continue
            sizes = np.bincount(cells[cells == cells].astype(int), minlength=count)
            codes.append(np.argsort(-sizes, kind="stable")[: min(count - 1, _MOST_LEVELS)])
        is_tabled = np.array([count > 0 and not block.design.columns for count, block in each])
        return _Columns(model, n_levels, is_tabled, codes)


def residuals(
    ensemble: Ensemble, rows: Encoded, refit: Refit | None, replicates: int, seed: int
) -> pd.DataFrame:
    """`rows` each count once. Without a `refit`, each simulated table is judged under the draw that
    made it, and so is the data (Gelman, Meng and Stern 1996)."""
    model, columns = ensemble.model, _Columns.of(ensemble.model, rows)
    sizes = np.array([len(own) for own in columns.codes])
    n_numbers = len(sizes) ** 2 + (0 if columns.is_tabled.all() else ensemble.k * sizes.sum() ** 2)
    remedy = "Fit a model of fewer columns, or lower replicates."
    require_memory(8 * 6 * replicates * int(n_numbers), f"Pairing {len(sizes):,} columns", remedy)
    measured = partial(_measured, columns)

    def simulated(number: int) -> list[tuple[Floats, Floats]]:
        draw, rng = draws[number], np.random.default_rng([seed, number])
        table, params = (
            predictive.replicate(ensemble, rows, draw, rng),
            member(ensemble.params, draw),
        )
        if refit is not None:
            return [of_data, measured(table, refit(table))]
        return [measured(rows, params), measured(table, params)]

    draws, of_data = spaced(len(ensemble), replicates), measured(rows, member(ensemble.params, 0))
    results = parallel_map(simulated, range(replicates))
    # Each is (replicates, the data and then the replicate, ...).
    tables, correlations = (
        np.array([[own[n] for own in pair] for pair in results]) for n in (0, 1)
    )
    statistics = np.zeros((replicates, 2, len(sizes), len(sizes)))
    df = ensemble.k * np.outer(sizes, sizes)
    if not columns.is_tabled.all():
        mean, sd = correlations[:, 1].mean(axis=0), correlations[:, 1].std(axis=0)
        z = np.divide(correlations - mean, sd, out=np.zeros(correlations.shape), where=sd > 0)
        statistics = _by_pair(np.asarray((z**2).sum(axis=2)), sizes)
    tabled = np.flatnonzero(columns.is_tabled)
    statistics[..., tabled[:, None], tabled] = tables
    df[tabled[:, None], tabled] = np.outer(*[columns.n_levels[tabled] - 1] * 2)
    return _as_frame(model, statistics, df)


def _as_frame(model: Mixture, statistics: Floats, df: Integers) -> pd.DataFrame:
    names = np.array([name for block in model.blocks for name in block.columns], object)
    a, b = np.triu_indices(len(names), 1)
    real, made = statistics[:, 0, a, b], statistics[:, 1, a, b]
    table = pd.DataFrame(
        {
            "statistic": np.median(real, axis=0),
            "df": df[a, b],
            "p_value": (1 + (made >= real - 1e-9).sum(axis=0)) / (1 + len(made)),
        },
        pd.MultiIndex.from_arrays([names[a], names[b]], names=["a", "b"]),
    )
    excess = table["statistic"] / np.maximum(made.mean(axis=0), 1e-300)
    return table.iloc[np.lexsort([-excess, table["p_value"]])]


def _measured(columns: _Columns, rows: Encoded, params: Params) -> tuple[Floats, Floats]:
    if columns.is_tabled.all():
        return _pearson(columns, rows, params), np.zeros(0)
    z = Ensemble.of_point(columns.model, params).mean_memberships(rows)
    return _pearson(columns, rows, params), _correlations(columns, rows, z)


def _pearson(columns: _Columns, rows: Encoded, params: Params) -> Floats:
    """(tabled columns, tabled columns), over the rows that have both."""
    cells, sizes = np.hstack(rows.blocks)[:, columns.is_tabled], columns.n_levels[columns.is_tabled]
    if not len(sizes):
        return np.zeros((0, 0))
    owners = np.repeat(np.arange(len(sizes)), sizes)
    flags = (cells[:, owners] == np.concatenate([*map(np.arange, sizes)])).astype(float)
    weights = np.exp(log_weights_of(columns.model, params, rows))
    is_own = rows.classes == np.arange(len(weights))[:, None]
    weights, seen = np.where(rows.classes == UNLABELLED, weights, is_own), (cells == cells) * 1.0
    expected = sum(
        ((seen.T * shares) @ seen)[owners[:, None], owners] * np.outer(own, own)
        for shares, own in zip(weights, _chances(columns.model, params), strict=True)
    )
    return _by_pair((flags.T @ flags - expected) ** 2 / np.maximum(expected, 1e-10), sizes)


def _chances(model: Mixture, params: Params) -> Floats:
    """(k, the tabled columns' levels): each is the density of a row that has only that cell."""
    parts = []
    for block, own in zip(distributions(model), params.blocks, strict=True):
        if block.is_discrete and not block.design.columns:
            sizes = [len(levels or ()) for levels in block.levels]
            is_own = np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=0)
            cells = np.where(is_own, np.concatenate([*map(np.arange, sizes)])[:, None], np.nan)
            parts.append(np.exp(block.log_density(own, cells)))
            if model.noise:
                parts[-1][-1] = 1 / np.repeat(sizes, sizes)
    return np.hstack(parts)


def _correlations(columns: _Columns, rows: Encoded, z: Floats) -> Floats:
    """(k, features, features). A column of numbers has its normal scores, so that no outlier or
    skew counts for much, and one of levels has indicators."""
    cells = pd.DataFrame(np.hstack(rows.blocks))
    scores, features = special.ndtri(cells.rank() / (cells.count() + 1)).to_numpy(), []
    for own, ranked, codes in zip(cells.to_numpy().T, scores.T, columns.codes, strict=True):
        features += [
            ranked if np.isnan(c) else np.where(own == own, own == c, np.nan) for c in codes
        ]
    seen, values = ~np.isnan(features), np.nan_to_num(features)

    def within(shares: Floats) -> Floats:
        means = values @ shares / np.maximum(seen @ shares, 1e-300)
        deviations = (values - means[:, None]) * seen
        products = (deviations * shares) @ deviations.T
        squares = np.diagonal(products)
        # A feature that is constant in a cluster has no correlation there, though the traces of
        # other clusters' rows would give it one. By Kish's formula, count the rows that vary.
        fourths = (deviations**2) ** 2 @ shares  # NumPy squares far faster than it takes a power
        varies = squares**2 > _FEWEST_ROWS * fourths + 1e-24
        spreads = np.where(varies, np.sqrt(squares), np.inf)
        return np.asarray(products / np.outer(spreads, spreads))

    return np.array([within(shares) for shares in z.T])


def _by_pair(values: Floats, sizes: Integers) -> Floats:
    """Sums over runs of these sizes, along the last two axes."""
    firsts = np.cumsum(sizes) - sizes
    return np.add.reduceat(np.add.reduceat(values, firsts, axis=-1), firsts, axis=-2)
