"""The textbook sampler, and then the whole one, against a sum over every assignment."""

import numpy as np
import pytest
from oracles import coclustering, enumerate_posterior, reference
from scipy import stats
from tiers import tiered
from tiny import BERNOULLI, BITS, CASES, COUNTS, FULL, GAMMA, REAL, WEIGHTS, WISHART

import bayesmix as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")  # six rows support little


def sample(model, x, jumps=False, **options):
    return bm.gibbs(
        model,
        x,
        draws=2000,
        warmup=100,
        jumps=jumps,
        thin=25 if isinstance(model.k, bm.UnknownK) else 6,
        **options,
    )


def assert_matches(model, x, labels=None, jumps=False):
    ks, zs, probabilities = enumerate_posterior(model, x, labels)
    post = sample(model, x, jumps, labels=labels)
    np.testing.assert_allclose(post.coclustering(), coclustering(zs, probabilities), atol=0.015)
    counted = ~np.isnan(x).all(axis=1)  # a row with no cell occupies no component
    occupied = np.bincount([len(set(z[counted])) for z in zs], probabilities)[1:]
    np.testing.assert_allclose(post.k_probabilities(occupied=True), occupied, atol=0.02)
    return post, np.bincount(ks, probabilities)[1:]


def test_the_enumeration_and_the_sampler_both_match_the_reference():
    case = reference("exact_coclustering")
    block = bm.Gaussian(prior=bm.NormalWishart(**case["normal_wishart"]))
    model, x = bm.Mixture(block, k=case["k"]), np.array(case["data"])
    exact = coclustering(*enumerate_posterior(model, x)[1:])
    np.testing.assert_allclose(exact, case["coclustering"], atol=1e-4)
    np.testing.assert_allclose(sample(model, x).coclustering(), exact, atol=0.02)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_but_for("diag|spherical|bernoulli")
def test_every_family_and_structure(case):
    block, x = CASES[case]
    assert_matches(bm.Mixture(block, k=3, weights=bm.Dirichlet(0.7)), x)


@pytest.mark.parametrize("structure", ["full", "diag"])
@pytest.mark.slow_but_for("full")
def test_one_components_draws_follow_the_conjugate_posterior(structure):
    """Co-clustering hardly feels the spread of a mean, so this looks at the draws themselves."""
    prior, n, centre = WISHART if structure == "full" else GAMMA, len(REAL), REAL.mean(axis=0)
    model = bm.Mixture(bm.Gaussian(covariance=structure, prior=prior), k=1)
    draws = bm.gibbs(model, REAL, draws=5000, warmup=0).draws
    kappa = prior.kappa + n
    loc = (prior.kappa * np.array(prior.loc) + n * centre) / kappa
    scatter = n * REAL.var(axis=0) + prior.kappa * n / kappa * (centre - prior.loc) ** 2
    if structure == "full":
        df, scatter = prior.df + n - 1, scatter + np.diag(np.linalg.inv(prior.scale))
        variances = np.einsum("...ii->...i", draws["covariance"])
    else:
        df, scatter, variances = 2 * prior.shape + n, scatter + 2 * prior.rate, draws["variance"]
    means = (draws["mean"].values - loc) / np.sqrt(scatter / df / kappa)
    for column in range(2):
        assert stats.kstest(means[..., column].ravel(), stats.t(df).cdf).pvalue > 1e-3
        pivot = scatter[column] / np.ravel(variances[..., column])
        assert stats.kstest(pivot, stats.chi2(df).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_several_blocks():
    blocks = bm.Poisson([0, 1], prior=bm.Gamma(1.2, 0.4)), bm.Bernoulli([2, 3], prior=bm.Beta(1, 1))
    assert_matches(bm.Mixture(*blocks, k=3), np.hstack([COUNTS, BITS]))


@pytest.mark.parametrize("weights", [bm.Dirichlet([3, 0.5, 0.1]), (0.7, 0.2, 0.1)], ids=str)
@pytest.mark.slow_but_for("Dirichlet")
def test_unequal_and_fixed_weights(weights):
    assert_matches(bm.Mixture(BERNOULLI, k=3, weights=weights), BITS)


def test_known_labels():
    assert_matches(bm.Mixture(FULL, k=3), REAL, labels=[0, None, None, 1, None, 0])


@pytest.mark.slow
def test_frequencies_give_the_posterior_of_the_repeated_rows():
    model, repeats = bm.Mixture(FULL, k=3), np.array([3, 0, 1, 2, 0, 1])
    exact = coclustering(*enumerate_posterior(model, np.repeat(REAL, repeats, axis=0))[1:])
    found = sample(model, REAL, sample_weight=repeats).coclustering(rows=[0, 2, 3, 5])
    np.testing.assert_allclose(found, exact[np.ix_(*[[0, 3, 4, 6]] * 2)], atol=0.015)


@pytest.mark.parametrize("labels", [None, [0, None, None, 1, None, None]], ids=["free", "labels"])
@pytest.mark.parametrize(("block", "x"), [(FULL, REAL), (BERNOULLI, BITS)], ids=["full", "bits"])
@pytest.mark.slow_but_for("bits")
def test_unknown_k(block, x, labels):
    k = bm.UnknownK(4, [0.4, 0.3, 0.2, 0.1])
    post, exact = assert_matches(bm.Mixture(block, k=k, weights=bm.Dirichlet(0.8)), x, labels)
    np.testing.assert_allclose(post.k_probabilities(), exact, atol=0.02)


@pytest.mark.parametrize(
    "labels", [None, [0, None, None, None, None, None]], ids=["free", "labels"]
)
@pytest.mark.parametrize("concentration", [2.5, bm.Gamma(2, 1.5)], ids=str)
@pytest.mark.slow_but_for("^2.5")
def test_stick_breaking(concentration, labels):
    assert_matches(
        bm.Mixture(BERNOULLI, k=4, weights=bm.StickBreaking(concentration)), BITS, labels
    )


@pytest.mark.parametrize(
    "case", tiered(["unknown k, labels", "random sticks"], slow=["unknown k, labels"])
)
def test_sweeps_and_moves_together(case):
    model, labels = WEIGHTS[case]
    post, _ = assert_matches(model, BITS, labels, jumps=True)
    assert min(post._info.accepted) > 100
