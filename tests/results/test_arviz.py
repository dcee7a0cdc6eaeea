"""What ArviZ is given, by `to_arviz` and through `to_numpyro`."""

from dataclasses import replace
from pathlib import Path

import arviz as az
import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats

import bayesmix as bm

SAVED = Path(__file__).parents[1] / "promises" / "release_2" / "files"
TWO = bm.Mixture(bm.Gaussian(), k=2)


@pytest.fixture(scope="module")
def short(post):
    return post._thinned(40)


def with_rows(post, **changes):
    return replace(post, _data=replace(post._data, **changes))


def test_groups_that_are_too_large_are_named_with_their_remedy(short):
    large = with_rows(short, weights=np.full(272, 1000.0))
    with pytest.warns(bm.FitWarning, match="log_likelihood=True or posterior_predictive=True"):
        assert "log_likelihood" not in large.to_arviz()
    with pytest.warns(bm.FitWarning, match=r"log_likelihood \(87 MB, for az.loo\), as"):
        large.to_arviz(posterior_predictive=False)
    assert "log_likelihood" not in large.to_arviz(log_likelihood=False)


def test_predictive_draws_alone_may_be_too_large(short, monkeypatch):
    monkeypatch.setattr("bayesmix._analysis.arviz_groups._UNASKED", 40 * 272)
    with pytest.warns(bm.FitWarning, match="left out posterior_predictive"):
        assert "log_likelihood" in short.to_arviz()
    assert "posterior_predictive" in short.to_arviz(posterior_predictive=True)


def test_a_result_without_data_says_why_it_has_no_likelihood(short):
    bare = replace(short, _data=None)
    with pytest.warns(bm.FitWarning, match="holds no data"):
        bare.to_arviz()
    bare.to_arviz(log_likelihood=False)


@pytest.mark.filterwarnings("ignore:Estimated shape")  # ten rows and sixty draws
@pytest.mark.parametrize("name", ["unknown-k", "stick-breaking"])
def test_absent_components_have_no_parameters(name):
    post = bm.load(SAVED / f"{name}.nc")
    data = post.to_arviz()
    present = data["sample_stats"]["size"].values > 0
    assert not present.all()
    for variable in ("mean", "covariance", "rate"):
        given = data["posterior"][variable].values
        assert np.isnan(given[~present]).all()
        np.testing.assert_array_equal(given[present], post.draws[variable].values[present])
    np.testing.assert_array_equal(data["posterior"]["weights"], post.draws["weights"])
    means = az.summary(data, var_names=["mean"], kind="stats")["mean"].astype(float)
    assert means.notna().tolist() == present.all(axis=(0, 1)).tolist()
    assert np.isfinite(az.loo(data, pointwise=True).pareto_k).any()


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (["draw", "draw_"], ["draw__", "draw_"]),
        (["row_", "row"], ["row_", "row__"]),
        (["a/b", "a\N{DIVISION SLASH}b"], ["a\N{DIVISION SLASH}b", "a\N{DIVISION SLASH}b_"]),
        ([1, "1"], ["1", "1_"]),
        (["", "x"], ["_", "x"]),
    ],
)
def test_every_column_has_a_name_of_its_own(faithful, columns, names):
    data = bm.gibbs(TWO, faithful.set_axis(columns, axis=1), draws=20, warmup=20).to_arviz()
    for group in ("observed_data", "posterior_predictive"):
        assert list(data[group].data_vars) == names
    np.testing.assert_array_equal([data["observed_data"][name] for name in names], faithful.T)
    assert len(az.summary(data, var_names=["mean"], kind="stats")) == 4


def test_a_row_with_no_cell_is_no_observation(short):
    cells = short._data.blocks[0].copy()
    cells[5] = np.nan
    data = with_rows(short, blocks=(cells,)).to_arviz()
    assert data["log_likelihood"]["row"].values.tolist() == [*range(5), *range(6, 272)]


COUNTS = pd.DataFrame({"a": [0, 1, None, 9, None, 7, None], "b": [1, 0, 2, 8, None, 5, None]})
PARAMS = {"weights": np.array([0.3, 0.7]), "rate": np.array([[1.0, 2.0], [8.0, 6.0]])}


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")  # of so few rows
@pytest.mark.parametrize(
    ("weights", "rows", "times"),
    [
        (None, [0, 1, 2, 3, 5, 6], 1),
        ([2, 0, 1, 3, 2, 1, 1], [0, 0, 2, 3, 3, 3, 5, 6], 1),
        ([2.5, 0, 1, 3, 2, 1, 1], [0, 2, 3, 5, 6], [2.5, 1, 3, 1, 1]),
        ([1e9, 0, 1, 3, 2, 1, 1], [0, 2, 3, 5, 6], [1e9, 1, 3, 1, 1]),
    ],
    ids=["plain", "frequencies", "fractions", "too many to repeat"],
)
def test_the_numpyro_likelihood_has_a_term_for_each_observation(weights, rows, times):
    labels = {0: 1, 6: 0}
    mixture = bm.to_numpyro(
        bm.Mixture(bm.Poisson(), k=2), COUNTS, labels=labels, sample_weight=weights
    )
    cells = stats.poisson.logpmf(COUNTS.to_numpy()[:, None], PARAMS["rate"])
    joint = np.log(PARAMS["weights"]) + np.nansum(cells, axis=2)
    each = special.logsumexp(joint, axis=1)
    each[list(labels)] = joint[list(labels), list(labels.values())]

    def likelihood(params):
        site = log_density(mixture, (), {}, params)[1]["likelihood"]
        return site["fn"].log_prob(site["value"]), site["fn"].log_factor

    with jax.enable_x64(True):
        terms, total = jax.device_get(jax.jit(likelihood)(PARAMS))
    np.testing.assert_allclose(terms, each[rows] * times)
    assert total == pytest.approx(np.sum(each[rows] * times))


@pytest.mark.slow
def test_loo_of_the_numpyro_model_is_that_of_gibbs(faithful):
    """Under the default prior, whose normaliser must not pass for an observation."""
    data, weights = faithful[["waiting"]][:80], 1 + np.arange(80) % 2
    ours = bm.gibbs(TWO, data, sample_weight=weights).to_arviz()
    with jax.enable_x64(True):
        start = numpyro.infer.init_to_value(values={"mean": np.array([[55.0], [80.0]])})
        kernel = numpyro.infer.NUTS(
            bm.to_numpyro(TWO, data, sample_weight=weights), init_strategy=start
        )
        mcmc = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        theirs = az.from_numpyro(mcmc, log_likelihood=True)
    assert list(theirs["log_likelihood"].data_vars) == ["likelihood"]
    assert {"weights", "mean", "covariance", "factor", "floor"} <= set(theirs["posterior"])
    a, b = (az.loo(own, pointwise=True) for own in (ours, theirs))
    name = "loo_i" if az.__version__.startswith("0.") else "elpd_i"
    assert b.n_data_points == 120
    np.testing.assert_allclose(getattr(b, name), getattr(a, name), rtol=0.03)


@pytest.mark.filterwarnings("error")
def test_the_numpyro_model_can_be_sampled_in_32_bits(faithful):
    model = bm.to_numpyro(bm.Mixture(bm.StudentT(), k=2), faithful)
    with jax.enable_x64(False):
        drawn = numpyro.handlers.seed(model, 0)()
    assert drawn["df"].dtype == np.float32 and ((drawn["df"] > 1) & (drawn["df"] < 200)).all()
    assert np.isfinite(drawn["scale"]).all()
