import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayesmix as bm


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


def test_an_outcome_is_not_shrunk_by_uncertain_membership(rng):
    frame, _ = overlapping(rng, 3000)
    model = bm.Mixture(bm.Gaussian(["a", "b"], covariance="tied"), k=2)
    post = bm.gibbs(model, frame, draws=500, thin=4, jumps=False)
    values, errors = (own.loc["y"] for own in post.describe(frame, uncertainty=True))
    error = np.hypot(errors[0], errors[1])
    assert values[1] - values[0] == pytest.approx(10, abs=3 * error) and error < 0.6
    assert frame["y"].groupby(post.predict()).mean().diff()[1] < 8


def test_standard_errors_match_the_spread_over_tables(rng):
    model = bm.Mixture(bm.Gaussian(["a", "b"], covariance="tied"), k=2)
    fit = bm.em(model, overlapping(rng, 20_000)[0])
    described = [fit.describe(overlapping(rng, 500)[0], uncertainty=True) for _ in range(100)]
    for label in ("y", "a"):
        values, errors = (np.array([own[n].loc[label] for own in described]) for n in (0, 1))
        np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.25)


def test_weights_count_and_a_result_without_rows_describes_its_model(faithful, fit):
    repeats = np.arange(272) % 3
    weighted = bm.em(fit.model, faithful, sample_weight=repeats)
    repeated = bm.em(fit.model, faithful.loc[faithful.index.repeat(repeats)])
    for table in weighted.describe(), weighted.describe(faithful):
        np.testing.assert_allclose(table, repeated.describe(), rtol=1e-5)
    lazy = bm.em(fit.model, dd.from_pandas(faithful, npartitions=2))
    pd.testing.assert_frame_equal(lazy.describe(), fit.describe(), rtol=0.005, check_like=True)
    with pytest.raises(bm.DataError, match="doesn't hold the data"):
        lazy.describe(uncertainty=True)
