"""`Mixture(missing=...)`."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayesmix as bm

CODES = {"score": [-9, -8], "answer": 99}
MODEL = bm.Mixture(bm.Poisson("score"), bm.Bernoulli("answer"), k=2, missing=CODES)


@pytest.fixture(scope="module")
def tables():
    rng, group = np.random.default_rng(0), np.arange(200) % 2
    clean = pd.DataFrame({"score": rng.poisson(2 + 9 * group), "answer": group})
    gaps = rng.random(clean.shape) < 0.1
    coded = clean.mask(gaps, np.column_stack([rng.choice([-9, -8], 200), np.full(200, 99)]))
    return clean.mask(gaps), coded


@pytest.mark.slow
def test_codes_are_gaps_in_a_fit_and_in_its_queries(tables, tmp_path):
    with_gaps, coded = tables
    before = coded.copy()
    bm.em(MODEL, coded).save(tmp_path / "fit.nc")
    fit, plain = bm.load(tmp_path / "fit.nc"), bm.em(replace(MODEL, missing=None), with_gaps)
    assert fit.log_likelihood == plain.log_likelihood and coded.equals(before)
    for query in ("predict_proba", "describe", "impute"):
        pd.testing.assert_frame_equal(getattr(fit, query)(coded), getattr(plain, query)(with_gaps))
    assert fit.predict(coded.astype(str)).equals(plain.predict())


@pytest.mark.slow
def test_and_in_select_and_on_dask(tables):
    with_gaps, coded = tables
    right = pytest.approx(bm.em(replace(MODEL, missing=None), with_gaps).log_likelihood, abs=1e-4)
    assert bm.em(MODEL, dd.from_pandas(coded, npartitions=3)).log_likelihood == right
    best = bm.select(MODEL, coded, k=[1, 2]).best
    assert best.model.missing == MODEL.missing and best.log_likelihood == right


def test_a_model_file_keeps_them(tmp_path):
    MODEL.to_toml(tmp_path / "model.toml")
    assert bm.Mixture.from_toml(tmp_path / "model.toml") == MODEL != replace(MODEL, missing=None)
    assert "missing={'score': [-9, -8], 'answer': [99]}" in repr(MODEL)


def test_mistakes_are_named(tables):
    with pytest.raises(bm.ModelError, match="missing must be a dict by column"):
        replace(MODEL, missing=[99])
    with pytest.raises(bm.DataError, match="Did you mean 'answer'"):
        bm.em(replace(MODEL, missing={"anwser": 99}), tables[0])
