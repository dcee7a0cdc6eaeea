"""Squares and interactions are plain columns, which the plots and the report must recognise."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import bayesmix as bm


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"day": np.arange(120.0), "dose": rng.uniform(1, 3, 120)})
    table["treated"] = (table["day"] >= 30).astype(float)
    table["treated_day"] = table["treated"] * table["day"]
    table["dose_day"] = (table["dose"] * table["day"]).round(3)
    noise = rng.normal(30 * (rng.random(120) < 0.5))
    return table.assign(y=noise + 5 * table["treated"] - 0.1 * table["dose_day"])


def fitted(table, given):
    return bm.em(bm.Mixture(bm.Gaussian("y", given=given), k=2), table)


def curves(ax):
    return [line.get_data() for line in ax.lines if line.get_linewidth() == 2]


def test_an_interaction_moves_with_either_of_its_factors(table):
    fit = fitted(table, ["dose_day", "dose", "day"])
    slopes = fit.params["coefficient"].values[0, :, 0]
    assert bm.plot.regression(fit).get_xlabel() == "dose"
    dose, y = curves(bm.plot.regression(fit, "y", "dose"))[0]
    day = np.full_like(dose, table["day"].mean())
    np.testing.assert_allclose(y, slopes @ [np.ones_like(y), dose * day, dose, day])
    day, y = curves(bm.plot.regression(fit, "y", "day"))[0]
    dose = np.full_like(day, table["dose"].mean())
    np.testing.assert_allclose(y, slopes @ [np.ones_like(y), dose * day, dose, day])


@pytest.mark.slow
def test_the_axis_is_the_covariate_that_the_others_follow(table):
    fit = fitted(table, ["treated", "day", "treated_day"])
    ax, slopes = bm.plot.regression(fit), fit.params["coefficient"].values[0, :, 0]
    assert ax.get_xlabel() == "day"
    ends = slopes @ [[1, 1], [0, 1], [0, 119], [0, 119]]
    np.testing.assert_allclose(curves(ax)[0][1][[0, -1]], ends)


@pytest.mark.slow
def test_the_report_gives_the_ends_of_a_curve_and_the_summarys_intervals(table, tmp_path):
    model = bm.Mixture(bm.Gaussian("y", given=["treated", "day", "treated_day"]), k=2)
    table = table.assign(
        y=np.random.default_rng(1).normal(6 * (table["dose"] > 2) + 0.1 * table["day"])
    )
    post = bm.gibbs(model, table, draws=1000)
    post.report(tmp_path / "report.html")
    page = unescape((tmp_path / "report.html").read_text("utf-8"))
    slopes = post.draws["coefficient"].values[:, :, 0, :, 0].reshape(-1, 4)
    ends = re.search(
        r"curve of y goes from (\S+) where day is 0\S*, to (\S+) where it is 119", page
    )
    expected = np.median(slopes @ [[1, 1], [0, 1], [0, 119], [0, 119]], axis=0)
    np.testing.assert_allclose([float(own) for own in ends.groups()], expected, atol=0.1)
    assert "against treated" not in page

    shown = re.findall(r"(-?[\d.]+) to (-?[\d.]+)<", page[page.index(">Regressions<") :])
    bounds = post.summary().loc["coefficient[0, intercept, y]", ["2.5%", "97.5%"]]
    assert shown[0] == tuple(f"{own:z.{len(shown[0][0].partition('.')[2])}f}" for own in bounds)


@pytest.mark.parametrize("name", ["log_hours", "logHours", "hours.ln", "offset", "blog_hours"])
def test_an_exposure_with_the_name_of_a_logarithm_is_doubted(name, recwarn):
    table = pd.DataFrame({"count": [3, 5, 2, 8], name: [1.0, 2.0, 1.5, 2.5]})
    bm.em(bm.Mixture(bm.Poisson("count", exposure=name), k=1), table)
    doubts = [own for own in recwarn if "exponential of an offset" in str(own.message)]
    assert len(doubts) == (name != "blog_hours")
