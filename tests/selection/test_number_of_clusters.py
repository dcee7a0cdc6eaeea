import numpy as np
import pandas as pd
import pytest
from oracles import agreement, two_clouds
from scipy import stats

import bayesmix as bm
from bayesmix._data.encoding import Encoded
from bayesmix._selection.folds import folds_of

ANY = bm.Mixture(bm.Gaussian(), k=1)
STRUCTURES = ["full", "tied", "diag", "spherical", "tied_diag", "tied_spherical"]


def four_clouds(apart=7.0):
    truth = np.repeat(np.arange(4), 80)
    return apart * np.column_stack(divmod(truth, 2)) + np.random.default_rng(0).normal(
        size=(320, 2)
    ), truth


@pytest.mark.slow
def test_bic_on_faithful_chooses_what_mclust_does(faithful):
    selection = bm.select(ANY, faithful, covariance=STRUCTURES, criterion="bic")
    assert (selection.best.model.k, selection.best.model.blocks[0].covariance) == (3, "tied")
    assert selection.best.bic == pytest.approx(2 * 1126.3159 + 11 * np.log(272), abs=0.01)
    assert len(selection.table) == 54
    assert "lower bic is better" in repr(selection.table)


@pytest.mark.slow
def test_cross_validation_finds_one_cloud_and_four():
    assert bm.select(ANY, np.random.default_rng(0).normal(size=(320, 2))).best.model.k == 1
    assert bm.select(ANY, four_clouds()[0]).best.model.k == 4


def test_the_held_out_score_sees_only_the_training_folds(faithful):
    rows = Encoded((faithful.to_numpy(),), faithful.index)
    model = bm.Mixture(bm.Gaussian(), k=2)
    folds = folds_of(rows, 5, seed=0)
    scores = pd.concat(
        [bm.em(model, faithful[held == 0]).log_density(faithful[held > 0]) for held in folds]
    )
    row = bm.select(ANY, faithful, k=2).table.iloc[0]
    assert len(scores) == 272
    assert row["cv"] == pytest.approx(scores.sum(), abs=0.02)
    assert row["se"] == pytest.approx(stats.sem(scores, ddof=0) * 272, rel=1e-3)


def test_folds_deal_out_every_repeat_once():
    weights = np.random.default_rng(0).integers(12, size=50).astype(float)
    folds = np.array(folds_of(Encoded((), pd.RangeIndex(50), weights=weights), 5, seed=0))
    np.testing.assert_array_equal(folds.sum(axis=0), weights)
    assert np.ptp(folds.sum(axis=1)) <= 1


@pytest.mark.parametrize("criterion", ["aic", "icl", "loo"])
@pytest.mark.slow
def test_the_other_criteria(criterion):
    x = two_clouds(n=60)[0]
    selection = bm.select(ANY, x, k=[1, 2], criterion=criterion)
    assert selection.best.model.k == 2
    if criterion == "loo":
        held_out = bm.select(ANY, x, k=[1, 2], folds=20).table["cv"]
        np.testing.assert_allclose(selection.table["loo"], held_out, atol=3)
    else:
        assert selection.table[criterion].min() == getattr(selection.best, criterion)


@pytest.mark.slow
def test_loo_leaves_out_one_repeat_of_a_weighted_row():
    counts, repeats, (shape, rate) = np.array([0, 1, 2, 3, 5]), np.array([9, 14, 0, 6, 2]), (2, 1)
    model = bm.Mixture(bm.Poisson(prior=bm.Gamma(shape, rate)), k=1)
    row = bm.select(model, counts, k=[1], criterion="loo", sample_weight=repeats).table.iloc[0]
    others = rate + repeats.sum() - 1
    exact = stats.nbinom.logpmf(counts, shape + repeats @ counts - counts, others / (others + 1))
    assert row["loo"] == pytest.approx(repeats @ exact, abs=0.15)
    each = np.repeat(exact, repeats)
    assert row["se"] == pytest.approx(each.std() * np.sqrt(len(each)), rel=0.03)


@pytest.mark.slow
def test_galaxies_match_richardson_and_green():
    model = bm.Mixture.from_toml("models/galaxies.toml")
    post = bm.gibbs(model, bm.datasets.load("galaxies"))
    published = [0.061, 0.128, 0.182, 0.199, 0.160, 0.109, 0.071, 0.040, 0.023, 0.013]
    found = post.k_probabilities().loc[3:12]
    np.testing.assert_allclose(found, published, atol=0.02)
    np.testing.assert_allclose(found, published, rtol=0.35)
    assert post.diagnose().converged


@pytest.mark.parametrize(
    "model",
    [
        bm.Mixture(bm.Gaussian(), k=bm.UnknownK(12)),
        bm.Mixture(bm.Gaussian(), k=12, weights=bm.StickBreaking(0.1)),
    ],
    ids=["unknown", "sticks"],
)
@pytest.mark.slow
def test_everything_works_when_k_varies(model, tmp_path):
    x, truth = four_clouds(apart=12.0)  # so that every row is nearest its own cloud
    bm.gibbs(model, x, draws=500, thin=10).save(tmp_path / "post.nc")
    post = bm.load(tmp_path / "post.nc")
    assert post.k_probabilities(occupied=True).idxmax() == 4
    assert post.predict_proba().shape == (320, 4)
    assert agreement(post.predict(), truth) == agreement(post.partition()["cluster"], truth) == 1
    assert post.coassignment(0, [1, 100]).round().tolist() == [1, 0]
    summary = post.summary()
    assert "conditional on the most probable number of clusters, 4" in summary.attrs["note"]
    np.testing.assert_allclose(
        summary.filter(like="weights", axis=0)["mean"], [0.25] * 4, atol=0.01
    )
    assert (summary.filter(like="mean", axis=0)["sd"] < 0.3).all()
    assert not any("disagree" in problem for problem in post.diagnose().problems)


@pytest.mark.slow
def test_chains_that_disagree_about_the_number_of_clusters_say_so():
    x, truth = two_clouds(apart=30)
    with pytest.warns(bm.FitWarning, match="disagree"):
        model = bm.Mixture(bm.Gaussian(), k=bm.UnknownK(12))
        post = bm.gibbs(model, x, init=[truth, 0 * truth], warmup=0, draws=10, jumps=False)
    assert "disagree about the number of clusters" in " ".join(post.diagnose().problems)


def test_algorithms_that_need_a_fixed_k_say_so(faithful):
    for algorithm in (bm.em, bm.nuts, bm.select):
        with pytest.raises(bm.ModelError, match="gibbs"):
            algorithm(bm.Mixture(bm.Gaussian(), k=bm.UnknownK()), faithful)


def test_the_table_has_entropy_and_the_smallest_share(faithful):
    found = bm.select(bm.Mixture(bm.Gaussian(), k=1), faithful, k=[1, 3], criterion="aic")
    shares, (one, three) = found.best.predict_proba(), found.table.to_dict("records")
    assert three["entropy"] == pytest.approx(1 - stats.entropy(shares, axis=1, base=3).mean())
    assert three["smallest_share"] == pytest.approx(shares.mean().min())
    assert np.isnan(one["entropy"]) and one["smallest_share"] == 1


@pytest.mark.slow
def test_many_clusters_and_many_classes():
    truth = np.arange(300) % 10
    x = np.random.default_rng(0).normal(12.0 * truth)
    for given in {"k": range(9, 12)}, {"k": range(1, 12), "labels": dict(enumerate(truth[:50]))}:
        assert bm.select(ANY, x, covariance="tied", criterion="icl", **given).best.model.k == 10
