"""Simulated tables with covariates. As a script, it times a default fit as a first call."""

import json
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import seconds
from scipy import special

import bayesmix as bm

KINDS = "gaussian", "poisson", "latent classes"


class Simulated(NamedTuple):
    model: bm.Mixture
    data: pd.DataFrame
    z: np.ndarray
    slopes: np.ndarray  # (k, covariates): on the response, or else on membership


def simulated(kind, rows, seed=0, k=3, n_covariates=3, overlapping=False):
    """Regressions whose lines cross, or classes of binary items with a logit on membership."""
    rng, names = np.random.default_rng(seed), [f"x{n}" for n in range(n_covariates)]
    x = rng.normal(size=(rows, n_covariates)) + 0.5 * rng.normal(size=(rows, 1))
    data, slopes = pd.DataFrame(x, columns=names), rng.normal(size=(k, n_covariates))
    slopes /= np.sqrt(n_covariates)
    contrast = 0.5 if overlapping else 1  # of the clusters' parameters, against the noise
    if kind == "latent classes":
        z = (x @ slopes.T + rng.gumbel(size=(rows, k))).argmax(axis=1)
        # Any two classes differ on at least a third of the items.
        while True:
            is_likely = rng.random((k, 3 * k)) < 0.5
            if np.sort((is_likely[:, None] != is_likely).sum(axis=2))[:, 1].min() > k:
                break
        chances = special.expit(contrast * (2 * is_likely - 1) * rng.uniform(1, 2, is_likely.shape))
        items = pd.DataFrame(rng.random((rows, 3 * k)) < chances[z]).astype(int).add_prefix("item")
        model = bm.Mixture(bm.Bernoulli(), k=k, weights=bm.Logit(names))
        return Simulated(model, data.join(items), z, slopes)
    z, intercepts = rng.choice(k, rows, p=rng.dirichlet(np.full(k, 20))), np.arange(k)
    slopes, intercepts = contrast * slopes, contrast * intercepts
    if kind == "gaussian":
        slopes *= 3
        y = rng.normal(2 * intercepts[z] + (x * slopes[z]).sum(axis=1), rng.uniform(0.5, 1, k)[z])
        block = bm.Gaussian("y", given=names)
    else:
        slopes /= 2
        y = rng.poisson(np.exp(1 + intercepts[z] + (x * slopes[z]).sum(axis=1)))
        block = bm.Poisson("y", given=names)
    return Simulated(bm.Mixture(block, k=k), data.assign(y=y), z, slopes)


if __name__ == "__main__":
    kind, rows, overlapping = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True"
    (model, data, *_), fits = simulated(kind, rows, overlapping=overlapping), []
    took, again = (
        seconds(lambda: fits.append(bm.em(model, data, objective="mle", progress=False)))
        for _ in range(2)
    )
    print(json.dumps({"seconds": took, "again": again, "log_likelihood": fits[0].log_likelihood}))
