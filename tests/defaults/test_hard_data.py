"""Kinds of data that break mixture software, all with default settings."""

import numpy as np
import pandas as pd
import pytest
from oracles import agreement, two_clouds
from results import estimate, warnings_from
from scipy import optimize, stats
from tiers import tiered

import bayesmix as bm

TRUTH = two_clouds()[1]
STRUCTURES = ["full", "tied", "diag", "spherical", "tied_diag", "tied_spherical"]

methods = pytest.mark.parametrize("method", ["map", "mle", "gibbs"])
with_a_prior = pytest.mark.parametrize("method", ["map", "gibbs"])
structures = pytest.mark.parametrize("structure", STRUCTURES)


@pytest.fixture
def clouds(data_seed):
    return two_clouds(seed=data_seed)[0]


def run(method, data, structure="full", k=2, block=None, **options):
    model = bm.Mixture(block or bm.Gaussian(covariance=structure), k=k)
    if method == "gibbs":
        return bm.gibbs(model, data, draws=200, warmup=100, **options)
    return bm.em(model, data, objective=method, **options)


def finite(result):
    return np.isfinite(result._summary()).all(axis=None) and np.isfinite(result.log_density()).all()


@methods
@structures
@pytest.mark.slow_but_for("map|mle")
def test_origin_and_units(method, structure, clouds):
    plain = run(method, clouds, structure)
    for x, scale, shift in (
        ((clouds + 1e4).astype("f4"), 1, 1e4),
        (clouds + 1.7e9, 1, 1.7e9),
        (clouds * 1e-6, 1e-6, 0),
    ):
        moved = run(method, x, structure)
        assert agreement(moved.predict(), TRUTH) == 1
        np.testing.assert_allclose(
            (estimate(moved, "mean") - shift) / scale, estimate(plain, "mean"), atol=0.02
        )
        np.testing.assert_allclose(
            estimate(moved, "variance") / scale**2, estimate(plain, "variance"), rtol=0.03
        )


@methods
@pytest.mark.parametrize("structure", ["full", "tied", "diag", "tied_diag"])
@pytest.mark.slow_but_for("map|mle")
def test_a_loud_noise_column(method, structure, clouds, rng):
    x = np.column_stack([clouds[:, 0], 1000 * rng.normal(size=400)])
    assert agreement(run(method, x, structure).predict(), TRUTH) > 0.98


@methods
@structures
@pytest.mark.slow_but_for("map|mle")
def test_the_default_prior_does_not_swamp_distant_clouds(method, structure, data_seed):
    for apart in (100, 1e6, 1e9):
        result = run(method, two_clouds(apart, seed=data_seed)[0], structure)
        np.testing.assert_allclose(estimate(result, "variance"), 1, atol=0.25)


def test_one_very_tight_cluster_keeps_its_digits(clouds, rng):
    x = clouds.copy()
    x[-60:] = 20 + 1e-7 * rng.normal(size=(60, 2))
    fit = run("mle", x[np.r_[:200, -60:0]])
    np.testing.assert_allclose(estimate(fit, "variance")[1], x[-60:].var(axis=0), rtol=1e-6)


def parallel_clouds(seed):
    x = np.random.default_rng(seed).normal(size=(400, 2)) * [10, 0.3] + np.outer(TRUTH, [0, 3])
    return x @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2)


@methods
@pytest.mark.parametrize("structure", ["full", "tied"])
@pytest.mark.slow_but_for("map|mle|full")
def test_long_thin_clouds(method, structure, data_seed):
    for seed in range(3 * data_seed, 3 * data_seed + 3):
        assert (
            agreement(run(method, parallel_clouds(seed), structure, seed=seed).predict(), TRUTH)
            == 1
        )


@pytest.mark.slow
def test_bic_finds_two_long_thin_clouds(data_seed):
    assert (
        bm.select(
            bm.Mixture(bm.Gaussian(), k=1), parallel_clouds(data_seed), criterion="bic"
        ).best.model.k
        == 2
    )


@pytest.mark.slow
def test_slow_progress_is_not_taken_for_an_optimum(rng):
    x = np.concatenate([rng.normal(0, 1, 4000), rng.normal(2, 1, 1000)])

    def loss(v):
        return -np.log(
            v[0] * stats.norm.pdf(x, v[1], v[2]) + (1 - v[0]) * stats.norm.pdf(x, v[3], v[4])
        ).sum()

    best = optimize.minimize(
        loss, [0.8, 0, 1, 2, 1], method="Nelder-Mead", options={"maxfev": 3000}
    )
    fit = run("mle", x)
    assert fit.converged
    assert fit.log_likelihood > -best.fun - 0.05


@pytest.mark.parametrize("criterion", ["cv", "bic"])
@pytest.mark.slow
def test_collapse_onto_rounded_values_cannot_win(criterion, rng):
    x = rng.normal(0, 1.5, 1000).round()
    selection = bm.select(bm.Mixture(bm.Gaussian(), k=1), x, criterion=criterion)
    assert selection.best.model.k == 1
    assert not selection.table.query("chosen")["collapsed"].item()


@pytest.mark.slow
def test_a_value_that_rounding_repeats_is_not_taken_for_a_pile():
    x = np.random.default_rng([2, 1]).normal(0, 1.5, 1000).round()
    model = bm.Mixture(bm.Gaussian(), k=1)
    selection, said = warnings_from(lambda: bm.select(model, x, criterion="bic"))
    assert selection.table.set_index("k").loc[2, "collapsed"]
    assert selection.best.model.k == 1 and not said


@with_a_prior
@pytest.mark.slow_but_for("map")
def test_a_collapse_that_no_start_avoids_is_flagged(method, rng):
    x = np.concatenate([np.zeros(300), rng.normal(9, 1.5, 100).round()])
    assert "collapsed onto repeated values" in warnings_from(lambda: run(method, x))[1]
    with pytest.warns(bm.FitWarning, match="k=1 is a fallback"):
        table = bm.select(bm.Mixture(bm.Gaussian(), k=1), x, criterion="bic").table
    assert table["collapsed"].any()
    assert table.query("chosen")["k"].tolist() == [1]


SINGULAR = {
    "'a', 'b', 'sum' are collinear": lambda x, _: {
        "a": x[:, 0],
        "b": x[:, 1],
        "sum": x.sum(axis=1),
    },
    "20 rows for 50 columns": lambda _, rng: rng.normal(size=(20, 50)),
}


@with_a_prior
@pytest.mark.parametrize("cause", SINGULAR)
@pytest.mark.slow
def test_a_singular_likelihood(method, cause, clouds, rng):
    data = SINGULAR[cause](clouds, rng)
    result, said = warnings_from(lambda: run(method, data))
    assert cause in said
    assert finite(result)
    with pytest.raises(bm.DataError, match=f"{cause}.*MAP"):
        run("mle", data)


@methods
@pytest.mark.parametrize("structure", ["full", "spherical"])
@pytest.mark.parametrize("value", [7, np.nan])
@pytest.mark.slow_but_for("map|mle")
def test_a_constant_or_empty_column(method, structure, value, clouds):
    frame = pd.DataFrame(clouds, columns=["a", "b"]).assign(dull=value)
    with pytest.warns(bm.FitWarning, match="'dull'"):
        result = run(method, frame, structure)
    assert agreement(result.predict(frame.to_numpy()), TRUTH) == 1


@pytest.mark.parametrize(
    ("method", "structure"),
    [("map", structure) for structure in STRUCTURES]
    + [
        pytest.param("gibbs", *own.values, marks=own.marks)
        for own in tiered(STRUCTURES, slow=["full", "tied"])
    ],
)
def test_one_wild_value(method, structure, clouds):
    frame = pd.DataFrame(clouds, columns=["a", "b"], index=range(1000, 1400))
    frame.loc[1017, "b"] = 999_999_999
    result, said = warnings_from(lambda: run(method, frame, structure))
    assert "Column 'b', row 1017" in said
    assert finite(result)


@with_a_prior
@pytest.mark.slow
def test_more_components_than_the_data_supports(method, rng):
    repeated = np.repeat([[0.0, 1], [3, 2]], 20, axis=0)
    bits = rng.integers(2, size=(200, 3))
    assert "can't support k=5" in warnings_from(lambda: run(method, repeated, "diag", k=5))[1]
    assert (
        "can't support k=8"
        in warnings_from(lambda: run(method, bits, k=8, block=bm.Bernoulli()))[1]
    )


@pytest.mark.parametrize("method", ["map", "mle"])
@structures
def test_frequencies_are_repeated_rows(method, structure, clouds, rng):
    repeats = rng.integers(4, size=400)
    x = np.where((repeats == 0)[:, None], 1e12, clouds)  # a row that doesn't count can't do harm
    weighted = run(method, x, structure, sample_weight=repeats)
    repeated = run(method, np.repeat(x, repeats, axis=0), structure)
    assert weighted.bic == pytest.approx(repeated.bic, rel=1e-9)
    # The objective can't see a parameter's eighth digit, so plain steps take both to the optimum.
    further = {"tol": 0, "max_iter": 20}
    weighted = run(method, x, structure, sample_weight=repeats, init=weighted, **further)
    repeated = run(method, np.repeat(x, repeats, axis=0), structure, init=repeated, **further)
    np.testing.assert_allclose(weighted._summary(), repeated._summary(), rtol=1e-9)


@pytest.mark.slow
def test_frequencies_with_drawn_cells_are_repeated_rows(clouds, rng):
    x = np.where(np.arange(800).reshape(400, 2) % 6 == 0, np.nan, clouds)[::10]
    repeats = rng.integers(9, size=len(x))
    model = bm.Mixture(bm.Gaussian(), k=2)
    weighted = bm.gibbs(model, x, sample_weight=repeats).summary()
    repeated = bm.gibbs(model, np.repeat(x, repeats, axis=0)).summary()
    assert (abs(weighted["mean"] - repeated["mean"]) < 0.15 * repeated["sd"]).all()
    np.testing.assert_allclose(weighted["sd"], repeated["sd"], rtol=0.1)
    with pytest.raises(bm.DataError, match=r"0\.5 in row 0.*whole numbers"):
        bm.gibbs(model, x, sample_weight=np.full(len(x), 0.5))


@methods
@structures
@pytest.mark.slow
def test_missing_cells(method, structure, clouds, rng):
    x = np.where(rng.random(clouds.shape) < 0.1, np.nan, clouds)
    x[5] = np.nan
    result, seen = run(method, x, structure), ~np.isnan(x).all(axis=1)
    assert agreement(result.predict()[seen], TRUTH[seen]) > 0.99
    np.testing.assert_allclose(result.predict_proba().loc[5], estimate(result, "weights"))


@pytest.mark.slow
def test_levels_as_text_or_as_any_codes(rng):
    z = rng.integers(3, size=600)
    codes = pd.DataFrame(
        {
            f"c{n}": np.where(rng.random(600) < 0.7, z % n, rng.integers(n, size=600))
            for n in (2, 3, 5)
        }
    )
    fits = [
        run("map", x, k=3, block=bm.Categorical())
        for x in (codes, 7.5 * codes - 3, codes.map("abcde".__getitem__))
    ]
    assert [fit.n_parameters for fit in fits] == [23] * 3
    assert [fit.log_likelihood for fit in fits] == pytest.approx([fits[0].log_likelihood] * 3)
    with pytest.raises(bm.DataError, match=r"'c3', row 0 holds 'z'"):
        fits[2].predict(pd.DataFrame({"c2": ["a"], "c3": ["z"], "c5": ["a"]}))


@with_a_prior
@pytest.mark.parametrize(
    ("block", "bad"),
    [(bm.Exponential(), -1), (bm.Poisson(), 1.5), (bm.Poisson(), np.inf), (bm.Gaussian(), -np.inf)],
)
def test_cells_outside_the_support(method, block, bad):
    frame = pd.DataFrame({"x": [0, 2, bad, 3.0]}, index=list("pqrs"))
    with pytest.raises(bm.DataError, match=r"'x', row 'r'"):
        run(method, frame, block=block)


@with_a_prior
@pytest.mark.parametrize("block", [bm.Exponential(), bm.Poisson()])
@pytest.mark.slow
def test_zero_is_in_the_support(method, block, clouds, rng):
    x = rng.poisson(np.where(TRUTH, 40, 2)[:, None], clouds.shape)
    assert (x == 0).any()
    assert finite(run(method, x, block=block))


def test_columns_at_prediction_are_matched_by_name(fit, post, faithful):
    for result in (fit, post):
        turned = faithful[["waiting", "eruptions"]].assign(other="text")
        pd.testing.assert_frame_equal(result.predict_proba(turned), result.predict_proba())
        with pytest.raises(bm.DataError, match="'waiting'"):
            result.predict(faithful[["eruptions"]])


def test_label_switching_between_chains(fit, post, faithful):
    labels = fit.predict().to_numpy()
    swapped = bm.gibbs(post.model, faithful, init=[labels, 1 - labels, labels, 1 - labels])
    assert np.ptp(swapped._checkpoint.params.blocks[0]["mean"][:, 0, 0]) > 2  # they were swapped
    assert swapped.diagnose().table["r_hat"].max() < 1.01
    assert (
        abs(swapped.summary()["mean"] - post.summary()["mean"]) < 0.1 * post.summary()["sd"]
    ).all()


def test_simulated_rows_come_in_random_order(fit, post, faithful):
    for result in (fit, post):
        rows = result.simulate(4000, seed=1)
        assert rows.equals(result.simulate(4000, seed=1))
        assert not rows.equals(result.simulate(4000, seed=2))
        assert abs(rows["eruptions"].autocorr()) < 0.05
        np.testing.assert_allclose(rows.cov(), faithful.cov(), rtol=0.06)
