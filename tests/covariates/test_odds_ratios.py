"""Odds ratios, from a model's own covariates and by a second step."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayesmix as bm

ITEMS = ["LIEEXAM", "LIEPAPER", "FRAUD", "COPYEXAM"]


@pytest.fixture(scope="module")
def students():
    return bm.datasets.load("cheating")


def log_likelihood(students, intercept, slope, chances):
    """`chances` are (2, items), of each item's second level."""
    x = students[ITEMS].to_numpy() == students[ITEMS].max().to_numpy()
    items = np.where(x[:, None], chances, 1 - chances).prod(axis=2)
    second = special.expit(intercept + slope * students["GPA"].to_numpy())
    return np.log(items[:, 0] * (1 - second) + items[:, 1] * second).sum()


def hessian(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    return np.array(
        [
            [sum(s * t * function(point + s * a + t * b) for s, t in signs) for a in steps]
            for b in steps
        ]
    ) / (4 * step**2)


def log_ends(table):
    return np.log(table.iloc[0].to_numpy())


@pytest.mark.slow
def test_a_models_own_have_the_observed_informations_interval(students):
    model = bm.Mixture(bm.Bernoulli(ITEMS), k=2, weights=bm.Logit("GPA"))
    fit = bm.em(model, students, objective="mle")
    assert fit.log_likelihood == pytest.approx(-429.6384, abs=1e-3)  # as poLCA has it
    best = np.r_[
        np.diff(fit.params["membership"], axis=0)[0], fit.params["probability"].values.ravel()
    ]
    curvature = hessian(lambda p: log_likelihood(students, *p[:2], p[2:].reshape(2, 4)), best, 1e-5)
    error = np.sqrt(np.linalg.inv(-curvature)[1, 1])
    table = fit.odds_ratios()
    assert table.index.tolist() == [(1, "GPA")] and table.index.names == ["component", "term"]
    np.testing.assert_allclose(
        log_ends(table), best[1] + 1.96 * error * np.array([0, -1, 1]), rtol=2e-3
    )
    np.testing.assert_allclose(log_ends(fit.odds_ratios(reference=1)), -log_ends(table)[[0, 2, 1]])


@pytest.mark.slow
def test_two_steps_give_bakk_and_kuhas_estimate_and_variance(students):
    fit = bm.em(bm.Mixture(bm.Bernoulli(ITEMS), k=2), students, objective="mle")
    chances = fit.params["probability"].values
    second = optimize.minimize(lambda p: -log_likelihood(students, *p, chances), [0, 0]).x
    both = -hessian(
        lambda p: log_likelihood(students, *p[:2], p[2:].reshape(2, 4)),
        np.r_[second, chances.ravel()],
        1e-5,
    )
    first = np.r_[special.logit(fit.params["weights"].values[1]), chances.ravel()]
    doubt = np.linalg.inv(
        -hessian(lambda p: log_likelihood(students, p[0], 0, p[1:].reshape(2, 4)), first, 1e-5)
    )[1:, 1:]
    own = np.linalg.inv(both[:2, :2])
    error = np.sqrt((own + own @ both[:2, 2:] @ doubt @ both[2:, :2] @ own)[1, 1])
    assert error > 1.02 * np.sqrt(own[1, 1])
    table = fit.odds_ratios(students, "GPA")
    np.testing.assert_allclose(
        log_ends(table), second[1] + 1.96 * error * np.array([0, -1, 1]), rtol=3e-3
    )
    pd.testing.assert_frame_equal(
        fit.odds_ratios(students[["GPA"]][::-1], ["GPA"]), table, rtol=1e-4
    )


@pytest.mark.exhaustive
def test_a_posteriors_agree_by_both_routes(rng):
    frame = pd.DataFrame({"x": rng.normal(size=1500), "site": rng.choice(["a", "b"], 1500)})
    z = rng.random(1500) < special.expit(frame["x"] - (frame["site"] == "b"))
    frame["y"] = rng.normal(3 * z)
    plain = bm.Mixture(bm.Gaussian("y", covariance="diag"), k=2)
    own = bm.gibbs(
        bm.Mixture(*plain.blocks, k=2, weights=bm.Logit(["x", "site"])), frame, jumps=False
    ).odds_ratios()
    assert own.index.tolist() == [(1, "x"), (1, "site=b")]
    assert (own["lower"] < np.exp([1, -1])).all() and (np.exp([1, -1]) < own["upper"]).all()
    np.testing.assert_allclose(
        np.log(bm.gibbs(plain, frame, jumps=False).odds_ratios(frame, ["x", "site"])),
        np.log(own),
        atol=0.06,
    )


def test_what_cannot_be_had_is_said(fit, faithful):
    with pytest.raises(bm.ModelError, match="no covariates on membership"):
        fit.odds_ratios()
    with pytest.raises(bm.DataError, match="Pass the table too"):
        fit.odds_ratios(given=["x"])
    with pytest.raises(bm.ModelError, match="reference 5 is not a cluster"):
        fit.odds_ratios(reference=5)
    with pytest.raises(bm.DataError, match="'x' is missing in 1 of the rows"):
        fit.odds_ratios(
            faithful.assign(x=faithful.index.to_series().mask(faithful.index == 3)), "x"
        )
