import arviz as az
import numpy as np
import pandas as pd
import pytest
from oracles import component_log_densities, enumerate_posterior, two_clouds
from scipy import special
from tiny import FULL, REAL

import bayesmix as bm

NAMES = ["ann", "bo", "007", "di", "ed", "flo"]


@pytest.fixture(scope="module")
def small():
    return bm.gibbs(
        bm.Mixture(FULL, k=3), pd.DataFrame(REAL, NAMES), draws=5000, warmup=100, jumps=False
    )


def test_scores_are_averages_over_the_draws(faithful):
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), faithful, chains=1, draws=70, warmup=20)
    new = np.array([[3.0, 66], [2.9, np.nan], [3.1, 70]])
    x, draws = np.vstack([new, faithful.iloc[[23, 243]]]), post.draws.isel(chain=0)
    joint = np.array(
        [
            np.log(draws["weights"].values[s])
            + component_log_densities(
                FULL, {n: draws[n].values[s] for n in ("mean", "covariance")}, x
            )
            for s in range(70)
        ]
    )
    shares, each = special.softmax(joint, axis=2), special.logsumexp(joint, axis=2)
    together = np.einsum("sik,sjk->ij", shares, shares) / 70
    np.testing.assert_allclose(post.predict_proba(new), shares.mean(axis=0)[:3])
    np.testing.assert_allclose(post.log_density(new), np.log(np.exp(each).mean(axis=0))[:3])
    np.testing.assert_allclose(post.coassignment_new(new, rows=[23, 243]), together[:3, 3:])
    assert post.coassignment(23, 243) == pytest.approx(together[3, 4])
    np.testing.assert_allclose(post.to_arviz()["log_likelihood"]["x"][0, :, [23, 243]], each[:, 3:])


def test_pair_queries_agree_and_go_by_label(small):
    matrix = small.coclustering()
    assert matrix.index.tolist() == matrix.columns.tolist() == NAMES
    assert small.coassignment("ann", "007") == pytest.approx(matrix.loc["ann", "007"])
    assert small.coassignment("bo", "bo") == 1
    np.testing.assert_allclose(small.coassignment("di", NAMES), matrix["di"])
    expected = matrix["di"].drop("di").nlargest(3).rename("coassignment")
    pd.testing.assert_series_equal(small.neighbors("di", 3), expected)


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_between_runs():
    runs = [
        bm.gibbs(bm.Mixture(FULL, k=3), REAL, draws=300, warmup=20, jumps=False, seed=s)
        for s in range(20)
    ]
    values, errors = np.transpose([run.coassignment(0, 3, mcse=True) for run in runs])
    assert errors.mean() == pytest.approx(values.std(ddof=1), rel=0.4)


def test_unknown_and_ambiguous_rows_are_named(small):
    for row in ("zed", 0, 7):
        with pytest.raises(bm.DataError, match=repr(row)):
            small.coassignment("ann", row)
    with pytest.raises(bm.DataError, match="equal length"):
        small.coassignment(NAMES[:2], NAMES[:3])
    twice = bm.gibbs(
        bm.Mixture(FULL, k=3), pd.DataFrame(REAL, list("aabcde")), draws=200, warmup=5, jumps=False
    )
    with pytest.raises(bm.DataError, match="'a'"):
        twice.neighbors("a")


def distance(loss, a, b):
    if loss == "binder":
        return ((a == a[:, None]) != (b == b[:, None])).mean()
    entropies = [
        special.entr(np.bincount(z) / len(z)).sum() / np.log(2) for z in (a, b, a * len(a) + b)
    ]
    return 2 * entropies[2] - entropies[0] - entropies[1]


def all_partitions(n):
    found = [[0]]
    for _ in range(n - 1):
        found = [[*p, label] for p in found for label in range(max(p) + 2)]
    return np.array(found)


@pytest.mark.parametrize("loss", ["vi", "binder"])
@pytest.mark.parametrize("scale", [1, 1.6, 2.5])
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.slow
def test_the_partition_is_the_minimum_over_all_partitions(loss, scale):
    model, x = bm.Mixture(FULL, k=3), scale * REAL
    _, zs, probabilities = enumerate_posterior(model, x)
    mass = (
        pd.Series(probabilities).groupby([" ".join(map(str, pd.factorize(z)[0])) for z in zs]).sum()
    )
    sampled = [np.array(z.split(), int) for z in mass.index]
    risks = [mass @ [distance(loss, c, z) for z in sampled] for c in all_partitions(6)]
    # The best two differ by as little as 0.01, which unthinned draws can't tell apart.
    post = bm.gibbs(model, x, draws=5000, warmup=100, thin=20, jumps=False)
    found = post.partition(loss)
    centre = pd.factorize(found["cluster"])[0]
    assert centre.tolist() == all_partitions(6)[np.argmin(risks)].tolist()
    assert found.attrs["expected_loss"] == pytest.approx(min(risks), rel=0.03)

    ball, away = (
        post.credible_ball(0.8, loss=loss),
        np.array([distance(loss, centre, z) for z in sampled]),
    )
    assert mass[away < ball.radius - 1e-9].sum() < 0.81
    assert mass[away < ball.radius + 1e-9].sum() > 0.79
    for name, bound in ball.bounds.items():
        assert distance(loss, centre, bound.to_numpy()) == pytest.approx(ball.distances[name])
    assert ball.distances.max() == ball.distances["horizontal"] == pytest.approx(ball.radius)
    assert ball.bounds["upper"].nunique() <= ball.bounds["lower"].nunique()


@pytest.mark.slow
def test_the_partition_beats_every_sampled_one_and_knows_its_doubtful_rows():
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), two_clouds(apart=2.5)[0], draws=100, warmup=100)
    found, samples = post.partition(), post._partitions._samples[::5].astype(int)
    risks = [
        np.mean([distance("vi", c, z) for z in samples[:30]])
        for c in (found["cluster"].to_numpy(), *samples[30:50])
    ]
    assert risks[0] < min(risks[1:])
    assert (found["cluster"] == post.predict()).mean() > 0.98
    assert abs(found["certainty"] - post.predict_proba().max(axis=1)).mean() < 0.01


@pytest.mark.slow
def test_a_matrix_that_cannot_fit_is_refused_and_pair_queries_still_work():
    post = bm.gibbs(
        bm.Mixture(bm.Gaussian(), k=2), two_clouds(n=50_000)[0], chains=2, draws=20, warmup=5
    )
    with pytest.raises(bm.ModelError, match="rows="):
        post.coclustering()
    assert post.coassignment(0, [1, 99_999]).round().tolist() == [1, 0]
    assert post.neighbors(0).index.max() < 50_000
    assert post.partition()["cluster"].value_counts().to_numpy()[:2] == pytest.approx(
        50_000, abs=10
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_arviz_takes_the_posterior(post, faithful):
    data, one = (
        post.to_arviz(),
        bm.gibbs(
            bm.Mixture(bm.Gaussian(), k=2, weights=[1 - 1e-9, 1e-9]),
            faithful,
            init=[0] * 272,
            draws=1000,
            jumps=False,
        ),
    )
    assert data["posterior"]["covariance"].dims == (
        "chain",
        "draw",
        "component",
        "column",
        "column_2",
    )
    assert az.compare({"one": one.to_arviz(), "two": data}).index[0] == "two"
    replicated = data["posterior_predictive"]["waiting"]
    assert float(replicated.mean()) == pytest.approx(
        float(data["observed_data"]["waiting"].mean()), abs=0.2
    )
    ours = post.diagnose().table.loc["mean[1, waiting]"]
    assert ours["r_hat"] == pytest.approx(float(az.rhat(data)["mean"][1, 1]))
    assert ours["ess_bulk"] == pytest.approx(float(az.ess(data)["mean"][1, 1]))
    assert "log_likelihood" not in post.to_arviz(log_likelihood=False)


def test_impute_fills_levels_and_numbers_and_leaves_the_rest_alone():
    penguins = bm.datasets.load("penguins")
    fit = bm.em(bm.Mixture.from_toml("models/penguins.toml"), penguins)
    holed = penguins.assign(island=penguins["island"].where(penguins["species"] != "Gentoo"))
    holed.loc[::3, "flipper_length_mm"] = np.nan
    before = holed.copy()
    filled, doubt = fit.impute(holed, uncertainty=True)
    pd.testing.assert_frame_equal(holed, before)
    pd.testing.assert_frame_equal(filled.where(holed.notna()), holed, check_dtype=False)
    assert filled.notna().all(axis=None)
    assert (filled["island"] == penguins["island"]).mean() > 0.99
    z = (
        (filled["flipper_length_mm"] - penguins["flipper_length_mm"]) / doubt["flipper_length_mm"]
    )[::3]
    assert z.std() == pytest.approx(1, abs=0.2)


def test_results_cannot_be_changed_from_outside(faithful):
    frame = faithful.copy()
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), frame)
    before = fit.predict_proba()
    frame.iloc[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.params["mean"].values[:] = 0
    pd.testing.assert_frame_equal(fit.predict_proba(), before)


def test_reprs_are_short_and_keep_text_as_text(faithful):
    frame = faithful.rename(columns={"waiting": "<b>wait</b>"})
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), frame, draws=50, warmup=20)
    for shown in (post, post.diagnose()):
        assert len(repr(shown).splitlines()) < 30
        assert "<b>" not in shown._repr_html_()
        assert "&lt;b&gt;wait" in shown._repr_html_()


def test_a_short_list_does_not_lose_the_nearest_neighbours(post, monkeypatch):
    monkeypatch.setattr("bayesmix._analysis.pairs._SHORT_LIST", 0)
    monkeypatch.setattr("bayesmix._engine.ensemble._MOST_SCORES_AT_A_GLANCE", 0)
    for row in 23, 243:
        exact = post.coclustering()[row].drop(row).nlargest(10)
        np.testing.assert_allclose(post.neighbors(row), exact, atol=1e-9)
