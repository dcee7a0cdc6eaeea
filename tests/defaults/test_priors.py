"""Default priors stay out of the way, and any prior that does not is reported."""

import re

import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE, agreement
from results import estimate, warnings_from
from sklearn.metrics import adjusted_rand_score as ari
from tiers import tiered

import bayesmix as bm
from bayesmix._engine.opening import open_source

slow = pytest.mark.slow
methods = pytest.mark.parametrize("method", ["map", pytest.param("gibbs", marks=slow)])
matrix_or_not = pytest.mark.parametrize("structure", ["full", "diag"])


def run(method, data, k, block=None, **options):
    model = bm.Mixture(block or bm.Gaussian(), k=k)
    if method == "gibbs":
        return bm.gibbs(model, data, **options)
    return bm.em(model, data, objective=method, **options)


def groups(rng, means, sds, sizes):
    truth = np.repeat(np.arange(len(means)), sizes)
    means, sds = (np.reshape(own, (len(means), -1)) for own in (means, sds))
    return rng.normal(means[truth], sds[truth]), truth


def assert_sds_are_the_groups(result, x, truth, within):
    components = [np.bincount(result.predict()[truth == j]).argmax() for j in np.unique(truth)]
    own = [x[truth == j].std(axis=0) for j in np.unique(truth)]
    np.testing.assert_allclose(np.sqrt(estimate(result, "variance"))[components], own, rtol=within)


def test_ordinary_clusters_are_not_inflated(fit, post, faithful):
    plain = np.sqrt(estimate(run("mle", faithful, 2), "variance"))
    for result in (fit, post):
        np.testing.assert_allclose(np.sqrt(estimate(result, "variance")), plain, rtol=0.05)


WIDTHS = {
    "tight beside wide": ([0, 10], [0.01, 5], 300),
    "three widths": ([0, 100, 10_000], [0.1, 10, 1000], 300),
    "tight, rare and far": ([[0, 0], [1e5, -3e4]], [[1, 1], [1e-4, 1e-4]], [3000, 40]),
    "wide and rare": ([[0, 0], [5000, 0]], [[1, 1], [300, 300]], [3000, 60]),
    "tight in one column": ([[0] * 6, [9] * 6], [[1] * 6, [1e-3] + [1] * 5], 200),
}


@methods
@pytest.mark.parametrize("structure", tiered(["full", "diag"], quick=["full"]))
@pytest.mark.parametrize("case", WIDTHS)
@pytest.mark.slow_but_for("wid|far")
def test_no_cluster_notices_the_prior(case, structure, method, rng):
    x, truth = groups(rng, *WIDTHS[case])
    result = run(method, x, truth.max() + 1, bm.Gaussian(covariance=structure))
    assert_sds_are_the_groups(result, x, truth, within=0.1)


@pytest.mark.parametrize("thinness", [1e-3, 1e-5])
@pytest.mark.parametrize("seed", [1, 5, 7])
@slow
def test_the_shape_is_thin_where_one_of_several_rough_groups_is(seed, thinness):
    """On these seeds the wide cluster is cut into slices, which outnumber the thin one."""
    sds = [[1] * 6, [thinness] + [1] * 5]
    x, truth = groups(np.random.default_rng([seed, 1]), [[0] * 6, [9] * 6], sds, 200)
    assert_sds_are_the_groups(run("map", x, 2), x, truth, within=0.1)


@methods
@slow
def test_peaks_over_decades(method, rng):
    means = 100 * 3.0 ** np.arange(8)
    x, truth = groups(rng, means, 0.04 * means, 300)
    assert ari(run(method, x, 8).predict(), truth) == 1


@slow
@methods
def test_wide_and_easy(method, rng):
    x, truth = groups(rng, rng.normal(0, 0.8, (3, 50)), np.ones(3), 200)
    assert ari(run(method, x, 3).predict(), truth) > 0.95


@slow
def test_few_rows_for_the_columns_borrow_strength(rng):
    truth = np.repeat(np.arange(3), 40)
    mixing = np.eye(13) + rng.normal(0, 0.25, (13, 13))
    x = (rng.normal(0, 1.3, (3, 13))[truth] + rng.normal(size=(120, 13))) @ mixing
    fit, tied = run("map", x, 3), run("map", x, 3, bm.Gaussian(covariance="tied"))
    assert fit.model.blocks[0].prior.df > 14
    assert ari(fit.predict(), truth) > ari(tied.predict(), truth) - 0.05  # which is the true model


@slow
def test_select_finds_the_wines(data_seed):
    """Forina and others; Aeberhard and Forina 1991, UCI repository (CC BY 4.0)."""
    wine = pd.read_csv(REFERENCE / "wine.csv")
    cultivar = wine.pop("cultivar")
    best = bm.select(bm.Mixture(bm.Gaussian(), k=1), wine, seed=data_seed).best
    assert best.model.k > 1 and ari(best.predict(), cultivar) > 0.4


def test_plentiful_rows_borrow_nothing(fit):
    assert fit.model.blocks[0].prior.df == 3


@methods
def test_rare_rates(method, rng):
    waits = np.append(rng.exponential(0.001, 90), rng.exponential(10, 2910))
    counts = np.append(rng.poisson(300, 20), rng.poisson(2, 3000))
    for x, block, within in ((waits, bm.Exponential(), 0.2), (counts, bm.Poisson(), 0.02)):
        found, plain = (estimate(run(m, x, 2, block), "rate") for m in (method, "mle"))
        np.testing.assert_allclose(found, plain, rtol=within)


@methods
def test_rating_scales_as_numbers(method, rng):
    x, truth = groups(rng, np.outer([1.5, 3, 4.8], np.ones(4)), np.full(3, 0.6), 200)
    result, said = warnings_from(lambda: run(method, x.round().clip(1, 5), 3))
    assert ari(result.predict(), truth) > 0.85
    assert "too few distinct values" in said and "Categorical" in said


@matrix_or_not
@pytest.mark.slow_but_for("diag")
def test_the_prior_ignores_units_order_and_k(structure, rng):
    x, _ = groups(rng, [[0, 0, 0], [8, 3, 0]], [[1, 2, 1], [0.3, 1, 1]], 800)
    unit, block = np.array([1e-6, 1, 1e4]), bm.Gaussian(covariance=structure)
    plain = run("map", x, 2, block).model.blocks[0].prior
    other = run("map", rng.permutation(x) * unit + 5, 1, block, seed=3).model.blocks[0].prior
    np.testing.assert_allclose((np.array(other.loc) - 5) / unit, plain.loc, atol=1e-6)
    np.testing.assert_allclose(other.resolution / unit, plain.resolution, rtol=0.01)
    assert (other.kappa, other.factor.rate) == pytest.approx((plain.kappa, plain.factor.rate))
    if structure == "full":
        np.testing.assert_allclose(other.scale * np.outer(unit, unit), plain.scale, rtol=1e-5)
    else:
        np.testing.assert_allclose(other.rate / unit**2, plain.rate, rtol=1e-5)


def test_toml_holds_the_whole_prior(fit, faithful, tmp_path):
    fit.model.to_toml(tmp_path / "model.toml")
    assert {"factor", "resolution"} <= set(
        re.findall(r"\w+", (tmp_path / "model.toml").read_text())
    )
    assert bm.Mixture.from_toml(tmp_path / "model.toml") == fit.model


@pytest.mark.parametrize("method", ["map", "gibbs", pytest.param("nuts", marks=slow)])
def test_a_prior_that_supplies_the_spread_is_reported(method, rng):
    x, _ = groups(rng, [[0, 0], [10, 10]], [[0.01, 1], [1, 1]], 300)
    model = bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(5, 0.001, 4, 0.25)), k=2)
    length = {} if method == "map" else {"draws": 50, "warmup": 100}
    algorithm = {"map": bm.em, "gibbs": bm.gibbs, "nuts": bm.nuts}[method]
    _, said = warnings_from(
        lambda: algorithm(model, {"tight": x[:, 0], "usual": x[:, 1]}, **length)
    )
    assert re.search(r"prior supplies much .* column 'tight': .* up to 1\d\.\d times", said)


def test_a_prior_that_supplies_a_waiting_time_is_reported(rng):
    waits = np.append(rng.exponential(0.001, 90), rng.exponential(10, 910))
    with pytest.warns(bm.FitWarning, match="prior supplies much"):
        run("map", waits, 2, bm.Exponential(prior=bm.Gamma(1.5, 0.3)))


def unlike_groups(rng):
    """A large tight group, and two small ones that are skewed, each in its own columns."""
    usual = rng.normal([110, 9, 1.7, 1.3, 2.5], [8, 2, 0.5, 0.5, 2], (150, 5))
    high = rng.normal([95, 18, 0, 1, 0], [19, 4, 1, 0.4, 0.3], (35, 5))
    low = rng.normal([122, 3.6, 1, 0, 0], [11, 1.8, 0.5, 1, 1], (30, 5))
    high[:, 2], low[:, 3:] = rng.gamma(4, 1, 35), rng.gamma(1.3, [10, 13], (30, 2))
    return np.vstack([usual, high, low]).round(1), np.repeat([0, 1, 2], [150, 35, 30])


@pytest.mark.parametrize("seed", range(8))
def test_groups_of_unlike_shapes_borrow_next_to_nothing(seed):
    x = unlike_groups(np.random.default_rng(seed))[0]
    source = open_source(bm.Mixture(bm.Gaussian(), k=3), x, None, None, False)
    assert source.binding.model.blocks[0].prior.df <= 12


@pytest.mark.slow
def test_so_their_number_is_found(rng):
    x, truth = unlike_groups(rng)
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=bm.UnknownK()), x)
    assert post.diagnose().converged and post.k_probabilities(occupied=True).idxmax() == 3
    assert agreement(post.partition()["cluster"], truth) > 0.9


@pytest.mark.filterwarnings("error::RuntimeWarning")
@matrix_or_not
@pytest.mark.parametrize("tiny", [1e-160, 1e-310])
def test_probabilities_that_all_but_underflow_count_as_zeros(tiny, structure, rng):
    truth = np.arange(300) % 2
    exact = pd.DataFrame({"x": rng.normal(3 * truth), "p": truth.astype(float)})
    nearly = exact.assign(p=np.where(truth, 1, tiny * rng.random(300)))
    model = bm.Mixture(bm.Gaussian(covariance=structure), k=2)
    one, other = (warnings_from(lambda t=t: bm.em(model, t))[0] for t in (exact, nearly))
    assert other.log_likelihood == pytest.approx(one.log_likelihood)
    np.testing.assert_allclose(other.predict_proba(), one.predict_proba(), atol=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("block", [bm.Exponential(["p"]), bm.Gaussian(["p"], piles={"p": 1})])
def test_they_are_told_apart_from_the_ones(block, rng):
    truth = np.arange(300) % 2
    table = pd.DataFrame({"p": np.where(truth, 1, 1e-200 * rng.random(300))})
    table["x"] = rng.normal(3 * truth)
    fit = warnings_from(lambda: bm.em(bm.Mixture(block, bm.Gaussian(["x"]), k=2), table))[0]
    assert ari(truth, fit.predict()) == 1
