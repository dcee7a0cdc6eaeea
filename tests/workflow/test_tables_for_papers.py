"""Standard errors, the bootstrap test, residuals, classification, and comparing results."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmix as bm

ITEMS = list("abcde")
CLASSES = bm.Mixture(bm.Bernoulli(ITEMS), k=2)


def answers(rng, n=600, chances=(0.2, 0.8)):
    z = (rng.random(n) < 0.4).astype(int)
    return pd.DataFrame(rng.random((n, 5)) < np.take(chances, z)[:, None], columns=ITEMS).astype(
        float
    ), z


def test_standard_errors_of_clear_clusters_are_the_textbooks(rng):
    x = rng.normal(np.repeat([0, 50], [60, 140])[:, None], [1, 3])
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), x, objective="mle")
    errors, spread, sizes = (
        fit.standard_errors,
        fit.params["covariance"].values,
        np.array([[60], [140]]),
    )
    variances = np.einsum("kii->ki", spread)
    np.testing.assert_allclose(errors["weights"], np.sqrt(0.3 * 0.7 / 200), rtol=1e-5)
    np.testing.assert_allclose(errors["mean"], np.sqrt(variances / sizes), rtol=1e-5)
    expected = (spread**2 + variances[:, None] * variances[..., None]) / sizes[..., None]
    np.testing.assert_allclose(errors["covariance"], np.sqrt(expected), rtol=1e-5)
    row = fit.summary().loc["covariance[0, 1, 1]"]
    np.testing.assert_allclose(
        row[2:] / row["estimate"], np.exp(np.array([-1.96, 1.96]) / 30**0.5), rtol=1e-4
    )


@pytest.mark.slow
def test_an_estimate_at_a_bound_is_named_and_intervals_stay_in_range(rng, tmp_path):
    frame, z = answers(rng, chances=(0.1, 0.97))
    fit = bm.em(CLASSES, frame.assign(a=frame["a"] * z), objective="mle")
    table = fit.summary()
    assert table.index[table["se"].isna()].tolist() == ["probability[0, a]"]
    assert table.columns.name == "NaN is at a bound" and table.dropna().stack().between(0, 1).all()
    with pytest.warns(bm.FitWarning, match=r"'probability\[0, a\]' is at a bound"):
        assert np.isnan(fit.standard_errors["probability"]).sum() == 1
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        own in page for own in ("at a bound", "Classification", "Dependence within clusters")
    )


def test_classification_is_the_mean_probability_by_likeliest_cluster(fit):
    z = fit.predict_proba()
    table, means = fit.classification(), z.groupby(fit.predict()).mean()
    np.testing.assert_allclose(table[[0, 1]], means)
    odds = np.diag(means) / (1 - np.diag(means)) / (z.mean() / (1 - z.mean()))
    np.testing.assert_allclose(table["odds_of_correct"], odds)


@pytest.mark.slow
def test_residuals_are_pearsons_and_find_the_pair_that_was_copied(rng):
    frame, _ = answers(rng)
    frame["e"] = frame["d"].where(rng.random(600) < 0.3, frame["e"]).mask(rng.random(600) < 0.1)
    fit = bm.em(CLASSES, frame, objective="mle")
    table, (w, p) = (
        fit.residuals(replicates=39),
        (fit.params[n].values for n in ("weights", "probability")),
    )
    for a, b in combinations(range(5), 2):
        seen = pd.crosstab(frame[ITEMS[a]], frame[ITEMS[b]]).to_numpy()
        expected = (
            seen.sum() * (np.array([1 - p[:, a], p[:, a]]) * w) @ np.array([1 - p[:, b], p[:, b]]).T
        )
        assert table["statistic"][ITEMS[a], ITEMS[b]] == pytest.approx(
            ((seen - expected) ** 2 / expected).sum()
        )
    assert table.index[0] == ("d", "e") and table["p_value"].iloc[0] == 1 / 40


def mixed(rng, link):
    frame, z = answers(rng, 400)
    shared = link * rng.normal(size=400)
    frame = frame.assign(y=rng.normal(3 * z + shared), n=rng.poisson(np.exp(1 + z + shared / 3)))
    return frame[["a", "b", "y", "n"]].assign(level=rng.choice(list("xyz"), 400))


MIXED = bm.Mixture(
    bm.Bernoulli(["a", "b"]), bm.Gaussian("y"), bm.Poisson("n"), bm.Categorical("level"), k=2
)


@pytest.mark.parametrize("method", [bm.em, bm.gibbs])
@pytest.mark.exhaustive
def test_they_find_it_among_columns_of_any_kind(method, rng):
    table = method(MIXED, mixed(rng, 0.8)).residuals()
    assert table.index[0] == ("y", "n") and table["p_value"].iloc[0] < 0.02 and len(table) == 10


@pytest.mark.slow
def test_a_level_that_a_cluster_never_has_is_no_dependence():
    model = bm.Mixture(bm.Gaussian("y"), bm.Poisson("n"), bm.Categorical("level"), k=2)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        z = rng.random(300) < 0.5
        level = np.where(z, rng.choice(list("xyz"), 300), "x")
        frame = pd.DataFrame({"y": rng.normal(3 * z), "n": rng.poisson(3 * z), "level": level})
        table = bm.em(model, frame, objective="mle").residuals(replicates=39)
        assert (table["statistic"] < stats.chi2.isf(1e-5, table["df"])).all()


@pytest.mark.exhaustive
def test_their_p_values_are_uniform_where_the_model_is_right(rng):
    p = pd.concat(
        bm.em(MIXED, mixed(rng, 0)).residuals(replicates=39)["p_value"] for _ in range(20)
    )
    assert p.mean() == pytest.approx(0.51, abs=0.06) and (p <= 0.05).mean() < 0.1


def test_outside_columns_are_tested_by_the_clusters_probabilities(fit, faithful, rng):
    z = fit.predict()
    further = pd.DataFrame({"y": rng.normal(0.3 * z), "level": rng.choice(list("xyz"), 272)})
    p = fit.describe(further, test=True)["p_value"]
    assert p["y"] == pytest.approx(
        stats.f_oneway(further["y"][z == 0], further["y"][z == 1]).pvalue, rel=0.15
    )
    assert p["level=x"] == pytest.approx(
        stats.chi2_contingency(pd.crosstab(z, further["level"])).pvalue, rel=0.1
    )
    assert p[["size", "waiting"]].isna().all()
    with pytest.raises(bm.ModelError, match="for columns outside the model"):
        fit.describe(faithful, test=True)


@pytest.mark.slow
def test_the_bootstrap_test_and_the_table_of_a_paper(tmp_path):
    frame = bm.datasets.load("cheating").drop(columns="GPA")
    selection = bm.select(
        bm.Mixture(bm.Bernoulli(), k=1), frame, k=[1, 2, 3], criterion="blrt", starts=18
    )
    table, fits = selection.table, selection.results
    assert selection.best is fits[1] and [fit.model.k for fit in fits] == [1, 2, 3]
    np.testing.assert_allclose(table["blrt"], 2 * table["log_likelihood"].diff())
    assert table["p_value"][1] == 1 / 100 and table["p_value"][2] > 0.05
    for name, each in {
        "aic": 2,
        "bic": np.log(315),
        "sabic": np.log(317 / 24),
        "caic": np.log(315) + 1,
    }.items():
        np.testing.assert_allclose(
            table[name], each * table["n_parameters"] - 2 * table["log_likelihood"]
        )
    assert table["starts"].tolist() == [1, 18, 18] and table["starts_at_best"][1] > 9
    assert "the first that the next k doesn't beat" in repr(selection)
    selection.report(tmp_path / "report.html")


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_winner_that_one_start_alone_reached_is_noted(fit, faithful, count):
    selection = bm.select(fit.model, faithful, k=[1, 2], criterion="bic")
    assert "Raise starts" not in repr(selection)
    lonely = replace(selection, table=selection.table.assign(starts_at_best=count))
    assert ("Raise starts" in " ".join(repr(lonely).split())) == (count < 2)


@pytest.mark.slow
def test_a_report_compares_the_clusters_on_further_columns(fit, faithful, tmp_path):
    table = faithful.assign(tickets=100.0 * fit.predict() + 200 + np.arange(272) / 272)
    fit.report(tmp_path / "report.html", table)
    page = (tmp_path / "report.html").read_text("utf-8")
    row = page[page.index("tickets") :].partition("</tr>")[0]
    assert all(f"{mean:,.0f}" in row for mean in fit.describe(table).loc["tickets"])


def test_what_cannot_be_bootstrapped_is_refused(faithful, fit):
    with pytest.raises(bm.ModelError, match="under one covariance"):
        bm.select(fit.model, faithful, covariance=["full", "diag"], criterion="blrt")
    with pytest.raises(bm.DataError, match="whole numbers"):
        bm.select(fit.model, faithful, criterion="blrt", sample_weight=np.full(272, 0.5))


def test_results_on_the_same_rows_are_ranked(fit, faithful):
    logged = bm.em(bm.Mixture(bm.Gaussian(log=True), k=2), faithful[::-1])
    table = bm.compare({"log": logged, "plain": fit})
    assert table["bic"].to_dict() == {"plain": fit.bic, "log": logged.bic}
    assert table["difference"].tolist() == [0, abs(fit.bic - logged.bic)]


@pytest.mark.slow
def test_posteriors_are_ranked_as_select_ranks_them(post, faithful):
    one = bm.gibbs(replace(post.model, k=1), faithful[::-1])
    table = bm.compare({1: one, 2: post})
    theirs = bm.select(post.model, faithful, k=[1, 2], criterion="loo").table[::-1]
    np.testing.assert_allclose(
        table[["loo", "se", "se_difference"]], theirs[["loo", "se", "se_difference"]], atol=0.2
    )
    assert bm.compare({1: one, 2: post}, "evidence")["evidence"][2] == post.log_evidence()


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.exhaustive
def test_a_comparison_with_no_meaning_is_refused(fit, post, faithful):
    def fitted(*blocks, data=faithful, **options):
        return bm.em(bm.Mixture(*blocks or [bm.Gaussian()], k=2), data, **options)

    cases = {
        "a density with a probability at 54": fitted(bm.Gaussian(piles={"waiting": 54})),
        "is a density in one, and a probability": fitted(
            bm.Gaussian("eruptions"), bm.Poisson("waiting")
        ),
        "only one of them models column 'waiting'": fitted(bm.Gaussian("eruptions")),
        "different rows": fitted(data=faithful[1:]),
        "'eruptions' has other values": fitted(data=np.log(faithful)),
        "different weights": fitted(sample_weight=np.full(272, 2)),
        "different labels": fitted(labels={0: "long"}),
        "no criterion suits both": post,
    }
    for complaint, other in cases.items():
        with pytest.raises(bm.ModelError, match=complaint):
            bm.compare({"a": fit, "b": other})
    with pytest.raises(bm.ModelError, match="'loo' is not for point estimates"):
        bm.compare({"a": fit, "b": fit}, "loo")
