from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from measurements import customers

import bayesmix as bm
from bayesmix._errors import ignoring


@pytest.fixture(scope="module")
def penguins():
    return bm.datasets.load("penguins")


@pytest.fixture(scope="module")
def mixed(penguins):
    return bm.em(bm.Mixture.from_toml("models/penguins.toml"), penguins)


def test_modelled_columns_are_averaged_by_probability(mixed, penguins):
    table, shares = mixed.describe(), mixed.predict_proba()
    assert table.columns.tolist() == [0, 1, 2, "all"]
    np.testing.assert_allclose(table.loc["size"], [*shares.sum(), 344])
    mass, on_dream = penguins["body_mass_g"].dropna(), penguins["island"] == "Dream"
    for label, cells in ("body_mass_g", mass), ("island=Dream", on_dream):
        means = [np.average(cells, weights=shares[j][cells.index]) for j in range(3)]
        np.testing.assert_allclose(table.loc[label], [*means, cells.mean()])
    assert table.index[0] == "size" and table.index[-1] == "sex=male"


def test_further_columns_come_with_the_rows_or_alone(mixed, penguins):
    whole = mixed.describe(penguins.assign(id=range(344), note="none"))
    assert set(whole.index) - set(mixed.describe().index) == {
        *(f"species={name}" for name in penguins["species"]),
        *(f"year={year}" for year in penguins["year"]),
    }
    alone = mixed.describe(penguins[["species"]].sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(alone, whole.loc[alone.index])
    with pytest.raises(bm.DataError, match=r"matched by label\. No row is labelled 999"):
        mixed.describe(pd.DataFrame({"y": [1.5]}, index=[999]))


def overlapping(rng, n):
    truth = rng.integers(2, size=n)
    x = rng.normal(size=(n, 2)) + 1.5 * truth[:, None]
    return pd.DataFrame(x, columns=["a", "b"]).assign(y=rng.normal(50 + 10 * truth, 5)), truth


@pytest.mark.slow
def test_an_outcome_is_not_shrunk_by_uncertain_membership(rng):
    frame, _ = overlapping(rng, 3000)
    model = bm.Mixture(bm.Gaussian(["a", "b"], covariance="tied"), k=2)
    post = bm.gibbs(model, frame, draws=500, thin=4, jumps=False)
    values, errors = (own.loc["y"] for own in post.describe(frame, uncertainty=True))
    error = np.hypot(errors[0], errors[1])
    assert values[1] - values[0] == pytest.approx(10, abs=3 * error) and error < 0.6
    assert frame["y"].groupby(post.predict()).mean().diff()[1] < 8


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_tables(rng):
    model = bm.Mixture(bm.Gaussian(["a", "b"], covariance="tied"), k=2)
    fit = bm.em(model, overlapping(rng, 20_000)[0])
    described = [fit.describe(overlapping(rng, 500)[0], uncertainty=True) for _ in range(100)]
    for label in ("y", "a"):
        values, errors = (np.array([own[n].loc[label] for own in described]) for n in (0, 1))
        np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.25)


@pytest.fixture(scope="module")
def weighted(faithful, fit):
    return bm.em(fit.model, faithful, sample_weight=np.arange(272) % 3)


def test_weights_count_as_repeats(weighted, faithful, fit):
    repeated = bm.em(fit.model, faithful.loc[faithful.index.repeat(np.arange(272) % 3)])
    for data in None, faithful:
        described = weighted.describe(data, uncertainty=True), repeated.describe(uncertainty=True)
        np.testing.assert_allclose(*described, rtol=1e-4)


def test_the_training_rows_keep_their_weights_in_any_order(weighted, faithful):
    shuffled = faithful.sample(frac=1, random_state=0)
    for same in shuffled, shuffled.reset_index(drop=True), shuffled[["waiting"]]:
        pd.testing.assert_frame_equal(weighted.describe(same), weighted.describe())
    assert weighted.describe(faithful.iloc[[2, 5, 3]]).loc["size", "all"] == 4
    with pytest.warns(bm.FitWarning, match="each counts once"):
        assert weighted.describe(faithful + 0.01).loc["size", "all"] == 272


def test_new_rows_that_lack_a_column_are_not_taken_for_the_training_rows(fit, faithful):
    new = faithful[["waiting"]].iloc[:50] + 7
    with pytest.raises(bm.DataError, match=r"lacks the model's column 'eruptions'.*as NaN"):
        fit.describe(new)
    table = fit.describe(new.assign(eruptions=np.nan))
    assert table.loc["waiting", "all"] == pytest.approx(new["waiting"].mean())


@pytest.mark.parametrize("seed", range(6))
def test_a_further_columns_means_are_possible_ones(seed):
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], 200)
    frame = pd.DataFrame(rng.normal(size=(400, 2)) + [2.5, 0] * truth[:, None], columns=["a", "b"])
    y = rng.lognormal(np.where(truth, 7, 3), 1.2)
    fit = bm.em(bm.Mixture(bm.Gaussian(covariance="tied"), k=2), frame)
    for sign in 1, -1:
        means = sign * fit.describe(frame.assign(y=sign * y)).loc["y", [0, 1]]
        assert np.sort(y)[:100].mean() < means[0] < means[1] < np.sort(y)[-100:].mean()


@pytest.mark.parametrize(
    ("n", "algorithm"),
    [
        (300, bm.em),
        pytest.param(12_000, bm.em, marks=pytest.mark.slow),
        pytest.param(300, bm.gibbs, marks=pytest.mark.slow),
    ],
)
def test_a_result_from_dask_is_described_as_one_from_memory(n, algorithm, rng, tmp_path):
    frame = customers(rng, n, df=4, missing=0.02)[0].dropna(how="all")
    model = bm.Mixture(bm.StudentT(log="spend", zeros="spend", covariance="diag"), k=2)
    options = {} if algorithm is bm.em else {"draws": 100, "warmup": 50, "chains": 1}
    with ignoring(bm.FitWarning):
        lazy = algorithm(model, dd.from_pandas(frame, npartitions=3), **options)
    lazy.save(tmp_path / "lazy.nc")
    for result in lazy, bm.load(tmp_path / "lazy.nc"):
        pd.testing.assert_frame_equal(result.describe(), lazy.describe(frame), rtol=1e-9)
    with pytest.raises(bm.DataError, match="doesn't hold the data"):
        lazy.describe(uncertainty=True)


def test_an_earlier_releases_result_from_dask_is_described_by_its_model(rng):
    frame = customers(rng, 300, df=2)[0]
    with ignoring(bm.FitWarning):
        fit = bm.em(
            bm.Mixture(bm.StudentT(log="spend", zeros="spend", covariance="diag"), k=2), frame
        )
    table = replace(fit, _data=None).describe()
    medians = frame["spend"].groupby(fit.predict()).median()
    assert (table.loc["spend", [0, 1]] / medians).between(0.5, 2).all()
    np.testing.assert_allclose(table.loc["size"], fit.describe().loc["size"], rtol=0.01)
