"""How well rows are classified, and whether the clusters differ in a column outside the model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._analysis.description import Membership, Variable
from bayesmix._types import Floats


def classification(members: Membership, clusters: pd.Index) -> pd.DataFrame:
    weights, z = members.rows.unit_frequencies, members.z
    assigned = (z.argmax(axis=1) == np.arange(z.shape[1])[:, None]) * weights
    sizes, shares = assigned.sum(axis=1), weights @ z / weights.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        means = assigned @ z / sizes[:, None]
        doubt = (means * (1 - np.eye(len(means)))).sum(axis=1)
        odds = np.diagonal(means) / doubt * (1 - shares) / shares
    further = {"size": sizes, "share": shares, "odds_of_correct": odds}
    names = [f"({name})" if name in clusters else name for name in further]
    columns = pd.Index([*clusters, *names], name=clusters.name)
    values = np.column_stack([means, *further.values()])
    return pd.DataFrame(values, clusters.rename("likeliest"), columns)


def p_values(members: Membership, variables: Sequence[Variable]) -> dict[object, float]:
    """For each, of the hypothesis that it has one distribution in all the clusters.

    It is then independent of the rows' probabilities r, however wrong those are. So this is the
    score test of regressing it on r: n times the squared canonical correlations, which is Pearson's
    statistic where the clusters are certain, and a χ² in large samples.
    """
    return {own.name: _p_value(members, own) for own in variables}


def _p_value(members: Membership, variable: Variable) -> float:
    rows, cells, z = members.rows, variable.cells, members.z
    weights = np.where(np.isnan(cells), 0.0, rows.frequencies)
    codes = None if variable.levels is None else np.arange(len(variable.levels))[:, None]
    y = np.nan_to_num(cells)[None] if codes is None else (cells == codes).astype(float)
    if (units := rows.units) is not None:  # each is one observation: the mean of its rows
        is_seen = weights > 0
        counts, z = units.totals(is_seen.astype(float)), z[units.firsts]
        y = units.totals(y * is_seen) / np.maximum(counts, 1e-300)
        weights = units.frequencies * (counts > 0)
    if not weights.any():
        return np.nan
    a, b = (_basis(own, weights) for own in (z, y.T))
    statistic, df = (weights.sum() - 1) * ((a.T @ b) ** 2).sum(), a.shape[1] * b.shape[1]
    return float(special.chdtrc(df, statistic)) if df else np.nan


def _basis(values: Floats, weights: Floats) -> Floats:
    """Orthonormal, for the weighted deviations of some (rows, columns)."""
    deviations = np.sqrt(weights)[:, None] * (values - np.average(values, 0, weights))
    vectors, sizes, _ = np.linalg.svd(deviations, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-7 * sizes.max()])
