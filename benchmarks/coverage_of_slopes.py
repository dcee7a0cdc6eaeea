"""Do 90% intervals for slopes and odds ratios cover the truth that often, on simulated tables?

python benchmarks/coverage_of_slopes.py [--tables N] [--seed N]
"""

import argparse
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from regressions import KINDS, simulated
from scipy.optimize import linear_sum_assignment

import bayesmix as bm

ROWS, LEVEL, COVERAGE = 600, 0.9, (0.85, 0.95)


def true_slopes(result, table):
    """In the order of the result's clusters."""
    overlap = result.predict_proba().to_numpy().T @ np.eye(len(table.slopes))[table.z]
    return table.slopes[linear_sum_assignment(overlap, maximize=True)[1]]


def odds_covered(result, table, *second_step):
    truth, odds = true_slopes(result, table), result.odds_ratios(*second_step, level=LEVEL)
    truth = np.exp(truth[1:] - truth[0]).ravel()
    return (odds["lower"] <= truth) & (truth <= odds["upper"])


def covered(kind, seed):
    """By the kind of interval, whether each one covers; and whether the sampler converged."""
    table = simulated(kind, ROWS, seed)
    post = bm.gibbs(table.model, table.data, seed=seed, progress=False)
    if kind != "latent classes":
        tails = post.draws["coefficient"].quantile([0.05, 0.95], ["chain", "draw"])
        (lower, upper), truth = tails.values[:, :, 1:, 0], true_slopes(post, table)
        return {f"{kind} slopes, gibbs": (lower <= truth) & (truth <= upper)}, post
    given = table.model.weights.given
    plain, items = replace(table.model, weights=bm.Dirichlet()), table.data.drop(columns=[*given])
    own, first = (
        bm.em(model, data, seed=seed, progress=False)
        for model, data in ((table.model, table.data), (plain, items))
    )
    return {
        "odds ratios, gibbs": odds_covered(post, table),
        "odds ratios, em": odds_covered(own, table),
        "odds ratios, em in two steps": odds_covered(first, table, table.data, given),
    }, post


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=50, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.FitWarning)
    shares, converged = [], 0
    for kind in KINDS:
        for seed in range(given.seed, given.seed + given.tables):
            each, post = covered(kind, seed)
            shares += [(name, np.mean(own), np.size(own)) for name, own in each.items()]
            converged += post.diagnose().converged
    groups = pd.DataFrame(shares, columns=["interval", "share", "count"]).groupby("interval")
    table = groups["share"].agg(["mean", "sem"]).join(groups["count"].sum())
    print(table.round(3), f"\n{converged} of {len(KINDS) * given.tables} runs converged.")
    return int(not table["mean"].between(*COVERAGE).all())


if __name__ == "__main__":
    sys.exit(main())
