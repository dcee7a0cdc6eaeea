"""Tables of six rows, whose posteriors can be enumerated, and a block for each."""

import numpy as np
from geometric import Geometric

import bayesmix as bm

nan = np.nan
REAL = np.array([[-1.2, -0.8], [-0.9, -1.3], [0.2, -0.2], [0.9, 1.4], [1.8, 1.9], [2.0, -1.0]])
COUNTS = np.array([[0, 1], [1, 0], [2, nan], [6, 3], [9, 4], [4, 0]])
BITS = np.array([[1, 1], [1, 1], [1, nan], [0, 0], [0, 0], [0, 1]])
CODES = np.array([[0, 0], [0, 0], [1, nan], [2, 1], [2, 1], [1, 0]])
GAPPY = np.where([[0, 0], [1, 0], [0, 0], [0, 1], [0, 0], [1, 1]], nan, REAL)

WISHART = bm.NormalWishart([0.3, 0], 0.5, 3, [[1.8, -0.6], [-0.6, 1.0]])
GAMMA = bm.NormalGamma([0.3, 0], 0.5, 1.5, 0.4)
NORMAL = bm.Normal([0.3, 0], covariance=[3, 1])
FULL = bm.Gaussian(prior=WISHART)
BERNOULLI = bm.Bernoulli(prior=bm.Beta(0.4, 0.7))

CASES = {
    **{s: (bm.Gaussian(covariance=s, prior=WISHART), REAL) for s in ("full", "tied")},
    **{
        f"{s}, {name}": (bm.Gaussian(covariance=s, prior=GAMMA), x)
        for s in ("diag", "spherical", "tied_diag", "tied_spherical")
        for name, x in (("complete", REAL), ("missing", GAPPY))
    },
    "known": (bm.Gaussian(covariance=0.5, prior=NORMAL), GAPPY),
    "known matrix, missing": (
        bm.Gaussian(covariance=[[0.6, 0.4], [0.4, 0.5]], prior=NORMAL),
        GAPPY,
    ),
    "poisson": (bm.Poisson(prior=bm.Gamma(1.2, 0.4)), COUNTS),
    "negative binomial": (
        bm.NegativeBinomial(prior={"rate": bm.Gamma(1.2, 0.4), "dispersion": bm.LogNormal(1, 1)}),
        COUNTS,
    ),
    "exponential": (bm.Exponential(prior=bm.Gamma(0.8, 0.3)), COUNTS**2 / 4),
    "bernoulli": (BERNOULLI, BITS),
    "categorical": (bm.Categorical(prior=bm.Dirichlet(0.3)), CODES),
    "own family": (Geometric(prior=bm.Beta(1.0, 0.8)), COUNTS),
}

LABELS = [0, None, None, 1, None, None]
UNKNOWN = bm.UnknownK(4, [0.4, 0.3, 0.2, 0.1])

# Every kind of prior on the weights, each with its labels. They all go with BITS.
WEIGHTS = {
    "unequal": (bm.Mixture(BERNOULLI, k=3, weights=bm.Dirichlet([3, 0.5, 0.1])), None),
    "fixed": (bm.Mixture(BERNOULLI, k=3, weights=(0.7, 0.2, 0.1)), None),
    "labels": (bm.Mixture(BERNOULLI, k=3), LABELS),
    **{
        f"{name}{suffix}": (bm.Mixture(BERNOULLI, k=k, weights=weights), labels)
        for name, k, weights in [
            ("unknown k", UNKNOWN, bm.Dirichlet(0.8)),
            ("sticks", 4, bm.StickBreaking(2.5)),
            ("random sticks", 4, bm.StickBreaking(bm.Gamma(2, 1.5))),
        ]
        for suffix, labels in [("", None), (", labels", LABELS)]
    },
}
