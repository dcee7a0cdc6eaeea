"""`log=` and `zeros=`."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from measurements import customers, log_density
from oracles import agreement
from scipy import stats
from tiers import tiered

import bayesmix as bm

SPEND = {"log": "spend", "zeros": "spend"}
AMOUNTS = bm.Mixture(bm.Gaussian(**SPEND), k=2)
STRUCTURES = ["full", "tied", "diag", "spherical"]


@pytest.fixture(scope="module")
def table():
    return customers(np.random.default_rng(0), missing=0.05)[0]


@pytest.fixture(scope="module")
def amounts(table):
    return bm.em(AMOUNTS, table)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "family", [bm.Gaussian, pytest.param(bm.StudentT, marks=pytest.mark.exhaustive)]
)
@pytest.mark.slow
def test_densities_are_scipys_and_em_never_falls(family, structure, rng):
    frame = customers(rng, zero_chances=(0.9, 0.1), missing=0.05)[0] / [10, 1]
    model = bm.Mixture(family(covariance=structure, **SPEND), k=2)
    for objective in ("mle", "map"):
        fit = bm.em(model, frame, objective=objective, starts=3)
        exact = log_density(fit.params, frame, log=[1], zeros=[1])
        np.testing.assert_allclose(fit.log_density(), exact, rtol=1e-10, atol=1e-12)
        assert fit.converged and fit.log_likelihood == pytest.approx(exact.sum(), rel=1e-10)
        plain = bm.em(model, frame, objective=objective, starts=1, tol=0, max_iter=30).history
        assert (plain["bound"].values[1:] >= plain["objective"].values[:-1] - 1e-8).all()
        assert (plain["bound"] <= plain["objective"] + 1e-8).all()


def test_a_logged_fit_is_the_fit_of_the_logs_with_their_jacobian(rng):
    frame = customers(rng, zero_chances=(0, 0))[0]
    logs = frame.assign(spend=np.log(frame["spend"]))
    ours = bm.em(bm.Mixture(bm.Gaussian(log=["spend"]), k=2), frame)
    by_hand = bm.em(bm.Mixture(bm.Gaussian(), k=2), logs)
    np.testing.assert_allclose(ours._summary(), by_hand._summary(), rtol=1e-5)
    assert ours.bic == pytest.approx(by_hand.bic + 2 * logs["spend"].sum())
    assert "covariance[0, age, log(spend)]" in ours.summary().index


@pytest.mark.slow
def test_criteria_compare_models_with_and_without_logs(rng):
    def bic(x, log):
        return bm.em(bm.Mixture(bm.Gaussian(log=log), k=1), x, objective="mle").bic

    for unit in (1e-6, 1e6):
        skewed, symmetric = unit * rng.lognormal(0, 0.5, 1000), unit * rng.normal(5, 1, 1000)
        assert bic(skewed, True) < bic(skewed, False) and bic(symmetric, False) < bic(
            symmetric, True
        )


def test_zeros_have_their_own_chance_and_count_as_parameters(amounts):
    chances = amounts.params["zero_probability"].sel(zero_column="spend")
    np.testing.assert_allclose(chances, [0.4, 0.1], atol=0.1)
    assert amounts.n_parameters == 13


@pytest.mark.parametrize("method", ["mle", "map", "gibbs"])
@pytest.mark.parametrize("structure", tiered(STRUCTURES[:3], slow=["full"]))
def test_a_large_cluster_of_nothing_but_zeros_converges(structure, method, rng):
    frame, truth = customers(rng, n=1000, zero_chances=(1.0, 0.1))
    model = bm.Mixture(bm.Gaussian(covariance=structure, **SPEND), k=2)
    if method == "gibbs":
        result = bm.gibbs(model, frame, draws=1000, thin=4, jumps=False)
        assert result.diagnose().converged
    else:
        result = bm.em(model, frame, objective=method)
        assert result.converged and len(result.history) < 300
    assert agreement(result.predict(), truth) > 0.95
    guess = result.impute(pd.DataFrame({"age": [25.0, 50], "spend": np.nan}))["spend"]
    assert guess[0] < 2 and guess[1] == pytest.approx(0.9 * np.exp(4 + 0.08), rel=0.1)


@pytest.mark.slow
def test_standard_errors_are_found_through_the_gaps(amounts, table):
    errors = amounts.describe(uncertainty=True)[1].loc["age"]
    assert errors["all"] == pytest.approx(table["age"].sem(ddof=0))
    assert (errors.iloc[:2] > 0).all() and (errors.iloc[:2] < 2 * errors["all"]).all()


def test_simulated_rows_are_in_the_datas_units(amounts):
    rows, params = amounts.simulate(20_000), amounts.params
    weights, zero = params["weights"].values, params["zero_probability"].values[:, 0]
    assert (rows["spend"] == 0).mean() == pytest.approx(weights @ zero, abs=0.01)
    logs = stats.norm(params["mean"].values[:, 1], np.sqrt(params["covariance"].values[:, 1, 1]))
    shares = weights * (1 - zero) / (weights @ (1 - zero))
    values = rows["spend"][rows["spend"] > 0]
    assert stats.kstest(values, lambda x: logs.cdf(np.log(x)[:, None]) @ shares).pvalue > 0.01


def test_imputed_cells_are_means_in_the_datas_units(amounts):
    rows = pd.DataFrame({"age": [38, np.nan, np.nan], "spend": [np.nan, 0, 30]})
    guess, sd = amounts.impute(rows, uncertainty=True)
    spend, age = np.append(0, np.geomspace(0.1, 1e5, 8001)), np.linspace(-20, 100, 2001)
    widths = np.append(1, np.gradient(spend[1:]))
    for row, name, grid, width in [
        (0, "spend", spend, widths),
        (1, "age", age, 1),
        (2, "age", age, 1),
    ]:
        cells = rows.iloc[[row] * len(grid)].assign(**{name: grid})
        mass = width * np.exp(log_density(amounts.params, cells, log=[1], zeros=[1]))
        mean = np.average(grid, weights=mass)
        assert guess.loc[row, name] == pytest.approx(mean, rel=1e-4)
        assert sd.loc[row, name] ** 2 == pytest.approx(
            np.average((grid - mean) ** 2, weights=mass), rel=1e-3
        )
    assert guess["spend"][1:].tolist() == [0, 30]


@pytest.mark.slow
def test_zeros_without_logs_may_lie_among_negative_values(rng):
    x = rng.normal(0.5, 1, 500) * (rng.random(500) > 0.3)
    params = bm.em(bm.Mixture(bm.Gaussian(zeros=True), k=1), x, objective="mle").params
    assert params["zero_probability"].item() == pytest.approx((x == 0).mean())
    assert params["mean"].item() == pytest.approx(x[x != 0].mean())
    assert params["covariance"].item() == pytest.approx(x[x != 0].var())


@pytest.mark.parametrize(
    ("value", "zeros", "remedy"),
    [(0, None, r"zeros=\['spend'\]"), (-2, None, "out of log"), (-2, "spend", "make it NaN")],
)
def test_a_value_with_no_log_is_named(value, zeros, remedy, amounts):
    frame = pd.DataFrame({"age": [1.0, 2, 3], "spend": [4.0, value, 5]}, index=["a", "b", "c"])
    with pytest.raises(bm.DataError, match=f"'spend', row 'b' holds {value}, .*{remedy}"):
        bm.em(bm.Mixture(bm.StudentT(log=True, zeros=zeros), k=1), frame)
    if value < 0:
        with pytest.raises(bm.DataError, match="'spend', row 'b' holds -2"):
            amounts.predict(frame)


def test_the_options_name_columns_of_their_block(table):
    assert bm.Gaussian(log=False, zeros=[]) == bm.Gaussian()
    assert bm.Gaussian(["a", "b"], log=["B", "a"]).log == ("a", "b")
    with pytest.raises(bm.ModelError, match=r"log names 'spnd'.*Did you mean 'spend'"):
        bm.em(bm.Mixture(bm.Gaussian(log="spnd"), k=1), table)
    with pytest.raises(bm.ModelError, match="zeros names 'c', which is not a column of that block"):
        bm.StudentT(["a", "b"], zeros="c")
    with pytest.raises(bm.ModelError, match="True or a list of column names"):
        bm.Gaussian(log=[True, False])


def test_columns_with_nothing_besides_zeros(table):
    model = bm.Mixture(bm.Gaussian(log=["spend", "fee"], zeros=["spend", "fee"]), k=2)
    with pytest.warns(bm.FitWarning, match="Left out column 'fee'"):
        assert bm.em(model, table.assign(fee=0)).model.blocks[0].zeros == ("spend",)
    with pytest.raises(bm.DataError, match=r"'fee' has only one value besides 0.*Bernoulli"):
        bm.em(model, table.assign(fee=5 * (table.index % 2)))


def test_a_start_on_another_scale_is_refused(amounts, table):
    with pytest.raises(bm.ModelError, match="scales, piles"):
        bm.em(bm.Mixture(bm.Gaussian(zeros="spend"), k=2), table, init=amounts)


def test_weights_are_repeated_rows(table, rng):
    repeats = rng.integers(4, size=len(table))
    weighted = bm.em(AMOUNTS, table, sample_weight=repeats, objective="mle")
    repeated = bm.em(AMOUNTS, table.loc[table.index.repeat(repeats)], objective="mle")
    assert weighted.bic == pytest.approx(repeated.bic, rel=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains disagree")  # as they may, over 20 draws
def test_dask_equals_memory_and_a_result_is_saved_whole(table, tmp_path):
    model = bm.Mixture(bm.StudentT(**SPEND), k=2)
    lazy = dd.from_pandas(table, npartitions=3)
    here, there = bm.em(model, table), bm.em(model, lazy)
    assert there.model == here.model
    np.testing.assert_allclose(there._summary(), here._summary(), rtol=1e-6)

    options = {"draws": 20, "warmup": 0, "jumps": False}
    first, whole = (bm.gibbs(model, table, **options | {"draws": n}) for n in (20, 40))
    first.save(tmp_path / "post.nc")
    loaded = bm.load(tmp_path / "post.nc")
    assert loaded.model == first.model and loaded.draws.equals(first.draws)
    continued = bm.gibbs(model, table, init=loaded, **options)
    np.testing.assert_allclose(continued.draws["df"], whole.draws["df"][:, 20:])


def test_toml(amounts, tmp_path):
    for model in amounts.model, bm.Mixture(bm.StudentT(df=3, log=True, zeros=[0]), k=2):
        model.to_toml(tmp_path / "model.toml")
        assert bm.Mixture.from_toml(tmp_path / "model.toml") == model
