"""A family with only a log density. Its enumeration tests are with the other families'."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from results import warnings_from
from scipy import optimize, special, stats

import bayesmix as bm
from bayesmix._algorithms.em.progress import Progress, Step, after_step, has_stopped
from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.init import Start
from bayesmix._contract.distribution import distribution_of
from bayesmix._engine.opening import open_source
from bayesmix._model.params import Params, Statistics
from bayesmix._numerics.random import stream

TWO = bm.Mixture(bm.NegativeBinomial(), k=2)


def log_pmf(x, rate, dispersion):
    return stats.nbinom.logpmf(x, dispersion, dispersion / (dispersion + rate))


def drawn(rng, rate, dispersion):
    return rng.negative_binomial(dispersion, dispersion / (dispersion + rate)).astype(float)


@pytest.fixture(scope="module")
def truth():
    return np.random.default_rng(1).choice(2, 300, p=[0.6, 0.4])


@pytest.fixture(scope="module")
def counts(truth):
    x = drawn(np.random.default_rng(2), np.array([3, 60.0])[truth], np.array([1.5, 6])[truth])
    return np.where(np.arange(300) % 50 == 7, np.nan, x)


@pytest.fixture(scope="module")
def posterior(counts):
    return warnings_from(lambda: bm.gibbs(TWO, counts, draws=2000, warmup=100, jumps=False))[0]


def fitted(x, model=TWO, **options):
    return warnings_from(lambda: bm.em(model, x, **options))[0]


@pytest.mark.parametrize("dispersion", [1e-6, 0.3, 7.0, 1e4, 1e14])
def test_the_density_is_scipys_and_ends_as_a_poissons(dispersion):
    own, x = distribution_of(bm.NegativeBinomial([0])), np.array([[0, 1, 2, 9, 150, 40_000.0]]).T
    rates = np.array([[1e-3], [2.5], [3e4]])
    params = {"rate": rates, "dispersion": np.full((3, 1), dispersion)}
    right = (
        stats.poisson.logpmf(x.T, rates) if dispersion > 1e9 else log_pmf(x.T, rates, dispersion)
    )
    found = own.log_density(params, x) + own.log_base(x)
    np.testing.assert_allclose(found, right, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("objective", ["mle", "map"])
def test_em_reaches_scipys_optimum_and_never_falls(counts, objective):
    fit, x = fitted(counts, objective=objective), counts[~np.isnan(counts)][:, None]

    def loss(v):
        joint = special.log_expit([v[0], -v[0]]) + log_pmf(x, np.exp(v[1:3]), np.exp(v[3:]))
        prior = stats.loggamma.logpdf(v[1:3], 1.1, np.log(x.max())) + stats.norm.logpdf(v[3:], 2, 2)
        return -special.logsumexp(joint, axis=1).sum() - (objective == "map") * prior.sum()

    best = optimize.minimize(loss, [0, 1, 4, 0, 1], method="BFGS")
    assert fit.converged and fit.n_parameters == 5
    assert fit.history["objective"].iloc[-1] == pytest.approx(-best.fun, abs=1e-6)
    found = np.log([fit.params["rate"], fit.params["dispersion"]]).ravel()
    np.testing.assert_allclose(found, best.x[1:], atol=1e-3)
    assert fit.history["objective"].diff().min() > -1e-8


def test_maxima_at_infinity_are_approached_without_overflow():
    """One cluster is all zeros, and the other is narrower than any Poisson."""
    x = np.concatenate([np.zeros(60), np.random.default_rng(0).binomial(40, 0.5, 90)])
    fit = fitted(x, objective="mle")
    limit = stats.poisson.logpmf(x[60:], x[60:].mean()).sum() - 150 * stats.entropy([0.4, 0.6])
    assert fit.converged and fit.log_likelihood == pytest.approx(limit, abs=1e-4)
    assert np.isfinite(fit._summary()).all(axis=None)


@pytest.mark.slow
def test_a_start_from_assignments_keeps_their_order(counts, truth, posterior):
    fit = fitted(counts, init=1 - truth)
    np.testing.assert_allclose(fit.params["rate"][::-1], fitted(counts).params["rate"], rtol=1e-4)
    options = {"init": truth, "chains": 40, "warmup": 0, "draws": 5, "jumps": False}
    post = warnings_from(lambda: bm.gibbs(TWO, counts, **options))[0]
    first = post.draws["rate"].isel(draw=0)
    assert (abs(first - posterior.draws["rate"].mean(["chain", "draw"])) < [[2], [12]]).all()


@pytest.mark.slow
def test_a_continued_run_equals_an_unbroken_one(counts, posterior):
    def run(**options):
        return warnings_from(lambda: bm.gibbs(TWO, counts, jumps=False, **options))[0]

    rest = run(init=run(draws=50, warmup=100), draws=30)
    np.testing.assert_allclose(rest.draws["dispersion"], posterior.draws["dispersion"][:, 50:80])


@pytest.mark.slow
def test_chains_move_where_a_vague_prior_leaves_the_posterior_nearly_flat():
    model = bm.Mixture(bm.NegativeBinomial(prior={"rate": bm.Gamma(0.05, 0.01)}), k=2)
    x = np.concatenate([np.zeros(150), np.random.default_rng(0).poisson(40, 150)])
    post = warnings_from(lambda: bm.gibbs(model, x, draws=4000, warmup=100, jumps=False))[0]
    logs = np.log(post.draws["rate"].min("component").values.reshape(4, -1))
    assert ((np.diff(logs) != 0).mean(axis=1) > 0.3).all()
    # So near 0 the zeros are as a Poisson's, which makes the posterior Gamma(0.05, 150).
    assert np.median(logs) == pytest.approx(stats.loggamma.median(0.05) - np.log(150), abs=3)


def test_a_fall_that_no_shorter_step_mends_stops_em():
    progress = Progress.unknown(np.zeros(1))._replace(objective=np.zeros(1))
    step, lower = Step(*np.array([[0], [np.nan], [1], [-np.inf], [30]])), -np.ones(1)
    for _ in range(10):
        assert not progress.converged
        progress = after_step(np, progress, step, Statistics(lower, lower, []), 1e-6, False)
    assert has_stopped(progress, True) and progress.decrease == 1


def largest_z_after_sweeps(block, count=1500):
    """Geweke's test, from the prior that the block should have."""
    rng, gaps = np.random.default_rng(3), np.arange(24).reshape(12, 2) % 7 == 0
    source = open_source(
        bm.Mixture(block, k=3), np.where(gaps, np.nan, gaps.cumsum(0)), None, None, True
    )

    def functions(params, x):
        own = params.blocks[0]
        each = np.nansum(log_pmf(x[:, None], own["rate"], own["dispersion"]), axis=2)
        logs = np.log([own["rate"], own["dispersion"]])
        fit = special.logsumexp(params.log_weights + each, axis=1).sum()
        return [
            fit,
            *logs.mean(axis=1).ravel(),
            *(logs**2).mean(axis=1).ravel(),
            logs.prod(0).mean(),
        ]

    changes = []
    for number in range(count):
        own = {"rate": rng.gamma(2, 4, (3, 2)), "dispersion": rng.lognormal(0.5, 1, (3, 2))}
        params = Params({"log_weights": np.log(rng.dirichlet(np.ones(3)))}, (own,), ())
        z = rng.choice(3, 12, p=np.exp(params.log_weights))
        x = np.where(gaps, np.nan, drawn(rng, own["rate"][z], own["dispersion"][z]))
        rows = replace(source, data=replace(source.data, blocks=(x,))).rows(True, False)
        runner = ChainRunner(source.binding, rows)
        ((chain, _),) = runner.advance([runner.begin(Start(params, rows), stream(4, number))], 8)
        changes.append(np.subtract(functions(chain.state.params, x), functions(params, x)))
    assert (np.std(changes, axis=0) > 0.2).all(), "it hardly moves"
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes)).max()


@pytest.mark.slow
@pytest.mark.in_every_slice
def test_sweeps_preserve_the_joint_distribution_and_a_wrong_prior_would_show():
    prior = {"rate": bm.Gamma(2, 0.25), "dispersion": bm.LogNormal(0.5, 1)}
    assert largest_z_after_sweeps(bm.NegativeBinomial(prior=prior)) < 4
    wrong = prior | {"dispersion": bm.LogNormal(0.65, 1)}
    assert largest_z_after_sweeps(bm.NegativeBinomial(prior=wrong)) > 4


def assert_same_posterior(a, b):
    for name in ("weights", "rate", "dispersion"):
        ours, theirs = (np.log(post.draws[name].values).reshape(-1, 2) for post in (a, b))
        assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.15 * ours.std(axis=0)).all()
        np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.12)


@pytest.mark.slow
def test_gibbs_agrees_with_nuts(counts, posterior):
    assert_same_posterior(posterior, warnings_from(lambda: bm.nuts(TWO, counts, warmup=300))[0])


@pytest.mark.slow
def test_on_dask_the_answers_are_the_same(counts, posterior):
    lazy = da.from_array(counts[:, None], chunks=170)
    assert fitted(lazy).log_likelihood == pytest.approx(fitted(counts).log_likelihood, abs=1e-6)
    post = warnings_from(lambda: bm.gibbs(TWO, lazy, draws=700, warmup=20, chains=8))[0]
    assert_same_posterior(posterior, post)


@pytest.mark.slow
def test_queries_files_and_the_report(counts, posterior, tmp_path):
    posterior.save(tmp_path / "post.nc")
    posterior.model.to_toml(tmp_path / "model.toml")
    loaded = bm.load(tmp_path / "post.nc")
    assert loaded.model == posterior.model == bm.Mixture.from_toml(tmp_path / "model.toml")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())

    new, (filled, sd) = loaded.simulate(40_000)[0], loaded.impute([None], uncertainty=True)
    assert filled.iloc[0, 0] == pytest.approx(new.mean(), rel=0.03)
    assert sd.iloc[0, 0] == pytest.approx(new.std(), rel=0.03)
    assert (new == 0).mean() == pytest.approx(np.exp(loaded.log_density([0]).item()), abs=0.005)
    loaded.report(tmp_path / "report.html")
    assert "dispersion" in (tmp_path / "report.html").read_text()


def test_a_prior_on_one_parameter_leaves_the_other_its_default(counts):
    block = bm.NegativeBinomial(prior={"dispersion": bm.LogNormal(0, 1e-3)})
    fit = fitted(counts, bm.Mixture(block, k=2))
    assert fit.model.blocks[0].prior["rate"] == bm.Gamma(1.1, [1 / np.nanmax(counts)])
    np.testing.assert_allclose(fit.params["dispersion"], 1, rtol=1e-3)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (bm.Gamma(1, 1), "must be a dict with a prior for any of 'rate'"),
        ({"dispersoin": bm.Gamma(1, 1)}, "no parameter 'dispersoin'.*'dispersion'"),
        ({"rate": bm.Beta(1, 1)}, "rate must be Gamma or LogNormal"),
        ({"rate": bm.Gamma(1, bm.Gamma(1, 1))}, "must be a number here"),
        ({"rate": bm.LogNormal([0, 1, 2], 1)}, "LogNormal loc has shape"),
    ],
)
def test_a_wrong_prior_is_named(prior, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.em(bm.Mixture(bm.NegativeBinomial(prior=prior), k=1), [1, 2, 3])


def test_a_cell_that_is_no_count_is_named():
    with pytest.raises(bm.DataError, match=r"row 1 holds 2.5, but NegativeBinomial takes whole"):
        bm.em(TWO, [1, 2.5, 3])
