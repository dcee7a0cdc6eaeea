"""Fixed components, noise and known errors, by EM and in every query."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import unlike
from regressions import estimates
from results import warnings_from
from scipy import optimize, special, stats
from tiers import tiered
from unlike import CASES, COLUMNS

import bayesmix as bm

NULL = {"null": {"mean": 0, "variance": 1}}


@pytest.mark.parametrize(
    "name",
    tiered(
        [n for n in CASES if n != "laplace"], quick=["noise"], slow=["fixed mean", "errors, full"]
    ),
)
def test_em_reaches_a_maximum_of_scipys_likelihood(name, tmp_path):
    case = CASES[name]
    frame = unlike.table_for(case, 400)[0]
    fit, y = bm.em(case.model, frame, objective="mle"), frame[COLUMNS].to_numpy(float)
    best, held = estimates(fit), (case.model.blocks[0].fixed or {"0": {}})["0"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(
        unlike.log_likelihood(case, best, frame, y), abs=1e-6
    )
    assert fit.log_density().sum() == pytest.approx(fit.log_likelihood)
    for label, value in held.items():
        assert (best[label][0] == value).all()
    for label in set(best) & {"mean", "variance", "covariance", "scale", "rate"}:
        step = 1e-5 * (np.arange(3) >= (label in held)).reshape(-1, *[1] * (best[label].ndim - 1))
        up, down = (
            unlike.log_likelihood(case, best | {label: best[label] * (1 + own)}, frame, y)
            for own in (step, -step)
        )
        assert abs(up - down) < 2e-6, label

    fit.save(tmp_path / "fit.nc")
    fit.model.to_toml(tmp_path / "model.toml")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model == bm.Mixture.from_toml(tmp_path / "model.toml")
    pd.testing.assert_frame_equal(loaded.predict_proba(), fit.predict_proba())


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize(
    "name", tiered(["noise", "errors, full", "multinomial", "weibull", "zero inflation"])
)
def test_the_rest_of_the_workflow(name, tmp_path):
    model, frame = CASES[name].model, unlike.table_for(CASES[name], 200)[0]
    fit = bm.em(model, frame)
    post = bm.gibbs(model, frame, init=fit, draws=60, warmup=20, chains=2, jumps=False)
    more = bm.gibbs(model, frame, init=post, draws=20, chains=2, jumps=False)
    unbroken = bm.gibbs(model, frame, init=fit, draws=80, warmup=20, chains=2, jumps=False)
    np.testing.assert_allclose(more.draws["weights"], unbroken.draws["weights"][:, 60:])
    for result in fit, post:
        result.report(tmp_path / "report.html")
        assert not re.search(r"\bnan\b[ <]", (tmp_path / "report.html").read_text("utf-8"))
        assert result._summary().notna().all(axis=None)
        assert result.describe(uncertainty=True)[1].notna().all(axis=None)
    assert post.to_arviz()["posterior_predictive"] is not None
    again = bm.em(model, fit.simulate(5000), init=fit)
    np.testing.assert_allclose(again.params["weights"], fit.params["weights"], atol=0.06)
    lazy = bm.em(model, dd.from_pandas(frame, npartitions=2))
    assert lazy.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert np.isfinite(bm.em(model, frame, hard=True).log_likelihood)


@pytest.fixture(scope="module")
def cluttered():
    rng = np.random.default_rng(0)
    z = rng.choice(3, 500, p=[0.3, 0.3, 0.4])
    points = np.where(
        z[:, None] < 2,
        rng.normal(6 * z[:, None] - 3, 0.5, (500, 2)),
        rng.uniform(-10, 10, (500, 2)),
    )
    return pd.DataFrame(points, columns=COLUMNS), z


def test_noise_comes_last_and_is_not_counted_in_k(cluttered):
    frame, z = cluttered
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=2, noise=True), frame)
    assert fit.predict_proba().columns.tolist() == ["0", "1", "noise"] and fit.n_parameters == 12
    assert (fit.predict() == np.array(["0", "1", "noise"])[z]).mean() > 0.97
    assert np.isnan(fit.params["mean"].sel(component="noise")).all()
    assert dict(fit.model.noise) == {name: (own.min(), own.max()) for name, own in frame.items()}
    far = np.log(fit.params["weights"].values[-1] / np.ptp(frame, axis=0).cumprod())
    np.testing.assert_allclose(fit.log_density([[50, None], [50, 50]]), far)
    assert fit.impute([[50, None]])["b"][0] == pytest.approx(np.mean(fit.model.noise["b"]))
    given = bm.em(bm.Mixture(bm.Gaussian(), k=2, noise=400), frame)
    assert np.exp(given.log_density([[50, 50]])[0]) == pytest.approx(
        given.params["weights"][-1] / 400
    )


@pytest.mark.slow
def test_noise_rows_are_not_said_to_share_a_cluster(cluttered):
    frame, z = cluttered
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2, noise=True), frame)
    a, b = np.flatnonzero(post.predict_proba()["noise"] > 0.999)[:2]
    assert post.coassignment(a, b) < 0.002 and post.neighbors(a, 1).iloc[0] < 0.002
    np.testing.assert_allclose(post.coclustering([a, b]), np.eye(2), atol=0.002)
    assert post.coassignment_new(frame.iloc[[a]], [b]).iloc[0, 0] < 0.002
    assert post.coassignment(*np.flatnonzero(z == 0)[:2]) > 0.8
    assert post.partition()["cluster"][a] == "noise"


@pytest.mark.exhaustive
@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_select_counts_clusters_beside_the_noise(criterion, cluttered):
    model = bm.Mixture(bm.Gaussian(), k=1, noise=True)
    selection = bm.select(model, cluttered[0], k=range(1, 5), criterion=criterion)
    assert selection.best.model.k == 2 and selection.table["k"].tolist() == [1, 2, 3, 4]


@pytest.mark.exhaustive
def test_noise_is_a_distribution_in_a_block_of_any_kind(rng, tmp_path):
    frame = pd.DataFrame(
        {"count": rng.poisson(3, 300), "level": rng.choice(list("xyz"), 300), "n": 4}
    )
    frame = frame.assign(
        k=rng.binomial(4, 0.2, 300), amount=rng.lognormal(size=300) * (rng.random(300) < 0.8)
    )
    frame[["u", "v", "w"]] = rng.multinomial(3, [0.6, 0.3, 0.1], 300)
    blocks = [bm.Poisson("count"), bm.Categorical("level"), bm.Binomial("k", trials="n")]
    blocks += [bm.Gaussian("amount", log=True, zeros=True), bm.Multinomial(["u", "v", "w"])]
    with pytest.warns(bm.FitWarning, match="no rows|empty"):
        fit = bm.em(bm.Mixture(*blocks, k=1, noise=True, weights=[1e-200, 1]), frame)
    logs = np.log(frame["amount"][frame["amount"] > 0])
    amount = np.where(frame["amount"] > 0, 1 / np.ptp(logs) / frame["amount"], 1) / 2
    expected = amount / (np.ptp(frame["count"]) + 1) / 3 / 5 / 10
    np.testing.assert_allclose(np.exp(fit.log_density()), expected)
    made = fit.simulate(4000)
    assert (made["amount"] == 0).mean() == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(made[["k", "u", "v", "w"]].mean(), [2, 1, 1, 1], atol=0.08)


@pytest.mark.slow
def test_one_variance_with_errors_is_a_random_effects_meta_analysis(rng):
    errors = rng.uniform(1, 5, 150)
    frame = pd.DataFrame({"v": rng.normal(10, np.hypot(2, errors)), "e": errors})
    fit = bm.em(bm.Mixture(bm.Gaussian(errors={"v": "e"}), k=1), frame, objective="mle")
    best = optimize.minimize(
        lambda p: -stats.norm.logpdf(frame["v"], p[0], np.hypot(p[1], errors)).sum(), [9, 1]
    )
    mean, variance = best.x[0], best.x[1] ** 2
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    true, spread = fit.impute(true_values=True, uncertainty=True)
    reliability = variance / (variance + errors**2)
    np.testing.assert_allclose(true["v"], mean + reliability * (frame["v"] - mean), rtol=1e-3)
    np.testing.assert_allclose(spread["v"], np.sqrt(reliability) * errors, rtol=1e-3)
    assert fit.impute()["v"].equals(frame["v"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_they_work_together_and_with_covariates(covariance, rng, tmp_path):
    frame = pd.DataFrame({"x": rng.normal(size=900), "e": rng.uniform(0.1, 0.8, 900)})
    z = (np.outer(frame["x"], [1, 0, 0]) + np.array([1, 1, -1]) + rng.gumbel(size=(900, 3))).argmax(
        axis=1
    )
    true = np.choose(
        z, [rng.normal(0, 0.5, 900), rng.normal(6 + 2 * frame["x"], 0.3), rng.uniform(-20, 20, 900)]
    )
    frame["y"] = rng.normal(true, frame["e"])
    block = bm.Gaussian(
        "y", given="x", covariance=covariance, errors={"y": "e"}, fixed={"null": {"mean": 0}}
    )
    model = bm.Mixture(block, k=2, noise=True, weights=bm.Logit("x"))
    post = bm.gibbs(model, frame)
    for result, means in (
        (post, post.draws.mean(["chain", "draw"])),
        (fit := bm.em(model, frame), fit.params),
    ):
        np.testing.assert_allclose(means["coefficient"][:2, :, 0], [[0, 0], [6, 2]], atol=0.12)
        np.testing.assert_allclose(
            np.sqrt(means[[*means][-1]].values.ravel()[:2]), [0.5, 0.3], atol=0.12
        )
        odds = result.odds_ratios()
        assert (odds["lower"] < np.exp(-1) * 1.1).all() and (odds["upper"] > np.exp(-1) / 1.1).all()
        result.report(tmp_path / "report.html")
    assert fit.n_parameters == 4 + 1 + 3


@pytest.mark.slow
def test_with_every_component_fixed_only_the_weights_are_estimated(rng):
    z = rng.normal(np.where(rng.random(500) < 0.3, 2, 0))
    block = bm.Gaussian(fixed=NULL | {"signal": {"mean": 2, "variance": 1}})
    fit = bm.em(bm.Mixture(block, k=2), z, objective="mle", labels={0: "signal"})
    logs = stats.norm.logpdf(z, [[0], [2]])
    logs[0, 0] = -np.inf
    best = optimize.minimize_scalar(
        lambda w: -special.logsumexp(logs, 0, [[1 - w], [w]]).sum(), bounds=(0, 1)
    )
    assert fit.params["weights"].sel(component="signal") == pytest.approx(best.x, abs=1e-4)
    assert fit.n_parameters == 1


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        (
            bm.Gaussian("y", fixed={"null": {"sd": 1}}),
            "no parameter 'sd' to fix in component 'null'",
        ),
        (
            bm.Gaussian("y", fixed={"null": {"variance": -1}}),
            "variance of component 'null' must be",
        ),
        (bm.Gaussian("y", fixed={"null": {"mean": [0, 1]}}), "doesn't suit 1 columns"),
        (
            bm.Gaussian("y", covariance="tied", fixed={"null": {"mean": 0}}),
            "would share its covariance",
        ),
        (bm.Poisson("y", fixed={"zero": {"rate": -1}}), "must be 0 or more"),
        (bm.Categorical("y", fixed={"a": {"probability": [0.5, 0.2, 0.1]}}), "sum to 1"),
        (bm.Categorical("y", fixed={"a": {"probability": [0.5, 0.5]}}), "They have 3 levels"),
        (
            bm.NegativeBinomial("y", given="e", fixed={"a": {"dispersion": 1}}),
            "all of a component's parameters or none",
        ),
        (
            bm.Gaussian("y", errors={"y": "e"}),
            "row 1, 'e' is -1, but it is the standard deviation of 'y'",
        ),
        (bm.Gaussian("y", errors={"y": "gap"}), "row 2, 'gap' is missing"),
        (bm.Gaussian("y", errors={"y": "absent"}), "no column 'absent'"),
        (bm.Multinomial(["y", "gap"]), "row 2, the count of 'gap' is missing"),
        (bm.Multinomial(["y"]), "two or more columns"),
    ],
)
def test_bad_values_are_named(block, complaint):
    frame = pd.DataFrame({"y": [1, 2, 3, 1], "e": [1, -1, 0, 3], "gap": [1, 1, None, 2]})
    with pytest.raises((bm.ModelError, bm.DataError), match=complaint):
        bm.em(bm.Mixture(block, k=2), frame)


@pytest.mark.parametrize(
    ("declare", "complaint"),
    [
        (lambda: bm.Gaussian(fixed={"mean": 0}), "must name each component"),
        (
            lambda: bm.Mixture(bm.Gaussian(fixed=NULL | {"b": {"mean": 1}}), k=1),
            "each counts in k=1",
        ),
        (lambda: bm.Mixture(bm.Gaussian(fixed=NULL), k=bm.UnknownK()), "not built for UnknownK"),
        (lambda: bm.Mixture(bm.Gaussian(), k=2, noise=0), "greater than 0"),
        (lambda: bm.Mixture(bm.Gaussian(), k=2, noise=True, weights=[0.5, 0.5]), "3"),
        (lambda: bm.Gaussian("y", errors={"x": "e"}), "not a column of that block"),
        (lambda: bm.Gaussian("y", log=True, errors={"y": "e"}), "under log or asinh"),
    ],
)
def test_bad_declarations_are_named(declare, complaint):
    with pytest.raises(bm.ModelError, match=complaint):
        declare()


@pytest.mark.exhaustive
def test_a_multinomial_of_thousands_of_columns_finds_its_topics(rng, tmp_path):
    common = rng.dirichlet(np.full(3000, 0.3))
    topics, z = rng.gamma(4, common, (4, 3000)), rng.choice(4, 600, p=[0.4, 0.3, 0.2, 0.1])
    counts = rng.multinomial(
        rng.integers(150, 400, 600), (topics / topics.sum(axis=1, keepdims=True))[z]
    )
    fit, _ = warnings_from(lambda: bm.em(bm.Mixture(bm.Multinomial(), k=4), counts))
    assert pd.crosstab(z, fit.predict()).max(axis=1).sum() > 590 and fit.predict().nunique() == 4
    fit.report(tmp_path / "report.html")
