"""The least that a family can give: supports, priors, a log density and a way to simulate."""

from dataclasses import dataclass

import numpy as np
import pytest
from oracles import coclustering, enumerate_posterior, log_evidence
from results import warnings_from
from scipy import stats
from tiny import CASES

import bayesmix as bm
from bayesmix._contract.block import Block
from bayesmix._contract.cells import CellDistribution
from bayesmix._contract.distribution import implements
from bayesmix._contract.parameters import Positive, Probability, Real


@dataclass(frozen=True, repr=False)
class Gumbel(Block, declarable=False):
    pass


@implements(Gumbel)
class GumbelDistribution(CellDistribution):
    supports = {"loc": Real(), "scale": Positive()}  # noqa: RUF012

    def log_prob(self, params, x):
        xp, z = x.__array_namespace__(), (x - params["loc"]) / params["scale"]
        return -z - xp.exp(-z) - xp.log(params["scale"])

    def default_prior(self, profile, cells, weights):
        return {"loc": bm.Normal(0, covariance=1e4), "scale": bm.Gamma(2, 1)}

    def simulate(self, rng, params):
        return rng.gumbel(params["loc"], params["scale"])


@dataclass(frozen=True, repr=False)
class Failures(Block, declarable=False):
    pass


@implements(Failures)
class FailuresDistribution(CellDistribution):
    supports = {"success": Probability()}  # noqa: RUF012

    def log_prob(self, params, x):
        xp = x.__array_namespace__()
        return xp.log(params["success"]) + x * xp.log1p(-params["success"])

    def default_prior(self, profile, cells, weights):
        return {"success": bm.Beta(1.0, 0.8)}

    def simulate(self, rng, params):
        return rng.geometric(params["success"]) - 1.0


@pytest.mark.slow
def test_a_newton_step_that_overshoots_is_taken_back():
    """From the prior's location, far below the rows, the density is all but linear."""
    x = np.random.default_rng(0).gumbel(40, 2, 200)
    fit = bm.em(bm.Mixture(Gumbel(), k=1), x, objective="mle")
    np.testing.assert_allclose(fit.summary()["estimate"][1:], stats.gumbel_r.fit(x), rtol=1e-5)
    assert fit.converged and fit.history["objective"].diff().min() > -1e-8


@pytest.mark.slow
def test_it_gives_the_posterior_and_the_evidence_of_its_conjugate_twin():
    twin, x = CASES["own family"]
    exact = bm.Mixture(twin, k=3)
    post = warnings_from(lambda: bm.gibbs(bm.Mixture(Failures(), k=3), x, thin=10))[0]
    right = coclustering(*enumerate_posterior(exact, x)[1:])
    np.testing.assert_allclose(post.coclustering(), right, atol=0.015)
    assert post.log_evidence() == pytest.approx(log_evidence(exact, x), abs=0.02)
    assert min(post._info.accepted) > 100
