"""Regressions in each cluster, and covariates on membership, by EM and in every query."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import regressions
from regressions import CASES, estimates, log_likelihood, table_for, with_default_priors
from results import warnings_from
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score
from tiers import tiered

import bayesmix as bm

TRUE = CASES["diag, shared, units, logit"]
WHOLE = with_default_priors(TRUE)


@pytest.fixture(scope="module")
def table():
    return table_for(TRUE)[0]


@pytest.fixture(scope="module")
def whole(table):
    return bm.em(WHOLE, table, objective="mle")


@pytest.mark.parametrize(
    "case", tiered(CASES, quick=["diag, shared, units, logit"], always=["poisson, shared, units"])
)
def test_em_reaches_a_maximum_of_scipys_likelihood(case, rng):
    model = with_default_priors(CASES[case])
    frame, z = table_for(CASES[case])
    fit = bm.em(model, frame, objective="mle")
    best = estimates(fit)
    assert fit.converged and adjusted_rand_score(z, fit.predict()) > 0.5
    assert fit.log_likelihood == pytest.approx(log_likelihood(model, best, frame), abs=1e-6)
    assert fit.log_density().sum() == pytest.approx(fit.log_likelihood)
    for name in {"coefficient", "membership"} & set(best):
        step = 1e-4 * rng.normal(size=best[name].shape)
        if name == "coefficient" and model.blocks[0].shared:
            step[:, -1] = step[0, -1]
            assert np.ptp(best[name][:, -1], axis=0).max() < 1e-9
        up, down = (
            log_likelihood(model, best | {name: best[name] + own}, frame) for own in (step, -step)
        )
        assert abs(up - down) < 2e-5 and up + down < 2 * fit.log_likelihood


def test_the_names_and_the_counts(whole, table):
    assert whole.params["coefficient"].dims == ("component", "term", "column")
    assert whole.params["term"].values.tolist() == ["intercept", "x", "w"]
    assert whole.params["membership"].dims == ("component", "membership_term")
    np.testing.assert_allclose(whole.params["membership"].sum("component"), 0, atol=1e-12)
    units = table.dropna(subset=["y", "y2"], how="all").drop_duplicates("unit")
    shares = np.exp(regressions.log_weights(WHOLE, estimates(whole), units)).mean(axis=0)
    np.testing.assert_allclose(whole.params["weights"], shares)
    assert whole.n_parameters == 2 * 2 + 3 * 2 * 2 + 2 + 3 * 2
    assert whole.bic == pytest.approx(24 * np.log(len(units)) - 2 * whole.log_likelihood)
    assert whole.describe().loc["size", "all"] == len(units)


def test_a_units_rows_share_their_probabilities(whole, table):
    exact = special.softmax(regressions.log_joint(WHOLE, estimates(whole), table), axis=1)
    np.testing.assert_allclose(whole.predict_proba(), exact[table["unit"]], atol=1e-9)
    np.testing.assert_allclose(whole.predict_proba(table[::-1])[::-1], whole.predict_proba())
    alone = special.softmax(
        regressions.log_joint(replace(WHOLE, unit=None), estimates(whole), table), axis=1
    )
    np.testing.assert_allclose(whole.predict_proba(table.drop(columns="unit")), alone, atol=1e-9)


def test_a_new_row_needs_no_response(whole):
    new, params = pd.DataFrame({"x": [0.5, -1], "w": [2.0, 0], "v": [1.0, -2]}), estimates(whole)
    shares = np.exp(regressions.log_weights(WHOLE, params, new))
    np.testing.assert_allclose(whole.predict_proba(new), shares)
    lines = np.column_stack([np.ones(2), new[["x", "w"]]]) @ params["coefficient"]
    np.testing.assert_allclose(
        whole.impute(new)[["y", "y2"]], np.einsum("rk,krc->rc", shares, lines)
    )


def test_simulated_rows_give_the_model_back(whole):
    made = whole.simulate(3000, seed=1)
    assert made.columns.tolist() == ["x", "w", "v", "unit", "y", "y2"]
    again = bm.em(WHOLE, made, objective="mle", init=whole)
    for name in ("coefficient", "membership"):
        np.testing.assert_allclose(again.params[name], whole.params[name], atol=0.25)


def test_weights_are_repeats_within_a_unit(table, rng):
    table = table.assign(
        unit=table["unit"].where(table["unit"] > 20), n=rng.integers(0, 3, len(table))
    )
    fits = [
        bm.em(WHOLE, table, objective="mle", sample_weight="n"),
        bm.em(WHOLE, table.loc[table.index.repeat(table["n"])], objective="mle"),
    ]
    assert fits[0].bic == pytest.approx(fits[1].bic, abs=1e-4)


def test_default_priors_ignore_a_covariates_origin_and_units(table):
    fit = bm.em(WHOLE, table)
    moved = bm.em(
        WHOLE, table.assign(x=1e6 + 50 * table["x"], w=-table["w"] / 1e4, v=table["v"] + 2000)
    )
    np.testing.assert_allclose(moved.predict_proba(), fit.predict_proba(), atol=1e-4)


def test_files_keep_everything(whole, table, tmp_path):
    for model in WHOLE, whole.model, *CASES.values():
        model.to_toml(tmp_path / "model.toml")
        assert bm.Mixture.from_toml(tmp_path / "model.toml") == model
    whole.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == whole.model
    pd.testing.assert_frame_equal(loaded.predict_proba(), whole.predict_proba())


@pytest.mark.slow
def test_dask_gives_the_same_or_refuses_a_unit_that_is_cut(whole, table):
    parts = [own for _, own in table.groupby(table["unit"] % 3)]
    lazy = dd.concat([dd.from_pandas(own, npartitions=1) for own in parts])
    fit = bm.em(WHOLE, lazy, objective="mle")
    assert fit.bic == pytest.approx(whole.bic, abs=1e-4)
    np.testing.assert_allclose(
        fit.predict_proba(lazy).compute().sort_index(), whole.predict_proba(), atol=1e-3
    )
    post, _ = warnings_from(lambda: bm.gibbs(WHOLE, lazy, draws=20, warmup=10, chains=2))
    np.testing.assert_allclose(
        post.draws["weights"].mean(["chain", "draw"]), whole.params["weights"], atol=0.05
    )
    for call in fit.predict, lambda data: bm.em(WHOLE, data):
        with pytest.raises(bm.DataError, match=r"more than one Dask partition.*shuffle\('unit'\)"):
            call(dd.from_pandas(table, npartitions=2))


@pytest.mark.parametrize("criterion", tiered(["bic", "cv", "loo"], slow=["cv"]))
def test_select_goes_by_unit(criterion, table):
    selection, _ = warnings_from(
        lambda: bm.select(
            WHOLE, table, k=[1, 3, 4] if criterion != "loo" else [3], criterion=criterion
        )
    )
    assert selection.best.model.k == 3


@pytest.mark.exhaustive
def test_hard_em_and_labels(table):
    truth = table_for(TRUE)[1]
    assert adjusted_rand_score(truth, bm.em(WHOLE, table, hard=True).predict()) > 0.9
    one_row_each = pd.Series(truth).where(~table["unit"].duplicated() & (table["unit"] < 40))
    fit = bm.em(WHOLE, table, labels=one_row_each)
    assert (
        fit.predict_proba().to_numpy()[np.arange(len(truth)), truth][table["unit"] < 40] == 1
    ).all()
    with pytest.raises(bm.DataError, match=r"rows of unit \d+ have different labels"):
        bm.em(WHOLE, table, labels=np.arange(len(table)) % 2)


@pytest.mark.slow
def test_one_cluster_is_least_squares_with_levels_against_the_first(rng):
    frame = pd.DataFrame({"x": rng.normal(size=200), "site": rng.choice(["b", "a", "c"], 200)})
    frame["y"] = frame["x"] + (frame["site"] == "c") + rng.normal(size=200)
    fit = bm.em(bm.Mixture(bm.Gaussian(given=["x", "site"]), k=1), frame, objective="mle")
    assert fit.params["term"].values.tolist() == ["intercept", "x", "site=b", "site=c"]
    x = np.column_stack([np.ones(200), frame["x"], frame["site"] == "b", frame["site"] == "c"])
    np.testing.assert_allclose(
        fit.params["coefficient"][0, :, 0], np.linalg.lstsq(x, frame["y"])[0]
    )
    with pytest.raises(bm.DataError, match=r"'d'.*not among the known levels"):
        fit.predict(pd.DataFrame({"x": [0], "site": ["d"]}))


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(3))
def test_crossing_lines_and_a_rare_regime_are_found(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, 600), rng.choice(3, 600, p=[0.47, 0.47, 0.06])
    y = (
        np.array([0, 0, 0.5])[z]
        + np.array([3, -3, 0.2])[z] * x
        + rng.normal(0, np.array([0.3, 0.3, 0.03])[z])
    )
    fit = bm.em(
        bm.Mixture(bm.Gaussian("y", given="x"), k=3), pd.DataFrame({"x": x, "y": y}), seed=seed
    )
    np.testing.assert_allclose(
        np.sort(fit.params["coefficient"].values[:, 1, 0]), [-3, 0.2, 3], atol=0.15
    )


@pytest.mark.exhaustive
def test_one_item_given_another_frees_a_pair(rng):
    z = rng.random(4000) < 0.5
    items = pd.DataFrame(
        rng.random((4000, 5)) < np.where(z, 0.8, 0.2)[:, None], columns=list("abcde")
    ).astype(int)
    items["f"] = (rng.random(4000) < special.expit(2 * items["a"] + z - 1.5)).astype(int)
    model = bm.Mixture(bm.Bernoulli("f", shared="a"), bm.Bernoulli(), k=2)
    with pytest.raises(bm.ModelError, match="circle"):
        bm.Mixture(bm.Bernoulli("f", shared="a"), bm.Bernoulli("a", given="f"), k=2)
    fit = bm.em(replace(model, blocks=[model.blocks[0], bm.Bernoulli(list("abcde"))]), items)
    assert fit.params["coefficient"].values[0, 1, 0] == pytest.approx(2, abs=0.25)
    made = fit.simulate(4000)
    assert made["f"].corr(made["a"]) == pytest.approx(items["f"].corr(items["a"]), abs=0.05)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "block",
    [bm.Binomial("y", trials=9), bm.Binomial("y", trials="n"), bm.Poisson("y", exposure="n")],
)
def test_a_size_without_slopes_keeps_the_plain_parameter(block, rng, tmp_path):
    frame = pd.DataFrame({"n": 9, "y": rng.binomial(9, np.tile([0.1, 0.8], 150))})
    fit = bm.em(bm.Mixture(block, k=2), frame, objective="mle")
    (name,), weights = set(fit.params) - {"weights"}, fit.params["weights"].values
    own = fit.params[name].values[:, 0]
    each = (stats.poisson(9 * own) if name == "rate" else stats.binom(9, own)).pmf(frame[["y"]])
    assert fit.log_likelihood == pytest.approx(np.log(each @ weights).sum())
    fit.report(tmp_path / "report.html")


@pytest.mark.slow
def test_separation_is_named_and_the_prior_keeps_it_finite(rng):
    x = rng.normal(size=200)
    frame = pd.DataFrame({"x": x, "w": rng.normal(size=200), "y": rng.normal(10 * (x > 0))})
    model = bm.Mixture(bm.Gaussian("y", covariance="diag"), k=2, weights=bm.Logit(["x"]))
    assert (
        "Separation: covariate 'x'"
        in warnings_from(lambda: bm.em(model, frame, objective="mle"))[1]
    )
    assert 1 < np.log(bm.em(model, frame).odds_ratios()["odds_ratio"].iloc[0]) < 30


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            lambda t: t.assign(x=t["x"].mask(t.index == 7)),
            r"'x' is missing in 1 of the rows, first in row 7.*dropna",
        ),
        (lambda t: t.assign(w=3 - 2 * t["x"]), "'x', 'w' are collinear"),
        (lambda t: t.assign(w=1), "'w' never varies"),
        (lambda t: t.assign(v=t["x"]), r"'v' varies within unit \d+"),
        (lambda t: t.assign(w=pd.Timestamp("2020-01-01")), "'w' holds dates"),
        (lambda t: t.drop(columns="unit"), "no column 'unit'"),
    ],
)
def test_bad_covariates_are_named(change, complaint, table):
    with pytest.raises(bm.DataError, match=complaint):
        bm.em(WHOLE, change(table))


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        (bm.Poisson("y", exposure="n"), "row 1, the exposure 'n' is 0"),
        (bm.Binomial("y", trials="n"), "row 1, 'y' has 2 successes, and 'n' has 0 trials"),
        (bm.Binomial("y", trials=2), "holds 3, but Binomial takes whole numbers from 0 up to"),
    ],
)
def test_bad_sizes_are_named(block, complaint):
    with pytest.raises(bm.DataError, match=complaint):
        bm.em(bm.Mixture(block, k=1), pd.DataFrame({"y": [1, 2, 3], "n": [4, 0, 5]}))


class Shifted(bm.Poisson):
    pass


@pytest.mark.parametrize(
    ("declare", "complaint"),
    [
        (
            lambda: bm.Mixture(bm.Gaussian(), k=bm.UnknownK(), weights=bm.Logit("x")),
            "need k as a number",
        ),
        (
            lambda: bm.Mixture(bm.Gaussian("x"), k=2, weights=bm.Logit("x")),
            "both a covariate on membership",
        ),
        (lambda: bm.Mixture(bm.Gaussian("y", given="y"), k=2), "circle"),
        (lambda: bm.Gaussian(given="x", shared="x"), "under both given and shared"),
        (lambda: bm.Gaussian(slopes=bm.Slopes(1)), "for a block that has given or shared"),
        (lambda: bm.Logit([]), "needs a covariate"),
        (lambda: bm.Logit("x", bm.Slopes(loc=1)), "takes no loc"),
        (lambda: bm.Binomial("y", trials=2.5), "trials"),
        (lambda: Shifted("y", given="x"), "family of your own"),
        (
            lambda: bm.Mixture(bm.Gaussian(), k=2, unit=["a", "b"]),
            "unit must be the name of one column",
        ),
    ],
)
def test_bad_declarations_are_named(declare, complaint):
    with pytest.raises(bm.ModelError, match=complaint):
        declare()


@pytest.mark.slow
def test_the_curves_are_the_fitted_lines_and_chances(whole, table, tmp_path):
    params = estimates(whole)
    line = [own for own in bm.plot.regression(whole, "y2", "w").lines if own.get_linewidth() == 2][
        1
    ]
    expected = params["coefficient"][1, :, 1] @ [1, table["x"].mean(), line.get_xdata()[0]]
    assert line.get_ydata()[0] == pytest.approx(expected, abs=0.02)
    v, chances = bm.plot.membership(whole).lines[2].get_data()
    np.testing.assert_allclose(
        chances, np.exp(regressions.log_weights(WHOLE, params, pd.DataFrame({"v": v})))[:, 2]
    )
    with pytest.raises(bm.ModelError, match=r"Use plot\.regression"):
        bm.plot.density(whole)
    whole.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        text in page
        for text in (
            "Who belongs where",
            "Regressions",
            "w, shared",
            "curve of y goes from",
            "of units",
        )
    )
