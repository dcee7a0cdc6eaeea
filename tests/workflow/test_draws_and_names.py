"""Clusterings and cells that are drawn, groups of rows, and clusters' names."""

import numpy as np
import pandas as pd
import pytest
from oracles import enumerate_posterior
from scipy import stats
from tiers import tiered
from tiny import BERNOULLI, BITS

import bayesmix as bm


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
def test_groups_and_clusterings_match_enumeration():
    model = bm.Mixture(BERNOULLI, k=3)
    post, (_, zs, chances) = (
        bm.gibbs(model, BITS, draws=4000, jumps=False),
        enumerate_posterior(model, BITS),
    )
    drawn = post.assignments(draws=16_000)
    for rows in [0, 1, 2], [1, 3, 4, 5], [2, 2, 5]:
        exact, (ours, error) = (
            chances @ (np.ptp(zs[:, rows], axis=1) == 0),
            post.together(rows, mcse=True),
        )
        assert abs(ours - exact) < 4 * error < 0.02
        assert (np.ptp(drawn[rows], axis=1) == 0).mean() == pytest.approx(exact, abs=0.02)
    assert (
        post.together([0, 1]) == pytest.approx(post.coassignment(0, 1)) and post.together([3]) == 1
    )
    each = post.predict_proba(per_draw=True)
    assert each.dims == ("chain", "draw", "row", "component")
    np.testing.assert_allclose(each.mean(["chain", "draw"]), post.predict_proba())
    numbers = post.assignments(draws=50, numbered=True).to_numpy()
    assert (numbers[:, 0] == 1).all() and (
        np.diff(np.maximum.accumulate(numbers, axis=1)) <= 1
    ).all()
    with pytest.raises(bm.ModelError, match="Ask for fewer draws or rows"):
        post.assignments(draws=10**10)


@pytest.mark.exhaustive
def test_a_unit_is_drawn_whole_and_noise_joins_nothing(rng):
    y = np.r_[rng.normal(np.repeat([0, 6], 40), 0.5), 30, -30, 25]
    frame = pd.DataFrame({"y": y, "who": [*np.repeat(range(40), 2), None, None, None]}).sample(
        frac=1, random_state=1
    )
    post = bm.gibbs(bm.Mixture(bm.Gaussian("y"), k=2, noise=True, unit="who"), frame, jumps=False)
    drawn, numbers = post.assignments(draws=200), post.assignments(draws=200, numbered=True)
    assert (drawn[0] == drawn[1]).all() and (drawn[[80, 81]] == "noise").all(axis=None)
    assert (numbers[80] != numbers[81]).all() and (numbers[0] == numbers[1]).all()
    assert post.together([80, 81, 82]) < 0.001 and post.together([0, 1]) == 1
    new = post.simulate(given=pd.DataFrame({"y": [6, None] * 200, "who": np.repeat(range(200), 2)}))
    assert new["y"][1::2].between(4, 8).mean() > 0.95


@pytest.mark.parametrize(
    "block",
    tiered(
        [
            bm.Gaussian(),
            bm.StudentT(df=3),
            bm.StudentT(df=3, covariance="diag"),
            bm.Gaussian(log=True),
        ],
        quick=[bm.Gaussian()],
    ),
    ids=repr,
)
def test_a_drawn_cell_has_the_conditional_density(block, faithful):
    fit, grid = bm.em(bm.Mixture(block, k=2), faithful), np.linspace(0.05, 12, 3000)
    density = np.exp(fit.log_density(pd.DataFrame({"eruptions": grid, "waiting": 66.0})))
    made = fit.simulate(given=pd.DataFrame({"waiting": np.full(8000, 66.0), "note": "kept"}))
    assert (made["waiting"] == 66).all() and (made["note"] == "kept").all()
    cdf = (density.cumsum() - density / 2) / density.sum()
    assert stats.kstest(made["eruptions"], lambda x: np.interp(x, grid, cdf)).pvalue > 0.001


@pytest.mark.exhaustive
def test_cells_are_drawn_through_piles_errors_and_chains_of_covariates(rng):
    x = rng.normal(size=600)
    frame = pd.DataFrame({"x": x, "e": rng.uniform(0.5, 1, 600), "vote": rng.random(600) < 0.4})
    frame["a"] = rng.normal(2 * x + 3 * frame["vote"], 1)
    frame["b"] = rng.normal(frame["a"] - 2 * x - 3 * frame["vote"], np.hypot(0.3, frame["e"]))
    frame["spend"] = rng.lognormal(size=600) * (rng.random(600) < 0.7)
    blocks = bm.Gaussian(["a", "b"], given=["x", "vote"], errors={"b": "e"}), bm.Bernoulli("vote")
    fit = bm.em(bm.Mixture(*blocks, bm.Gaussian("spend", log=True, zeros=True), k=1), frame)
    given = pd.DataFrame({"x": np.ones(6000), "vote": True, "e": 0.5, "b": 1.5})
    made, (mean, sd) = fit.simulate(given=given), fit.impute(given[:1], uncertainty=True)
    np.testing.assert_allclose(
        [made["a"].mean(), made["a"].std()], [mean["a"][0], sd["a"][0]], atol=0.03
    )
    assert (made["spend"] == 0).mean() == pytest.approx((frame["spend"] == 0).mean(), abs=0.02)
    free = fit.simulate(given=given[["x", "e"]])
    assert free.groupby("vote")["a"].mean().diff().iloc[1] == pytest.approx(3, abs=0.25)
    with pytest.warns(bm.FitWarning, match="'a', 'b' stay missing"):
        assert fit.simulate(given=given[["x", "e"]][:2].assign(x=[1, None]))[
            "a"
        ].isna().tolist() == [False, True]


def test_completed_tables_keep_their_cells_and_reach_both_modes(post):
    rows = pd.DataFrame({"waiting": [66.0, 90], "id": ["a", "b"]}, index=[7, 9])
    tables = post.impute(rows, draws=300)
    assert tables.index.names == ["draw", None] and tables.loc[299][["waiting", "id"]].equals(rows)
    drawn, (mean, sd) = tables["eruptions"].unstack()[7], post.impute(rows, uncertainty=True)
    assert drawn.mean() == pytest.approx(
        mean["eruptions"][7], abs=4 * sd["eruptions"][7] / 300**0.5
    )
    assert (abs(drawn - mean["eruptions"][7]) < 0.3).mean() < 0.1
    with pytest.warns(bm.FitWarning, match="Did 'eruption' mean it"):
        post.impute(rows.assign(eruption=2))
    with pytest.raises(bm.DataError, match="none of the model's columns"):
        post.impute(rows[["id"]])
    with pytest.raises(bm.ModelError, match="can't be combined with uncertainty"):
        post.impute(rows, draws=2, uncertainty=True)
    with pytest.raises(bm.ModelError, match="Leave out n"):
        post.simulate(5, given=rows)


def test_a_replicate_comes_from_one_draw(post):
    def means(replicate):
        return [
            post.simulate(3000, replicate=replicate, seed=seed)["waiting"].mean()
            for seed in range(30)
        ]

    assert np.std(means(True)) > 2 * np.std(means(False)) and len(post.simulate()) == 272


def test_every_query_and_file_follows_new_names(fit, post, tmp_path):
    for result in fit, post:
        named = result.rename({0: "short"})
        named.save(tmp_path / "named.nc")
        for own in named, bm.load(tmp_path / "named.nc"):
            assert own.predict().equals(result.predict().map({0: "short", 1: "1"}))
            assert own.describe().columns.tolist() == ["short", "1", "all"]
            assert own._summary().index[0] == "weights[short]" and "short" in repr(own)
            assert own.classification().index.tolist() == ["short", "1"]
        assert result.predict_proba().columns.tolist() == [0, 1]
    swapped = named.rename({"short": 1, "1": 0})
    assert swapped.draws["component"].values.tolist() == [1, 0]
    assert (swapped.partition()["cluster"] == 1 - post.partition()["cluster"]).all()
    assert set(named.assignments(draws=2).stack()) == {"short", "1"}
    assert "cluster short" in [
        text.get_text() for text in bm.plot.density(named).get_legend().get_texts()
    ]
    for names, complaint in (
        ({2: "x"}, "no cluster 2"),
        ({0: 1}, "Two clusters"),
        (["a"], "a dict"),
        ({0: ""}, "must be text"),
    ):
        with pytest.raises(bm.ModelError, match=complaint):
            fit.rename(names)
