"""A prior with a factor and a floor, against numerical integration and SciPy's optimiser."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import bayesmix as bm

X = np.array(
    [[-1.0, -0.5], [-1.0, -1.5], [0.0, -0.5], [-1.0, -1.0], [2.0, 2.0], [3.0, 1.0], [1.0, 3.5]]
)
A, B, KAPPA, DF, STEP = 0.5, 0.2, 0.3, 3.0, np.array([1.0, 0.5])
W = np.array([[1.5, 0.5], [0.5, 1.0]])
PRIOR = bm.NormalWishart(0.2, KAPPA, DF, np.linalg.inv(W), factor=bm.Gamma(A, B), resolution=STEP)


def clears_the_floor(df, scatter):
    """The variance of each column given those before it is a scaled inverse chi-square."""
    room = np.diagonal(np.linalg.cholesky(scatter)) ** 2 / (STEP / 2) ** 2
    return stats.chi2.cdf(room, [df - 1, df]).prod()


def over_the_factor(function):
    density = stats.gamma(A, scale=1 / B).pdf
    return integrate.quad(
        lambda u: function(np.exp(u)) * density(np.exp(u)) * np.exp(u), -25, 7, limit=200
    )[0]


MASS = over_the_factor(lambda s: clears_the_floor(DF, s * W))


def evidence(x):
    def given(s):
        n, d = len(x), x - 0.2
        among = np.eye(n) + 1 / (s * KAPPA)
        after = s * W + d.T @ np.linalg.solve(among, d)
        log = special.multigammaln((DF + n) / 2, 2) - special.multigammaln(DF / 2, 2)
        log += (DF * np.linalg.slogdet(s * W)[1] - (DF + n) * np.linalg.slogdet(after)[1]) / 2
        log -= np.linalg.slogdet(among)[1] + n * np.log(np.pi)
        return np.exp(log) * clears_the_floor(DF + n, after)

    return over_the_factor(given) / MASS if len(x) else 1.0


@pytest.fixture(scope="module")
def exact():
    """The evidence and the co-clustering of five rows, from every assignment to two components."""
    x = X[[0, 1, 2, 4, 5]]
    zs = np.array(list(np.ndindex((1,) + (2,) * 4)))
    mass = [
        2 * special.beta(1 + z.sum(), 6 - z.sum()) * evidence(x[z == 0]) * evidence(x[z == 1])
        for z in zs
    ]
    return x, np.log(sum(mass)), np.average(zs[:, :, None] == zs[:, None], axis=0, weights=mass)


@pytest.mark.slow
def test_gibbs_nuts_and_the_evidence_match_integration(exact):
    x, log_evidence, together = exact
    model = bm.Mixture(bm.Gaussian(prior=PRIOR), k=2)
    post = bm.gibbs(model, x, draws=4000, thin=3)
    np.testing.assert_allclose(post.coclustering(), together, atol=0.015)
    assert post.log_evidence() == pytest.approx(log_evidence, abs=0.02)
    np.testing.assert_allclose(bm.nuts(model, x, draws=2000).coclustering(), together, atol=0.04)


def log_prior(mean, covariance):
    """With the measure's own density, |covariance|^2, taken out."""

    def given(s):
        spread = stats.invwishart(DF, s * W).pdf(covariance)
        return spread * stats.multivariate_normal([0.2] * 2, covariance / (s * KAPPA)).pdf(mean)

    s = np.exp(np.linspace(-6, 5, 45))
    total = integrate.trapezoid(
        [given(own) for own in s] * stats.gamma.pdf(s, A, scale=1 / B) * s, np.log(s)
    )
    return np.log(total / MASS) + 2 * np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("x", [X[[0, 1, 3, 0, 1, 3, 3, 2]], X], ids=["at the floor", "above it"])
def test_map_is_the_mode_that_an_optimiser_finds(x):
    fit = bm.em(bm.Mixture(bm.Gaussian(prior=PRIOR), k=1), x)

    def loss(v):
        lower = np.array([[v[2], 0], [v[4], v[3]]])
        fit = stats.multivariate_normal(v[:2], lower @ lower.T).logpdf(x).sum()
        return -fit - log_prior(v[:2], lower @ lower.T)

    lower = np.linalg.cholesky(fit.params["covariance"][0])
    found = np.hstack([fit.params["mean"][0], np.diagonal(lower), lower[1, 0]])
    assert -loss(found) == pytest.approx(fit.history["objective"].iloc[-1], abs=1e-4)
    slope, at_floor = optimize.approx_fprime(found, loss), np.isclose(found, [9, 9, *STEP / 2, 9])
    assert at_floor.any() == (x is not X)
    assert (np.abs(slope[~at_floor]) < 0.01).all() and (slope[at_floor] > 0).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"resolution": 1}, "needs a factor too"),
        ({"factor": 2.0}, "factor must be a Gamma"),
        ({"factor": bm.Gamma(0.001, 1)}, "at least 0.1"),
        ({"factor": bm.Gamma([1, 2], 1)}, "factor's shape must be a number"),
        ({"factor": bm.Gamma(1, 1), "resolution": 0}, "resolution must be greater than 0"),
        ({"factor": bm.Gamma(1, 1), "resolution": [1, 2, 3]}, "doesn't suit 2 columns"),
        ({"factor": bm.Gamma(1, 1), "resolution": 1e100}, "resolution is far wider"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.em(bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(0, 1, 30, 1, **keywords)), k=1), X)
