"""`StudentT`, against SciPy's densities and optimiser, numerical integration and NUTS."""

import numpy as np
import pandas as pd
import pytest
from measurements import customers, log_density, t_groups
from oracles import agreement
from scipy import optimize, special, stats
from tiers import tiered

import bayesmix as bm
from bayesmix._engine.compiler import compiled
from bayesmix._families.student import degrees

STRUCTURES = ["full", "tied", "diag", "spherical", "tied_diag", "tied_spherical"]
KNOWN = {"known": [1.0, 2.0, 1.5], "known matrix": [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 2]]}


@pytest.fixture(scope="module")
def gappy():
    rng = np.random.default_rng(0)
    x = t_groups(rng, n=120, df=3, apart=5, width=3)[0]
    x[rng.random(x.shape) < 0.1], x[7] = np.nan, np.nan
    return x


@pytest.mark.parametrize(
    "structure", tiered([*STRUCTURES, *KNOWN], slow=["full", "diag", "tied_spherical"])
)
def test_densities_are_scipys_and_em_never_falls(structure, gappy):
    model = bm.Mixture(bm.StudentT(covariance=KNOWN.get(structure, structure)), k=2)
    for objective in ("mle", "map"):
        fit = bm.em(model, gappy, objective=objective, starts=2)
        exact = log_density(fit.params, gappy)
        np.testing.assert_allclose(fit.log_density(), exact, rtol=1e-10, atol=1e-12)
        assert fit.converged and fit.log_likelihood == pytest.approx(exact.sum(), rel=1e-10)
        plain = bm.em(model, gappy, objective=objective, starts=1, tol=0, max_iter=30).history
        assert (plain["bound"].values[1:] >= plain["objective"].values[:-1] - 1e-8).all()
        assert (plain["bound"] <= plain["objective"] + 1e-8).all()


def unpacked(vector, df):
    """Two components of two columns, from unconstrained numbers."""
    lower = np.zeros((2, 2, 2))
    lower[:, [0, 1, 1], [0, 0, 1]] = vector[5:11].reshape(2, 3)
    params = {"weights": special.softmax([0, vector[0]]), "mean": vector[1:5].reshape(2, 2)}
    df = [df, df] if df else np.exp(vector[11:13])
    zero = special.expit(vector[13:15, None])
    return params | {"scale": lower @ lower.mT, "df": df, "zero_probability": zero}


def scipys_optimum(x, means, df=None, **options):
    start = np.hstack([0, np.ravel(means), [1, 0, 1] * 2, np.log([5, 5]), 0, 0])
    best = optimize.minimize(lambda v: -log_density(unpacked(v, df), x, **options).sum(), start)
    return -best.fun, unpacked(best.x, df)


@pytest.mark.parametrize("df", [None, 4])
def test_em_reaches_scipys_optimum(df, rng):
    x = t_groups(rng, n=150, df=3, apart=3)[0]
    fit = bm.em(bm.Mixture(bm.StudentT(df=df), k=2), x, objective="mle")
    optimum, params = scipys_optimum(x, [[0, 0], [3, 3]], df)
    assert fit.log_likelihood == pytest.approx(optimum, abs=1e-4)
    assert fit.n_parameters == (11 if df else 13)
    for name in ("weights", "mean", "scale", "df"):
        np.testing.assert_allclose(fit.params[name], params[name], rtol=5e-3, atol=1e-3)


@pytest.mark.slow
def test_em_reaches_scipys_optimum_with_logs_zeros_and_gaps(rng):
    frame = customers(rng, df=3, zero_chances=(0.85, 0.1), missing=0.05)[0] / [5, 1]
    model = bm.Mixture(bm.StudentT(df=3, log="spend", zeros="spend"), k=2)
    optimum, _ = scipys_optimum(frame, [[6, 3], [10, 4]], 3, log=[1], zeros=[1])
    assert bm.em(model, frame, objective="mle").log_likelihood == pytest.approx(optimum, abs=1e-4)


def test_em_is_quick_where_the_tails_are_light(rng):
    x = t_groups(rng, n=1000, df=np.inf)[0]
    heavy, plain = (
        bm.em(bm.Mixture(block, k=2), x, objective="mle")
        for block in (bm.StudentT(), bm.Gaussian())
    )
    assert heavy.converged and len(heavy.history) < 200 and heavy.params["df"].min() > 15
    assert heavy.log_likelihood > plain.log_likelihood - 1.5


def test_curves_are_interpolated_to_nine_digits():
    distances = np.geomspace(1e-3, 1e6, 40)[:, None]
    log_df = np.log(np.geomspace(degrees.LEAST, degrees.MOST, 101))
    at_nodes = stats.t.logpdf(np.sqrt(distances), degrees.NODES)
    exact = stats.t.logpdf(np.sqrt(distances), np.exp(log_df))
    between = at_nodes @ compiled()(degrees.basis)(log_df).T
    np.testing.assert_allclose(between, exact, rtol=1e-8)


def test_draws_from_the_prior_on_df():
    draws = compiled()(lambda start: degrees.from_prior(start, (20_000,)))(np.uint64(1))
    prior = stats.gamma(2, scale=10)
    low, high = prior.cdf([1, 200])
    assert stats.kstest((prior.cdf(draws) - low) / (high - low), "uniform").pvalue > 0.01


@pytest.mark.parametrize("true_df", tiered([2, np.inf], slow=[2]))
def test_gibbs_and_the_evidence_match_integration(true_df, rng):
    x = t_groups(rng, n=30, df=true_df, apart=0, width=1)[0]
    prior = bm.NormalGamma(0, 0.5, 2, 1.5)
    post = bm.gibbs(bm.Mixture(bm.StudentT(covariance="diag", prior=prior), k=1), x, draws=20_000)

    axes = np.linspace(-1, 1, 41), np.linspace(-2.5, 2, 41), np.linspace(0, np.log(200), 81)
    mean, log_scale, log_df = np.meshgrid(*axes, indexing="ij")
    scale, df = np.exp(log_scale), np.exp(log_df)
    log_mass = sum(stats.t.logpdf(value, df, mean, np.sqrt(scale)) for value in x[:, 0])
    log_mass += stats.norm.logpdf(mean, 0, np.sqrt(scale / 0.5))
    log_mass += stats.invgamma.logpdf(scale, 2, scale=1.5) + log_scale
    log_mass += stats.gamma.logpdf(df, 2, scale=10) + log_df - stats.gamma.logsf(0.1, 2)
    mass = special.softmax(log_mass)
    drawn = post.draws["mean"], np.log(post.draws["scale"]), np.log(post.draws["df"])
    for grid, draws in zip((mean, log_scale, log_df), drawn, strict=True):
        centre = (mass * grid).sum()
        sd = np.sqrt((mass * (grid - centre) ** 2).sum())
        assert float(draws.mean()) == pytest.approx(centre, abs=0.05 * sd)
        assert float(draws.std()) == pytest.approx(sd, rel=0.04)
    exact = special.logsumexp(log_mass) + sum(np.log(axis[1] - axis[0]) for axis in axes)
    assert post.log_evidence() == pytest.approx(exact, abs=0.05)


NUTS_CASES = {
    "logs, zeros, full": (bm.StudentT(log="spend", zeros="spend"), (0.85, 0.1)),
    "logs, zeros, tied": (bm.Gaussian(log=True, zeros="spend", covariance="tied"), (0.95, 0.1)),
    "all zeros in a cluster": (bm.Gaussian(log="spend", zeros="spend"), (1.0, 0.1)),
    "diag": (bm.StudentT(covariance="diag"), (0, 0)),
    "given df": (bm.StudentT(df=3, log="spend"), (0, 0)),
}


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize("case", tiered(NUTS_CASES, slow=["logs, zeros, full"]))
def test_nuts_agrees_with_gibbs_under_gaps_labels_and_weights(case, rng):
    block, chances = NUTS_CASES[case]
    df = 3 if isinstance(block, bm.StudentT) else np.inf
    frame, truth = customers(rng, 50, chances, df, missing=0.05)
    known = np.where(np.arange(100) % 10 == 0, truth, np.nan)
    options = {"labels": known, "sample_weight": rng.integers(1, 3, 100)}
    model = bm.Mixture(block, k=2)
    ours = bm.gibbs(model, frame, draws=2000, thin=4, jumps=False, **options)
    theirs = bm.nuts(model, frame, draws=1500, **options)
    for name, draws in theirs.draws.items():
        quartiles = [
            own.quantile([0.25, 0.5, 0.75], ["chain", "draw"]).values
            for own in (ours.draws[name], draws)
        ]
        width = quartiles[1][2] - quartiles[1][0]
        assert (np.abs(quartiles[0] - quartiles[1]) <= 0.15 * width).all(), name


@pytest.mark.slow
def test_a_missing_cell_is_a_conditional_t(rng):
    fit = bm.em(bm.Mixture(bm.StudentT(df=4), k=2), t_groups(rng, df=4, apart=3)[0])
    rows = np.array([[1.0, np.nan], [9.0, np.nan]])
    guess, sd = fit.impute(rows, uncertainty=True)
    grid = np.sinh(np.linspace(-9, 9, 20_001))
    for row, (seen, _) in enumerate(rows):
        cells = np.column_stack([np.full(len(grid), seen), grid])
        mass = np.exp(log_density(fit.params, cells)) * np.gradient(grid)
        mean = np.average(grid, weights=mass)
        assert guess.iloc[row, 1] == pytest.approx(mean, abs=1e-4)
        assert sd.iloc[row, 1] ** 2 == pytest.approx(
            np.average((grid - mean) ** 2, weights=mass), rel=1e-3
        )


@pytest.mark.slow
def test_simulated_rows_have_the_tails(rng):
    fit = bm.em(bm.Mixture(bm.StudentT(df=3), k=1), t_groups(rng, df=3, apart=0)[0])
    d = fit.simulate(5000).to_numpy() - fit.params["mean"].values
    distances = (d @ np.linalg.inv(fit.params["scale"].values[0]) * d).sum(axis=1)
    assert stats.kstest(distances / 2, stats.f(2, 3).cdf).pvalue > 0.01


@pytest.mark.slow
def test_hard_em_and_a_start_from_an_assignment(rng):
    x, truth = t_groups(rng, df=3, apart=1000)
    model = bm.Mixture(bm.StudentT(), k=2)
    best = bm.em(model, x)
    for fit in bm.em(model, x, hard=True), bm.em(model, x, init=truth):
        assert fit.converged and agreement(fit.predict(), truth) == 1
        np.testing.assert_allclose(fit._summary(), best._summary(), rtol=0.02, atol=0.01)
    with_other_df = bm.em(bm.Mixture(bm.StudentT(df=7), k=2), x, init=best)
    assert with_other_df.params["df"].values.tolist() == [7, 7]


def test_results_name_the_scale_and_the_df(rng):
    frame = pd.DataFrame(t_groups(rng, df=3)[0], columns=["a", "b"])
    params = bm.em(bm.Mixture(bm.StudentT(), k=2), frame).params
    assert {name: own.dims for name, own in params.items()} == {
        "weights": ("component",),
        "mean": ("component", "column"),
        "scale": ("component", "column", "column_2"),
        "df": ("component",),
    }


@pytest.mark.parametrize("df", [0, -1, np.inf, np.nan, "4", True, [3, 4]])
def test_df_is_a_positive_number(df):
    with pytest.raises(bm.ModelError, match=r"df must be a number.*Leave it out to learn it"):
        bm.StudentT(df=df)
