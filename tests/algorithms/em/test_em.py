import numpy as np
import pandas as pd
import pytest
from geometric import Geometric
from oracles import agreement, log_joint, reference, two_clouds
from scipy import optimize, special, stats
from sklearn.mixture import GaussianMixture

import bayesmix as bm

TWO = bm.Mixture(bm.Gaussian(), k=2)


def measurements(name):
    return bm.datasets.load(name).drop(columns=["Species", "Class"], errors="ignore")


@pytest.mark.parametrize(
    "case", reference("mle"), ids=lambda c: f"{c['data']}-{c.get('covariance', '')}-{c['k']}"
)
@pytest.mark.slow_but_for("faithful|iris-(full|tied)-")
def test_default_settings_reach_the_peers(case):
    family = {"poisson": bm.Poisson, "bernoulli": bm.Bernoulli}.get(case["family"])
    block = family() if family else bm.Gaussian(covariance=case["covariance"])
    fit = bm.em(bm.Mixture(block, k=case["k"]), measurements(case["data"]), objective="mle")
    assert fit.log_likelihood > case["log_likelihood"] - 0.01
    assert fit.n_parameters == case["n_parameters"]
    assert fit.converged


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "k", "mclust"), [("faithful", 2, -1130.5093), ("iris", 3, -192.6953)]
)
def test_map_matches_mclust(name, k, mclust, seed):
    x = measurements(name)
    size = x.shape[1]
    prior = bm.NormalWishart(x.mean(), 0.01, size + 2, np.linalg.inv(x.cov() / k ** (2 / size)))
    fit = bm.em(bm.Mixture(bm.Gaussian(prior=prior), k=k), x, seed=seed)
    assert fit.log_likelihood == pytest.approx(mclust, abs=0.001)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n", [100, 150_000], ids=["one shard", "threads"])
def test_iterations_match_scikit_learn(n):
    x, _ = two_clouds(apart=1.5, n=n)
    first = bm.em(TWO, x, objective="mle", init=(x[:, 0] > 1).astype(int), tol=0, max_iter=1)
    fit = bm.em(TWO, x, objective="mle", init=first, tol=0, max_iter=7)
    weights, means, covariances = (
        first.params[v].values for v in ("weights", "mean", "covariance")
    )
    np.testing.assert_allclose(covariances[1], np.cov(x[x[:, 0] > 1].T, ddof=0), rtol=1e-9)
    peer = GaussianMixture(
        2, weights_init=weights, means_init=means, precisions_init=np.linalg.inv(covariances),
        reg_covar=0, tol=0, max_iter=7, init_params="random_from_data", random_state=0,
    ).fit(x)  # fmt: skip
    assert len(fit.history) == 7
    np.testing.assert_allclose(fit.params["covariance"], peer.covariances_, rtol=1e-8)
    assert (fit.bic, fit.aic) == pytest.approx((peer.bic(x), peer.aic(x)), rel=1e-10)


def test_the_bound_and_objective_are_the_textbook_ones(faithful):
    prior = bm.NormalWishart([3.5, 70], 0.1, 4, [[4, -0.1], [-0.1, 0.01]])
    model = bm.Mixture(bm.Gaussian(prior=prior), k=2)
    first = bm.em(model, faithful, init=np.arange(272) % 2, tol=0, max_iter=3)
    second = bm.em(model, faithful, init=first, tol=0, max_iter=1)
    params = second.params
    log_prior = sum(
        stats.invwishart(prior.df, np.linalg.inv(prior.scale)).logpdf(covariance)
        + stats.multivariate_normal(prior.loc, covariance / prior.kappa).logpdf(mean)
        for mean, covariance in zip(params["mean"].values, params["covariance"].values, strict=True)
    )
    q, joint = special.softmax(log_joint(first, faithful), axis=1), log_joint(second, faithful)
    last = second.history.iloc[-1]
    assert last["bound"] == pytest.approx((q * joint + special.entr(q)).sum() + log_prior)
    assert last["objective"] == pytest.approx(special.logsumexp(joint, axis=1).sum() + log_prior)
    top = special.log_softmax(joint, axis=1).max(axis=1).sum()
    assert second.icl == pytest.approx(second.bic - 2 * top)


@pytest.mark.parametrize("structure", ["diag", "spherical", "tied_diag", "tied_spherical"])
def test_map_with_a_shared_rate_is_what_an_optimiser_finds(structure):
    x, _ = two_clouds(apart=3, n=15)
    prior = bm.Independent(bm.Normal(1, covariance=4), bm.Gamma(2, bm.Gamma(3, 2)))
    model = bm.Mixture(bm.Gaussian(covariance=structure, prior=prior), k=2, weights=bm.Dirichlet(3))
    fit = bm.em(model, x)
    own = slice(1 if "tied" in structure else 2), slice(1 if "spherical" in structure else 2)
    variance, rate = fit.params["variance"].values[own], fit.params["precision_rate"].values[own[1]]

    def loss(v):
        w, mean = np.array([v[0], 1 - v[0]]), v[1:5].reshape(2, 2)
        var, b = v[5 : 5 + variance.size].reshape(variance.shape), v[5 + variance.size :]
        each = stats.norm.logpdf(x[:, None], mean, np.sqrt(var)).sum(axis=2)
        total = special.logsumexp(each + np.log(w), axis=1).sum() + stats.dirichlet.logpdf(
            w, [3, 3]
        )
        total += stats.norm.logpdf(mean, 1, 2).sum() + stats.invgamma.logpdf(var, 2, scale=b).sum()
        return -total - stats.gamma.logpdf(b, 3, scale=1 / 2).sum()

    found = np.hstack(
        [fit.params["weights"][0], fit.params["mean"].values.ravel(), variance.ravel(), rate]
    )
    assert -loss(found) == pytest.approx(fit.history["objective"].iloc[-1])
    assert np.abs(optimize.approx_fprime(found, loss)).max() < 0.01


@pytest.mark.slow
def test_missing_cells_give_the_closed_form_of_a_monotone_pattern():
    """Anderson (1957): estimate the complete column, then regress the other on it."""
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal([1, 2], [[2, 1.2], [1.2, 1]], 300)
    seen = x[:, 0] < 1.5
    slope, intercept = np.polyfit(*x[seen].T, 1)
    residual = np.var(x[seen, 1] - slope * x[seen, 0])
    x[~seen, 1] = np.nan
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=1), x, objective="mle", tol=1e-12)
    mean, variance = x[:, 0].mean(), x[:, 0].var()
    np.testing.assert_allclose(fit.params["mean"][0], [mean, intercept + slope * mean], rtol=1e-5)
    expected = [variance * slope, residual + variance * slope**2]
    np.testing.assert_allclose(fit.params["covariance"][0, 1], expected, rtol=1e-5)
    filled, spread = fit.impute(uncertainty=True)
    np.testing.assert_allclose(filled[1][~seen], intercept + slope * x[~seen, 0], rtol=1e-5)
    np.testing.assert_allclose(spread[1], np.where(seen, 0, np.sqrt(residual)), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The data can't support")
@pytest.mark.slow
def test_bernoulli_probabilities_reach_zero_and_one():
    x = [[1, 1, 0, 0]] * 2 + [[0, 0, 1, 1]] * 3
    fit = bm.em(bm.Mixture(bm.Bernoulli(), k=2), x, objective="mle")
    np.testing.assert_allclose(fit.params["weights"], [0.6, 0.4])
    np.testing.assert_allclose(fit.params["probability"], [[0, 0, 1, 1], [1, 1, 0, 0]], atol=1e-12)
    assert np.isfinite(fit.history).all(axis=None)
    assert fit.predict_proba([[1, 0, 1, 0]]).sum(axis=None) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_hard_em_is_k_means(seed):
    rng = np.random.default_rng(seed)
    x, start = rng.normal(size=(300, 2)), rng.integers(3, size=300)
    model = bm.Mixture(bm.Gaussian(covariance=1.0), k=3, weights=[1 / 3] * 3)
    fit, means = (
        bm.em(model, x, objective="mle", hard=True, init=start),
        bm.kmeans(x, 3, init=start),
    )
    assert fit.predict().tolist() == means.labels.tolist()
    np.testing.assert_allclose(fit.params["mean"], means.centers)


def test_all_labels_make_a_bayes_classifier():
    iris = bm.datasets.load("iris")
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=3), iris, labels="Species", objective="mle")
    by_class = iris.groupby("Species")
    np.testing.assert_allclose(fit.params["mean"], by_class.mean())
    np.testing.assert_allclose(
        fit.params["covariance"].sel(component="virginica"), by_class.cov(ddof=0).loc["virginica"]
    )
    assert (fit.predict() == iris["Species"]).all()
    assert (fit.predict(iris) == iris["Species"]).sum() == 147  # as quadratic discriminant analysis


def test_a_few_labels_name_their_components_and_leave_the_rest_free():
    iris = bm.datasets.load("iris")
    species = iris.pop("Species")
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=3), iris, labels=species[[0, 100, 101]])
    assert fit.predict_proba().columns.tolist() == ["setosa", "virginica", "other 1"]
    assert (fit.predict() == species.replace("versicolor", "other 1")).mean() > 0.95


@pytest.mark.slow
def test_a_family_of_ones_own():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.geometric(0.6, 600), rng.geometric(0.03, 400)]) - 1.0
    fit = bm.em(bm.Mixture(Geometric(), k=2), np.append(x, np.nan), objective="mle")
    q, w = fit.params["success"].values[:, 0], fit.params["weights"].values
    np.testing.assert_allclose(q, [0.03, 0.6], rtol=0.15)
    assert fit.log_likelihood == pytest.approx(np.log(stats.geom.pmf(x[:, None] + 1, q) @ w).sum())
    assert fit.impute().iloc[-1, 0] == pytest.approx(w @ (1 / q - 1), rel=0.1)
    with pytest.raises(bm.DataError, match=r"row 1 holds -1, but Geometric"):
        fit.predict([0, -1])


@pytest.mark.slow
def test_a_falling_objective_is_reported_and_is_not_convergence():
    class Careless(Geometric):
        def mode(self, prior, totals):
            return {"success": super().mode(prior, totals)["success"] ** 2}

    x = np.random.default_rng(0).geometric([0.6, 0.03], (200, 2)).ravel() - 1
    start = bm.em(bm.Mixture(Geometric(), k=2), x).predict()
    with pytest.warns(bm.FitWarning) as caught:
        fit = bm.em(bm.Mixture(Careless(), k=2), x, init=start)
    assert any("objective fell" in str(warning.message) for warning in caught)
    assert not fit.converged


def test_a_sparse_prior_may_empty_spare_components():
    model = bm.Mixture(bm.Gaussian(), k=3, weights=bm.Dirichlet(0.01))
    fit = bm.em(model, two_clouds()[0], init=[0] * 200 + [1] * 199 + [2])
    np.testing.assert_allclose(fit.params["weights"], [0.5, 0.5, 0], atol=0.001)


@pytest.mark.slow
def test_a_constant_text_column_is_a_warning_for_bernoulli():
    with pytest.warns(bm.FitWarning, match="'sex' is constant"):
        fit = bm.em(bm.Mixture(bm.Bernoulli(), k=1), {"a": [0, 1, 1], "sex": ["male"] * 3})
    assert fit.impute({"a": [1], "sex": [None]})["sex"].item() == "male"


def test_one_row_of_a_frame_can_be_predicted(fit, faithful):
    assert fit.predict(faithful.loc[7]).to_dict() == {7: fit.predict()[7]}


def test_running_out_of_iterations_is_reported(faithful):
    with pytest.warns(bm.FitWarning, match="not converged after 2 iterations"):
        assert not bm.em(TWO, faithful, max_iter=2).converged


@pytest.mark.slow
def test_a_thousand_diagonal_columns():
    truth = np.repeat([0, 1], 60)
    x = np.random.default_rng(0).normal(size=(120, 1000)) + 0.7 * truth[:, None]
    assert (
        agreement(bm.em(bm.Mixture(bm.Gaussian(covariance="diag"), k=2), x).predict(), truth) == 1
    )


def test_the_default_prior_ignores_the_seed_and_reproduces_the_fit(fit, faithful):
    assert bm.em(TWO, faithful, seed=5).model == fit.model
    pd.testing.assert_frame_equal(bm.em(fit.model, faithful).summary(), fit.summary())


@pytest.mark.parametrize("init", ["kmeans", "random_rows", "random_parameters"])
def test_each_kind_of_start(fit, faithful, init):
    assert bm.em(TWO, faithful, init=init).log_likelihood == pytest.approx(
        fit.log_likelihood, abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "mel"}, "Did you mean 'mle'"),
        ({"init": "k-means"}, "Did you mean 'kmeans'"),
        ({"init": [0, 1]}, "each of the 272 rows"),
        ({"init": [2] * 272}, "from 0 to 1"),
        ({"init": [[0, 1], [1]]}, "each of the 272 rows"),
        ({"labels": [[0, 1], [1]]}, "one value for each row"),
        ({"starts": 0}, "starts must be"),
        ({"tol": -1}, "tol must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"labels": ["a", "b", "c", None] * 68}, "3 classes"),
        ({"labels": ["a"]}, "one value for each row"),
        ({"sample_weight": [-1] * 272}, "-1 in row 0"),
        ({"sample_weight": [0] * 272}, "Every sample_weight is zero"),
    ],
)
def test_bad_arguments_are_named(faithful, options, message):
    with pytest.raises((bm.ModelError, bm.DataError), match=message):
        bm.em(TWO, faithful, **options)
