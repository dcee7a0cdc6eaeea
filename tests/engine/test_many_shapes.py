"""Compiled EM and Gibbs against SciPy. A compiler's faults come and go with the arrays' shapes, so
each commit draws other shapes. To repeat a run, pass its commit as --commit."""

from typing import NamedTuple

import measurements
import numpy as np
import pytest
from geometric import Geometric
from scipy import special, stats
from tiers import tiered

import bayesmix as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")


def real(rng, centres):
    return rng.normal(3 * centres, 1)


def amounts(rng, centres):
    return np.exp(real(rng, centres) / 2) * (rng.random(centres.shape) > 0.3)


def by_cell(log_density):
    def log_joint(params, x):
        each = log_density(x[:, None], params)
        return np.log(params["weights"]) + np.where(np.isnan(x[:, None]), 0, each).sum(axis=2)

    return log_joint


def of_levels(x, params):
    chances = params["probability"].reshape(len(params["weights"]), -1, 3)
    return np.log(np.where(x[..., None] == np.arange(3), chances, 1)).sum(axis=3)


def of_amounts(params, x):
    return measurements.log_joint(params, x, log=range(x.shape[1]), zeros=range(x.shape[1]))


class Case(NamedTuple):
    block: object
    cells: object  # from a generator, and a number from 0 to 1 for each cell
    log_joint: object = measurements.log_joint
    mean: object = None  # of a cell, from the parameters, where the M step makes that the rows'


CASES = {
    "full": Case(bm.Gaussian(), real, mean=lambda p: p["mean"]),
    "tied": Case(bm.Gaussian(covariance="tied"), real, mean=lambda p: p["mean"]),
    "diag": Case(bm.Gaussian(covariance="diag"), real, mean=lambda p: p["mean"]),
    "known": Case(bm.Gaussian(covariance=1.5), real, mean=lambda p: p["mean"]),
    "t": Case(bm.StudentT(), real),
    "t, spherical": Case(bm.StudentT(covariance="spherical", df=4), real),
    "amounts": Case(bm.Gaussian(log=True, zeros=True), amounts, of_amounts),
    "poisson": Case(
        bm.Poisson(),
        lambda rng, centres: rng.poisson(1 + 9 * centres),
        by_cell(lambda x, p: stats.poisson.logpmf(x, p["rate"])),
        lambda p: p["rate"],
    ),
    "exponential": Case(
        bm.Exponential(),
        lambda rng, centres: rng.exponential(1 + 9 * centres),
        by_cell(lambda x, p: stats.expon.logpdf(x, scale=1 / p["rate"])),
        lambda p: 1 / p["rate"],
    ),
    "bernoulli": Case(
        bm.Bernoulli(),
        lambda rng, centres: rng.random(centres.shape) < 0.2 + 0.6 * centres,
        by_cell(lambda x, p: stats.bernoulli.logpmf(x, p["probability"])),
        lambda p: p["probability"],
    ),
    "categorical": Case(
        bm.Categorical(levels=[0, 1, 2]),
        lambda rng, centres: rng.binomial(2, 0.2 + 0.6 * centres),
        by_cell(of_levels),
        lambda p: p["probability"].reshape(len(p["weights"]), -1, 3) @ np.arange(3),
    ),
    "own family": Case(
        Geometric(),
        lambda rng, centres: rng.geometric(0.1 + 0.6 * centres) - 1,
        by_cell(lambda x, p: stats.geom.logpmf(x + 1, p["success"])),
        lambda p: 1 / p["success"] - 1,
    ),
}


def plain(dataset):
    return {name: own.values for name, own in dataset.items()}


def table(rng, case, n, width, k, missing):
    truth = np.arange(n) % k
    x = case.cells(rng, rng.random((k, width))[truth]).astype(float)
    gaps = rng.random(x.shape) < missing
    gaps[:, 0] = False
    return np.where(gaps, np.nan, x), truth


def check_em(case, model, x, start):
    """The log-likelihood, and one further iteration of the textbook's."""
    options = {"objective": "mle", "init": start, "tol": 0}
    before, after = (bm.em(model, x, max_iter=count, **options) for count in (3, 4))
    log_joint = case.log_joint(plain(before.params), x)
    assert before.log_likelihood == pytest.approx(special.logsumexp(log_joint, 1).sum(), rel=1e-9)
    shares = special.softmax(log_joint, axis=1)
    np.testing.assert_allclose(before.predict_proba(), shares, atol=1e-8)
    np.testing.assert_allclose(after.params["weights"], shares.mean(axis=0), atol=1e-8)
    if case.mean and not np.isnan(x).any():
        means = shares.T @ x / shares.sum(axis=0)[:, None]
        np.testing.assert_allclose(case.mean(plain(after.params)), means, atol=1e-8)


def check_gibbs(case, model, x, start, jumps):
    """Each draw's log-likelihood, and the sizes that were drawn under it."""
    post = bm.gibbs(model, x, chains=2, draws=6, warmup=4, init=start, jumps=jumps)
    recorded = post.to_arviz(log_likelihood=False, posterior_predictive=False)["sample_stats"]
    for at in ({"chain": chain, "draw": draw} for chain in (0, 1) for draw in (0, 5)):
        with np.errstate(divide="ignore"):
            log_joint = case.log_joint(plain(post.draws.isel(at)), x)
        right = special.logsumexp(log_joint, axis=1).sum()
        assert recorded["total_log_likelihood"].isel(at).item() == pytest.approx(right, rel=1e-9)
        shares, sizes = special.softmax(log_joint, axis=1), recorded["size"].isel(at).values
        spread = np.sqrt((shares * (1 - shares)).sum(axis=0))
        assert sizes.sum() == len(x) and (abs(sizes - shares.sum(axis=0)) < 3 + 6 * spread).all()


@pytest.mark.parametrize("table_kind", tiered(["any", "gaps", "large", "moves"], always=["any"]))
@pytest.mark.parametrize("name", CASES)
def test_a_random_shape(name, table_kind, commit_seed):
    rng = np.random.default_rng([commit_seed, *name.encode(), *table_kind.encode()])
    case, width, k = CASES[name], int(rng.integers(2, 10)), int(rng.integers(2, 9))
    is_large = table_kind == "large" or (table_kind == "any" and rng.random() < 0.25)
    has_gaps = table_kind == "gaps" or (table_kind == "any" and rng.random() < 0.25)
    n = int(rng.integers(4200, 6000) if is_large else rng.integers(100 * k, 900))
    print(f"{n} rows, {width} columns, k={k}, gaps: {has_gaps}")
    x, truth = table(rng, case, n, width, k, 0.1 * has_gaps)
    if table_kind == "moves":
        check_gibbs(case, bm.Mixture(case.block, k=bm.UnknownK(k)), x, truth, jumps=True)
    else:
        check_em(case, bm.Mixture(case.block, k=k), x, truth)
        check_gibbs(case, bm.Mixture(case.block, k=k), x, truth, jumps=False)


@pytest.mark.parametrize("width", tiered([5, 7], quick=[5], slow=[7]))
def test_the_shapes_that_the_older_code_generator_got_wrong_under_avx_512(width):
    x, case = np.random.default_rng(0).integers(2, size=(500, width)), CASES["bernoulli"]
    fit = bm.em(bm.Mixture(case.block, k=4), x)
    right = special.logsumexp(case.log_joint(plain(fit.params), x), axis=1).sum()
    assert fit.log_likelihood == pytest.approx(right, rel=1e-9)
