"""A row with no cell says nothing, so it is not counted."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayesmix as bm

NOTE = "90 rows with no cell"


@pytest.fixture(scope="module")
def padded(faithful):
    return faithful.reindex(np.random.default_rng(0).permutation(362))


@pytest.mark.parametrize("on_dask", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_fit_is_as_it_would_be_without_them(padded, on_dask, tmp_path):
    model, lazy = bm.Mixture(bm.Gaussian(), k=2), dd.from_pandas(padded, npartitions=3, sort=False)
    fit, right = bm.em(model, lazy if on_dask else padded), bm.em(model, padded.dropna())
    fit.save(tmp_path / "fit.nc")
    for result in fit, bm.load(tmp_path / "fit.nc"):
        assert (result.bic, result.icl) == pytest.approx((right.bic, right.icl))
        pd.testing.assert_frame_equal(result.describe(), right.describe(), rtol=1e-5)
        assert result.model == right.model and NOTE in repr(result)
    pd.testing.assert_frame_equal(right.describe(padded), right.describe())
    np.testing.assert_allclose(fit.predict_proba(padded).loc[300], fit.params["weights"])


@pytest.mark.slow
def test_so_is_a_posterior(padded, post):
    own = bm.gibbs(post.model, padded)
    pd.testing.assert_frame_equal(own.describe(), post.describe(), rtol=0.01)
    assert own.to_arviz()["sample_stats"]["size"].sum("component").max() == 272


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_and_a_table_of_latent_classes(criterion, rng):
    truth = rng.integers(2, size=(300, 1))
    items = pd.DataFrame(np.where(rng.random((300, 5)) < 0.25 + 0.5 * truth, "yes", "no"))
    blank = pd.DataFrame(np.tile(["", None, "NA", " ", np.nan], (90, 1)), index=range(300, 390))
    padded, plain = (
        bm.select(bm.Mixture(bm.Bernoulli(), k=1), own, k=[1, 2], criterion=criterion)
        for own in (pd.concat([items, blank]), items)
    )
    pd.testing.assert_frame_equal(padded.table, plain.table)
    assert NOTE in repr(padded.best)


@pytest.mark.slow
def test_a_column_that_is_left_out_is_no_cell_but_a_known_class_is_something(padded):
    model = bm.Mixture(bm.Gaussian(), k=2)
    with pytest.warns(bm.FitWarning, match="Left out column 'wave'"):
        assert bm.em(model, padded.assign(wave=1.0)).describe().loc["size", "all"] == 272
    labels = {0: "long", 1: "short", 300: "long"}
    assert bm.em(model, padded, labels=labels).describe().loc["size", "all"] == pytest.approx(273)
