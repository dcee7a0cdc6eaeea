"""Do default posteriors mean what they say? Intervals and co-assignments on simulated mixtures.

python benchmarks/calibration.py [--tables N] [--seed N]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import bayesmix as bm

SHAPES = [(1, 2), (2, 3), (5, 3), (10, 2)]  # columns and k
EDGES = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]
COVERAGE = 0.85, 0.95


def mixture(rng, columns, k):
    """Clusters of 30 to 600 rows, each with its own tilt, and widths up to a hundredfold apart."""
    sizes = np.exp(rng.uniform(np.log(30), np.log(600), k)).astype(int)
    widths = 10 ** (rng.uniform(-1, 1, (k, 1, 1)) * rng.choice([0.15, 1]))
    tilts = np.eye(columns) + rng.normal(size=(k, columns, columns)) * 0.5 / np.sqrt(columns)
    roots = widths * tilts * 2 ** rng.uniform(-0.5, 0.5, (k, 1, columns))
    means = np.zeros((k, columns))
    for j in range(1, k):
        direction = rng.normal(size=columns)
        width = np.mean(
            [1 / np.linalg.norm(np.linalg.solve(r.T, direction)) for r in roots[j - 1 : j + 1]]
        )
        apart = rng.uniform(3, 7) if rng.random() < 0.8 else 100
        means[j] = means[j - 1] + apart * width * direction
    truth = np.repeat(np.arange(k), sizes)
    noise = np.einsum("ni,nij->nj", rng.normal(size=(len(truth), columns)), roots[truth])
    unit = 10 ** rng.uniform(-3, 3, columns)
    return (
        (means[truth] + noise) * unit,
        truth,
        means * unit,
        np.sqrt((roots**2).sum(axis=1)) * unit,
    )


def covers(draws, true):
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return ((low <= true) & (true <= high)).ravel()


def examine(rng, columns, k):
    """A frame of intervals, one of pairs of rows, and whether the run converged."""
    x, truth, means, sds = mixture(rng, columns, k)
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=k), x, progress=False)
    overlap = np.eye(k)[truth].T @ post.predict_proba().to_numpy()
    draws = post.draws.isel(component=linear_sum_assignment(overlap, maximize=True)[1])
    intervals = {
        "columns": columns,
        "rows": np.repeat(np.where(np.bincount(truth) < 100, "30 to 99", "100 to 600"), columns),
        "means": covers(draws["mean"], means),
        "sds": covers(np.sqrt(np.einsum("...ii->...i", draws["covariance"])), sds),
    }
    rows = rng.choice(len(x), min(len(x), 150), replace=False)
    i, j = np.triu_indices(len(rows), 1)
    pairs = {
        "probability": post.coclustering(rows).to_numpy()[i, j],
        "frequency": truth[rows[i]] == truth[rows[j]],
    }
    return pd.DataFrame(intervals), pd.DataFrame(pairs), post.diagnose().converged


def reliability(tables):
    """One table's pairs are right or wrong together, so the standard error is between tables."""
    pairs = pd.concat(tables, keys=range(len(tables)), names=["table", "pair"]).astype(float)
    bins = pd.cut(pairs["probability"], EDGES, include_lowest=True).rename("bin")
    gaps = pairs["probability"] - pairs["frequency"]
    gaps -= gaps.groupby(bins, observed=True).transform("mean")
    squares = gaps.groupby([bins, "table"], observed=True).sum() ** 2
    by_bin = pairs.groupby(bins, observed=True)
    errors = squares.groupby("bin", observed=True).sum() ** 0.5 / by_bin.size()
    return by_bin.mean().assign(se=errors, pairs=by_bin.size())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=25, help="of each shape")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.FitWarning)
    runs = [
        examine(np.random.default_rng([given.seed, columns, number]), columns, k)
        for columns, k in SHAPES
        for number in range(given.tables)
    ]
    intervals = pd.concat([run[0] for run in runs])
    print(f"{sum(run[2] for run in runs)} of {len(runs)} runs converged. All are counted.")
    covered = intervals[["means", "sds"]].mean()
    print(f"{len(intervals):,} intervals of each kind: {covered.round(3).to_dict()}")
    for by in ("columns", "rows"):
        print(intervals.groupby(by)[["means", "sds"]].agg(["mean", "size"]).round(3))
    table = reliability([run[1] for run in runs])
    print(table.round(3))
    gaps = (table["probability"] - table["frequency"]).abs()
    return not (covered.between(*COVERAGE).all() and (gaps < 3 * table["se"]).all())


if __name__ == "__main__":
    sys.exit(int(main()))
