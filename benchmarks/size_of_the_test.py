"""How often the bootstrap test finds a further cluster in tables that have none."""

import argparse
import sys
import warnings

import numpy as np
from scipy import stats

import bayesmix as bm

LEVEL = 0.05


def one_cloud(rng):
    return bm.Gaussian(), rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 2]], 150), [1, 2]


def two_classes(rng):
    chances = np.where(rng.random((400, 1)) < 0.4, 0.8, 0.25)
    return bm.Bernoulli(), rng.random((400, 5)) < chances, [2, 3]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=150, help="of each kind")
    tables, is_sound = parser.parse_args().tables, True
    warnings.simplefilter("ignore", bm.FitWarning)
    # With 19 replicates the test is at 5% exactly, and it holds for any number of starts.
    options = {"criterion": "blrt", "replicates": 19, "starts": 6, "progress": False}
    for kind in one_cloud, two_classes:
        p = []
        for seed in range(tables):
            block, data, ks = kind(np.random.default_rng([seed, 27]))
            selection = bm.select(bm.Mixture(block, k=1), data, k=ks, seed=seed, **options)
            p.append(selection.table["p_value"].iloc[1])
        rejected = np.count_nonzero(np.array(p) <= LEVEL)
        is_sound &= stats.binomtest(rejected, tables, LEVEL).pvalue > 0.01
        print(
            f"{kind.__name__}: {rejected} of {tables} rejected; mean p {np.nanmean(p):.2f}",
            flush=True,
        )
    sys.exit(not is_sound)
