"""Any NumPyro distribution as a family, against SciPy's likelihoods and its optimiser."""

import numpy as np
import pytest
from numpyro import distributions as dist
from regressions import estimates
from results import warnings_from
from scipy import optimize, special, stats
from tiers import tiered

import bayesmix as bm

POSITIVE, REAL = dist.LogNormal(0, 5), dist.Normal(0, 1e4)

# NumPyro's distribution and its priors; SciPy's; and each component's true arguments.
FAMILIES = {
    "gamma": (
        dist.Gamma,
        {"concentration": POSITIVE, "rate": POSITIVE},
        lambda a, b: stats.gamma(a, scale=1 / b),
        [[3, 80], [0.002, 0.01]],
    ),
    "beta": (
        dist.Beta,
        {"concentration1": POSITIVE, "concentration0": POSITIVE},
        stats.beta,
        [[0.5, 30], [6, 10]],
    ),
    "weibull": (
        dist.Weibull,
        {"scale": POSITIVE, "concentration": dist.HalfCauchy(5)},
        lambda scale, shape: stats.weibull_min(shape, scale=scale),
        [[0.01, 0.1], [1.2, 6]],
    ),
    "von mises": (
        dist.VonMises,
        {"loc": dist.Uniform(-np.pi, np.pi), "concentration": POSITIVE},
        lambda loc, kappa: stats.vonmises(kappa, loc),
        [[0.8, np.pi], [12, 4]],
    ),
    "laplace": (
        dist.Laplace,
        {"loc": REAL, "scale": POSITIVE},
        stats.laplace,
        [[5000, 5040], [3, 6]],
    ),
    "beta-binomial": (
        dist.BetaBinomial,
        {"concentration1": POSITIVE, "concentration0": POSITIVE, "total_count": 40},
        lambda a, b: stats.betabinom(40, a, b),
        [[2, 20], [10, 6]],
    ),
    "truncated": (
        dist.TruncatedNormal,
        {"loc": REAL, "scale": POSITIVE, "low": 1.0},
        lambda loc, scale: stats.truncnorm((1 - loc) / scale, np.inf, loc, scale),
        [[2, 12], [2, 1.5]],
    ),
}


@pytest.mark.parametrize("name", tiered(FAMILIES, slow=["gamma"]))
def test_em_and_gibbs_find_scipys_maximum_with_no_start(name, rng, tmp_path):
    kind, prior, scipys, truth = FAMILIES[name]
    x = scipys(*np.array(truth, float)[:, (rng.random(400) < 0.6).astype(int)]).rvs(
        random_state=rng
    )

    def log_likelihood(weight, *arguments):
        own = scipys(*np.reshape(arguments, (2, 2, 1)))
        each = own.logpmf(x) if name == "beta-binomial" else own.logpdf(x)
        return special.logsumexp(each, 0, [[weight], [1 - weight]]).sum()

    start = np.r_[0.4, np.ravel(truth)]
    options = {"maxfev": 4000, "fatol": 1e-6}
    with np.errstate(invalid="ignore"):
        best = optimize.minimize(
            lambda p: -np.nan_to_num(log_likelihood(*p), nan=-1e9),
            start,
            method="Nelder-Mead",
            options=options,
        )
    model = bm.Mixture(bm.NumPyroFamily(kind, prior=prior), k=2)
    fit = bm.em(model, x, objective="mle")
    weights, *arguments = estimates(fit).values()
    assert fit.converged and fit.n_parameters == 5 and fit.log_likelihood > -best.fun - 0.02
    assert fit.log_likelihood == pytest.approx(
        log_likelihood(weights[0], *np.ravel(arguments)), abs=1e-4
    )

    post = bm.gibbs(model, x)
    below = fit.log_likelihood - post.to_arviz()["sample_stats"]["total_log_likelihood"].mean()
    assert post.diagnose().converged and 1.5 < below < 4
    if name == "von mises":  # one cluster lies across ±π
        assert (
            np.cos(
                post.describe().loc[0, [0, 1]]
                - post.draws["loc"].mean(["chain", "draw"]).values[:, 0]
            ).min()
            > 0.99
        )
    post.save(tmp_path / "post.nc")
    assert bm.load(tmp_path / "post.nc").model == post.model
    post.report(tmp_path / "report.html")
    assert np.isfinite(post.impute([[None], [x[0]]])).all(axis=None)


def test_a_file_names_the_distribution_and_can_name_no_other_code(tmp_path):
    prior = {"loc": dist.TruncatedNormal(0, np.array([1.0, 2]), low=-3), "scale": bm.Gamma(2, 1)}
    model = bm.Mixture(bm.NumPyroFamily(dist.Laplace, prior=prior, fixed={"null": {"loc": 0}}), k=2)
    model.to_toml(path := tmp_path / "model.toml")
    assert bm.Mixture.from_toml(path) == model
    text = path.read_text("utf-8")
    for name in "Laplace", "Gamma":
        for other in "os.system", "biject_to", "constraints", "__builtins__":
            path.write_text(text.replace(f'"{name}"', f'"{other}"'), "utf-8")
            with pytest.raises(bm.ModelError, match="not one of NumPyro's distributions"):
                bm.Mixture.from_toml(path)


@pytest.mark.exhaustive
def test_a_function_of_ones_own_fits_but_is_not_written_down(rng, tmp_path):
    def by_mean(mean, shape):
        return dist.Gamma(shape, shape / mean)

    x = rng.gamma(4, 2, 200)
    model = bm.Mixture(bm.NumPyroFamily(by_mean, prior={"mean": POSITIVE, "shape": POSITIVE}), k=1)
    fit, _ = warnings_from(lambda: bm.em(model, x, objective="mle"))
    assert fit.params["mean"].item() == pytest.approx(x.mean(), rel=1e-4)
    fit.report(tmp_path / "report.html")
    with pytest.raises(bm.ModelError, match="by_mean is not one of NumPyro's own"):
        fit.save(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("kind", "prior", "complaint"),
    [
        (dist.Gamma, {"shape": POSITIVE, "rate": 1}, "no argument 'shape'"),
        (dist.Weibull, {"scale": POSITIVE}, "needs 'concentration'"),
        (dist.Normal, {"scale": REAL}, "scale of Normal must be"),
        (dist.Normal, {"scale": 1}, "Every argument of Normal is a number"),
        (dist.Normal, {"loc": dist.Poisson(1)}, "must be continuous"),
        (dist.Normal(0, 1), {"loc": REAL}, "takes a kind of distribution"),
        (
            dist.Pareto,
            {"scale": POSITIVE, "alpha": POSITIVE},
            "depend on an argument that has a prior",
        ),
        (dist.Dirichlet, {"concentration": POSITIVE}, "several cells"),
        ("Gama", {}, "Did you mean 'Gamma'"),
    ],
)
def test_what_cannot_be_a_family_is_refused(kind, prior, complaint):
    with pytest.raises(bm.ModelError, match=complaint):
        bm.NumPyroFamily(kind, prior=prior)


@pytest.mark.parametrize("value", [-0.2, 0, 1.5])
def test_a_cell_outside_the_support_is_named(value):
    block = bm.NumPyroFamily(dist.Beta, prior=FAMILIES["beta"][1])
    with pytest.raises(
        bm.DataError, match=f"row 1 holds {value}, but Beta takes numbers from 0 up to 1"
    ):
        bm.em(bm.Mixture(block, k=1), [0.5, value, 0.2])
