"""`asinh=` and `piles=`, which are `log=` and `zeros=` for any origin and sign."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmix as bm

CENTRE, WIDTH, FLOOR, CAP = -40.0, 3.0, -38.5, 60.0
BLOCK = bm.Gaussian(
    covariance="diag", asinh={"dose": (CENTRE, WIDTH)}, piles={"dose": [FLOOR, CAP]}
)
MODEL = bm.Mixture(BLOCK, k=2)


@pytest.fixture(scope="module")
def table():
    rng, group = np.random.default_rng(0), np.arange(500) % 2
    dose = CENTRE + WIDTH * np.sinh(rng.normal(1.2 + 2.4 * group, 0.8))
    frame = pd.DataFrame({"age": rng.normal(30 + 20 * group, 5), "dose": dose.clip(FLOOR, CAP)})
    return frame.mask(rng.random(frame.shape) < [0, 0.05])


@pytest.fixture(scope="module")
def fitted(table):
    return bm.em(MODEL, table)


def parts_of(fit):
    """Each component's Johnson distribution of doses, and its shares at the floor and the cap."""
    mean, sd = fit.params["mean"].values[:, 1], np.sqrt(fit.params["variance"].values[:, 1])
    first, second = fit.params["pile_probability"].values.T
    return stats.johnsonsu(-mean / sd, 1 / sd, CENTRE, WIDTH), first, (1 - first) * second


def test_the_density_is_scipys(fitted, table):
    (doses, floor, cap), params = parts_of(fitted), fitted.params
    age, dose = table.to_numpy().T[..., None]
    of_dose = np.log(1 - floor - cap) + doses.logpdf(dose)
    of_dose = np.select(
        [dose == FLOOR, dose == CAP, dose == dose], [*np.log([floor, cap]), of_dose]
    )
    of_age = stats.norm.logpdf(age, params["mean"][:, 0], np.sqrt(params["variance"][:, 0]))
    exact = special.logsumexp(np.log(params["weights"].values) + of_age + of_dose, axis=1)
    np.testing.assert_allclose(fitted.log_density(), exact, rtol=1e-10)
    assert fitted.log_likelihood == pytest.approx(exact.sum()) and fitted.n_parameters == 13
    assert params["pile"].values.tolist() == ["dose=-38.5", "dose=60"]
    assert params["column"].values.tolist() == ["age", "asinh(dose)"]


def test_simulated_and_imputed_cells_are_in_the_datas_units(fitted):
    (doses, floor, cap), weights = parts_of(fitted), fitted.params["weights"].values
    made = fitted.simulate(40_000)["dose"]
    shares = [(made == value).mean() for value in (FLOOR, CAP)]
    np.testing.assert_allclose(shares, [weights @ floor, weights @ cap], atol=0.006)
    rest = weights * (1 - floor - cap)
    values = made[~made.isin([FLOOR, CAP])]
    assert stats.kstest(values, lambda x: doses.cdf(x[:, None]) @ rest / rest.sum()).pvalue > 0.01

    row = pd.DataFrame({"age": [40.0], "dose": np.nan})
    z, (guess, sd) = fitted.predict_proba(row).values[0], fitted.impute(row, uncertainty=True)
    first, second = (
        z @ ((1 - floor - cap) * doses.moment(n) + floor * FLOOR**n + cap * CAP**n) for n in (1, 2)
    )
    assert [guess["dose"][0], sd["dose"][0]] == pytest.approx([first, np.sqrt(second - first**2)])


@pytest.mark.slow
def test_the_posterior_of_two_piles_is_the_exact_one(table):
    post = bm.gibbs(replace(MODEL, k=1), table)
    at_floor, at_cap = ((table["dose"] == value).sum() for value in (FLOOR, CAP))
    rest = table["dose"].count() - at_floor - at_cap
    exact = stats.beta(1.5 + np.array([at_floor, at_cap]), 1.5 + np.array([rest + at_cap, rest]))
    for draws in exact.cdf(post.draws["pile_probability"].values.reshape(-1, 2)).T:
        assert stats.kstest(draws, "uniform").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("family", [bm.Gaussian, bm.StudentT])
def test_a_pile_at_another_origin_gives_what_zeros_gives(family, table):
    zeros = table.assign(dose=table["dose"].where(table["dose"] < CAP) - FLOOR)
    here = bm.em(bm.Mixture(family(zeros="dose"), k=2), zeros)
    there = bm.em(bm.Mixture(family(piles={"dose": 7}), k=2), zeros.assign(dose=7 - zeros["dose"]))
    assert there.log_likelihood == pytest.approx(here.log_likelihood, abs=1e-3)
    np.testing.assert_allclose(there.predict_proba(), here.predict_proba(), atol=1e-3)


@pytest.mark.slow
def test_dask_gives_the_same(fitted, table):
    spread = bm.em(MODEL, dd.from_pandas(table, npartitions=3))
    assert spread.log_likelihood == pytest.approx(fitted.log_likelihood, abs=1e-3)


def test_files_and_pages_keep_them(fitted, tmp_path):
    for model in fitted.model, bm.Mixture(bm.StudentT([0, "type"], piles={0: 1, "type": 2}), k=1):
        model.to_toml(tmp_path / "model.toml")
        again = bm.Mixture.from_toml(tmp_path / "model.toml")
        assert again == model and hash(again) == hash(model)
    fitted.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(bm.load(tmp_path / "fit.nc").log_density(), fitted.log_density())
    fitted.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("probability of -38.5", "probability of 60", "asinh of"))
    ax = bm.plot.density(fitted, "dose")
    x, y = next(line for line in ax.lines if line.get_linewidth() > 2).get_data()
    (doses, floor, cap), weights = parts_of(fitted), fitted.params["weights"].values
    inside = weights @ ((1 - floor - cap) * (doses.cdf(x[-1]) - doses.cdf(x[0])))
    assert np.trapezoid(y, np.arcsinh((x - CENTRE) / WIDTH)) == pytest.approx(inside, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"asinh": ["a"]}, "must be a dict by column, such as"),
        ({"asinh": {"a": 3}}, "for 'a' must be a centre and a width above 0"),
        ({"asinh": {"a": (0, 0)}}, "a width above 0"),
        ({"asinh": {"a": (0, 1)}, "log": True}, "'a' under both log and asinh"),
        ({"piles": {"a": np.nan}}, "piles for 'a' must be finite"),
        ({"piles": {"c": 1}}, "'c', which is not a column of that block"),
    ],
)
def test_bad_settings_are_named(options, complaint):
    with pytest.raises(bm.ModelError, match=complaint):
        bm.Gaussian(["a", "b"], **options)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_a_resolution_is_a_floor_that_draws_no_warning(covariance, rng, tmp_path):
    x = np.column_stack([rng.normal(np.arange(400) % 2 * 9).clip(2), rng.normal(size=400)])
    model = bm.Mixture(bm.Gaussian(covariance=covariance, resolution={0: 0.8}), k=2)
    fit = bm.em(model, x)
    spread = fit.params["variance" if covariance == "diag" else "covariance"].values
    assert spread[0].flat[0] == pytest.approx(0.4**2)
    model.to_toml(tmp_path / "m.toml")
    assert bm.Mixture.from_toml(tmp_path / "m.toml") == model
    with pytest.raises(bm.ModelError, match="resolution for 'a' must be greater than 0"):
        bm.Gaussian(resolution={"a": 0})


def test_piles_must_leave_something_to_measure():
    with pytest.raises(bm.DataError, match="only one value besides 1, 2, so piles="):
        bm.em(bm.Mixture(bm.Gaussian(piles={0: [1, 2]}), k=1), [1, 2, 3] * 5)
