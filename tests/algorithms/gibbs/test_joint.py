"""Joint-distribution tests (Geweke 2004), where the evidence has no closed form.

If parameters come from the prior and rows from the model, the pair is a draw from the joint
distribution, and it still is after any number of correct Gibbs sweeps. So every function of the
pair has the same mean before and after. The prior and the rows are drawn here, with SciPy.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesmix as bm
from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.init import Start
from bayesmix._engine.opening import open_source
from bayesmix._model.params import Params
from bayesmix._numerics.random import stream

K, REPLICATES, SWEEPS = 3, 1200, 6
COMPLETE = np.zeros((6, 2), bool)
GAPS = np.array([[0, 0], [1, 0], [0, 0], [0, 1], [0, 1], [1, 1]], bool)
WIDE_GAPS = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0], [0, 0, 0]], bool)

LOOSE = bm.Normal([1, -1], covariance=[2, 0.5])
TILTED = bm.Normal([1, -1], covariance=[[2, 0.7], [0.7, 0.5]])
WISHART = bm.Wishart(3.5, [[0.8, -0.4], [-0.4, 0.5]])
FIXED, SHARED = bm.Gamma(2, 1.5), bm.Gamma(2, bm.Gamma(3, 2))
JOINT = bm.NormalWishart(0.5, 0.7, 4, [[0.8, -0.5, 0.2], [-0.5, 0.6, 0], [0.2, 0, 1]])

CASES = {
    **{
        f"{s}, independent": (s, bm.Independent(TILTED, WISHART), COMPLETE)
        for s in ("full", "tied")
    },
    **{f"{s}, missing": (s, JOINT, WIDE_GAPS) for s in ("full", "tied")},
    "full, independent, missing": ("full", bm.Independent(TILTED, WISHART), GAPS),
    **{
        f"{s}, {name} rate": (s, bm.Independent(LOOSE, precision), GAPS)
        for s in ("diag", "spherical", "tied_diag", "tied_spherical")
        for name, precision in (("fixed", FIXED), ("shared", SHARED))
    },
    "diag, correlated mean": ("diag", bm.Independent(TILTED, FIXED), COMPLETE),
}


def from_prior(rng, structure, prior, size):
    copies, params = 1 if structure.startswith("tied") else K, {}
    precision = getattr(prior, "precision", prior)
    if isinstance(precision, bm.Gamma):
        width, rate = 1 if structure.endswith("spherical") else size, precision.rate
        if isinstance(rate, bm.Gamma):
            rate = rng.gamma(rate.shape, 1 / rate.rate, width)
            params["precision_rate"] = rate * np.ones(size)
        params["variance"] = (
            rate / rng.gamma(precision.shape, size=(copies, width)) * np.ones((K, size))
        )
    else:
        drawn = stats.wishart.rvs(precision.df, precision.scale, copies, random_state=rng)
        params["covariance"] = np.linalg.inv(drawn) * np.ones((K, 1, 1))
    if isinstance(prior, bm.Independent):
        spread = np.array(prior.mean.covariance)
        loc, spread = prior.mean.loc, np.diag(spread) if spread.ndim == 1 else spread
    else:
        loc, spread = prior.loc, params["covariance"] / prior.kappa
    params["mean"] = loc + (np.linalg.cholesky(spread) @ rng.normal(size=(K, size, 1)))[..., 0]
    return Params({"log_weights": np.log(rng.dirichlet(np.ones(K)))}, (params,))


def covariances(own):
    return own["covariance"] if "covariance" in own else own["variance"][..., None] * np.eye(2)


def functions(params, x):
    own, log_weights = params.blocks[0], params.mixing["log_weights"]
    full, seen = covariances(own), ~np.isnan(x)
    padded = np.where((seen[:, :, None] & seen[:, None, :])[:, None], full, np.eye(x.shape[1]))
    d = np.where(seen[:, None], x[:, None] - own["mean"], 0)
    squares = (d * np.linalg.solve(padded, d[..., None])[..., 0]).sum(axis=2)
    fit = special.logsumexp(log_weights - (squares + np.linalg.slogdet(padded)[1]) / 2, axis=1)
    precision, mean = np.linalg.inv(full), np.arcsinh(own["mean"])
    return np.hstack(
        [
            fit.sum(), log_weights.mean(), np.linalg.slogdet(full)[1].mean(),
            precision.mean(axis=0).ravel(), mean.mean(axis=0), (mean**2).mean(axis=0),
            (mean[:, 0] * mean[:, 1]).mean(), np.log(own.get("precision_rate", 1 / full[0, 0, :1])),
        ]
    )  # fmt: skip


def largest_z(structure, prior, gaps, sampler_prior=None):
    rng, size = np.random.default_rng(1), gaps.shape[1]
    model = bm.Mixture(bm.Gaussian(covariance=structure, prior=sampler_prior or prior), k=K)
    source = open_source(
        model, np.where(gaps, np.nan, rng.normal(size=gaps.shape)), None, None, True
    )
    before, after = [], []
    for replicate in range(REPLICATES):
        params = from_prior(rng, structure, prior, size)
        z = rng.choice(K, len(gaps), p=np.exp(params.mixing["log_weights"]))
        noise = np.linalg.cholesky(covariances(params.blocks[0]))[z] @ rng.normal(
            size=(len(z), size, 1)
        )
        x = np.where(gaps, np.nan, params.blocks[0]["mean"][z] + noise[..., 0])
        rows = replace(source, data=replace(source.data, blocks=(x,))).rows(True, False)
        runner = ChainRunner(source.binding, rows)
        ((chain, _),) = runner.advance(
            [runner.begin(Start(params, rows), stream(2, replicate))], SWEEPS
        )
        before.append(functions(params, x))
        after.append(functions(chain.state.params, x))
    varying = np.ptp(before, axis=0) > 0  # a diagonal precision's zeros don't
    before, after = np.array(before)[:, varying], np.array(after)[:, varying]
    change = after - before
    assert (change.std(axis=0) > 0.3 * np.std(before, axis=0)).all(), "the chain hardly moves"
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


QUICK = ["full, independent, missing", "diag, shared rate"]


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[] if c in QUICK else pytest.mark.slow) for c in CASES]
)
def test_sweeps_preserve_the_joint_distribution(case):
    assert largest_z(*CASES[case]) < 4


@pytest.mark.slow
def test_it_would_notice_half_a_degree_of_freedom():
    wrong = bm.Independent(TILTED, replace(WISHART, df=WISHART.df + 0.5))
    assert largest_z(*CASES["full, independent"], sampler_prior=wrong) > 4
