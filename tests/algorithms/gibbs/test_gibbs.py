from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from interruption import interrupted
from oracles import agreement, reference, two_clouds

import bayesmix as bm
from bayesmix._model.labelled import Labelled

TWO = bm.Mixture(bm.Gaussian(), k=2)
SHORT = {"draws": 60, "warmup": 40}


def test_the_same_seed_gives_the_same_draws(post, faithful):
    xr.testing.assert_identical(bm.gibbs(TWO, faithful).draws, post.draws)
    other = bm.gibbs(TWO, faithful, seed=1).draws["mean"]
    assert not np.isin(other, post.draws["mean"]).any()
    assert not np.isin(other[0], other[1]).any()


def test_warmup_and_thinning_pick_from_one_sequence_of_sweeps(faithful):
    every = bm.gibbs(TWO, faithful, warmup=0, draws=700).draws["mean"].values
    picked = bm.gibbs(TWO, faithful, warmup=100, draws=200, thin=3).draws["mean"].values
    np.testing.assert_array_equal(picked, every[:, 102::3])


def test_continuing_after_load_is_the_same_as_never_stopping(faithful, tmp_path):
    whole = bm.gibbs(TWO, faithful, chains=2, warmup=40, draws=100)
    bm.gibbs(TWO, faithful, chains=2, **SHORT).save(tmp_path / "first.nc")
    rest = bm.gibbs(TWO, faithful, draws=40, init=bm.load(tmp_path / "first.nc"))
    np.testing.assert_array_equal(rest.draws["mean"], whole.draws["mean"][:, 60:])


def test_ctrl_c_hands_back_the_draws_so_far(monkeypatch, faithful, tmp_path):
    partial = interrupted(monkeypatch, faithful, 8000, chains=2, warmup=50, draws=500_000)
    count = partial.draws.sizes["draw"]
    assert 0 < count < 500_000
    partial.save(tmp_path / "partial.nc")
    loaded = bm.load(tmp_path / "partial.nc")
    assert not loaded.complete
    assert "incomplete" in loaded.diagnose().problems[0]
    rest = bm.gibbs(TWO, faithful, init=loaded, draws=20)
    whole = bm.gibbs(TWO, faithful, chains=2, warmup=50, draws=count + 20)
    both = np.concatenate([loaded.draws["mean"], rest.draws["mean"]], axis=1)
    np.testing.assert_array_equal(both, whole.draws["mean"])
    assert rest.complete


def test_ctrl_c_during_warmup_keeps_the_chains(monkeypatch, faithful):
    partial = interrupted(monkeypatch, faithful, 1000, chains=2, warmup=25_000, draws=10)
    assert "during warm-up" in partial.diagnose().problems[0]
    assert bm.gibbs(TWO, faithful, init=partial, draws=10)._checkpoint.sweeps == 25_010


def test_a_progress_bar_goes_to_standard_error(faithful, capsys):
    bm.gibbs(TWO, faithful, progress=True, **SHORT)
    assert [bool(text) for text in capsys.readouterr()] == [False, True]
    bm.gibbs(TWO, faithful, progress=False, **SHORT)
    assert capsys.readouterr() == ("", "")


def test_a_run_of_automatic_length_shows_its_share_of_the_budget(faithful, capsys):
    bm.gibbs(TWO, faithful, progress=True)
    assert capsys.readouterr().err.splitlines()[0] == "Gibbs:   0% of its budget [00:00]"


def test_default_settings_converge_on_faithful(post):
    diagnosis = post.diagnose()
    assert diagnosis.converged
    assert diagnosis.problems == ()
    assert {"log_likelihood", "mean[1, waiting]"} < set(diagnosis.table.index)


def test_chains_left_in_different_modes_are_not_converged():
    corner = np.repeat([0, 1, 2, 3], 50)
    x = 12.0 * np.column_stack(divmod(corner, 2)) + np.random.default_rng(0).normal(size=(200, 2))
    with pytest.warns(bm.FitWarning, match="chains disagree about which rows"):
        post = bm.gibbs(TWO, x, init=[corner // 2] * 2 + [corner % 2] * 2, draws=1000, jumps=False)
    diagnosis = post.diagnose()
    assert not diagnosis.converged
    assert diagnosis.table["r_hat"].max() > 1.3
    assert "Not converged" in repr(diagnosis)


def test_r_hat_alone_can_fail_a_run(post):
    """One chain is wider than the others, which leaves the effective sample size high."""
    mean = post.draws["mean"].copy()
    centre = mean.mean(["chain", "draw"])
    mean[0] = centre + 1.5 * (mean[0] - centre)
    draws = Labelled.of(post.draws.assign(mean=mean))
    diagnosis = replace(post, _draws=draws).diagnose()
    assert 1.01 < diagnosis.table["r_hat"].max() < 1.05
    (problem,) = diagnosis.problems
    assert problem.startswith("R-hat is above 1.01 for 4 of")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_no_chain_is_left_in_a_mode_of_negligible_mass(seed):
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(9), rng.integers(20, 90, 9))
    x = 9.0 * np.column_stack(divmod(truth, 3)) + rng.normal(size=(len(truth), 2))
    post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=9), x, draws=500, warmup=100, seed=seed)
    assert agreement(post.predict(), truth) > 0.999
    assert post._agreement.chain_gap < 0.1


@pytest.mark.parametrize(
    ("options", "problem"),
    [({"chains": 1}, "One chain"), ({"draws": 3}, "too few"), ({"draws": 50}, "effective sample")],
)
@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_runs_too_small_to_judge(faithful, options, problem):
    assert problem in " ".join(bm.gibbs(TWO, faithful, warmup=50, **options).diagnose().problems)


@pytest.mark.slow
def test_an_empty_component_makes_summaries_warn():
    post = bm.gibbs(
        bm.Mixture(bm.Gaussian(), k=3, weights=bm.Dirichlet(0.01)),
        two_clouds()[0],
        draws=1000,
        jumps=False,
    )
    with pytest.warns(bm.FitWarning, match="not meaningful for component 2"):
        summary = post.summary()
    np.testing.assert_allclose(summary.loc[["mean[0, 0]", "mean[1, 0]"], "mean"], [0, 6], atol=0.2)


def test_relabelling_separates_components_that_share_a_centre():
    x = np.random.default_rng(0).normal(size=(600, 2)) * np.repeat([1, 5], 300)[:, None]
    post = bm.gibbs(TWO, x)
    assert np.ptp(post.draws["covariance"].values[..., 0, 0].argmax(axis=2)) == 0
    assert post.diagnose().converged


@pytest.mark.parametrize("sampler", [bm.gibbs, pytest.param(bm.nuts, marks=pytest.mark.slow)])
def test_the_posterior_matches_jags(faithful, sampler):
    jags, prior = reference("faithful_posterior"), reference("faithful_posterior")["prior"]
    block = bm.Gaussian(
        prior=bm.Independent(
            bm.Normal(prior["mean_loc"], covariance=prior["mean_covariance_diagonal"]),
            bm.Wishart(prior["wishart_df"], prior["wishart_scale_diagonal"]),
        )
    )
    post = sampler(bm.Mixture(block, k=2), faithful, warmup=400)
    for name in ("weights", "mean", "covariance"):
        draws, sd = post.draws[name], np.array(jags[f"{name}_sd"])
        # Four standard errors, at an effective sample size of 2,500.
        assert (abs(draws.mean(["chain", "draw"]) - jags[name]) < 0.08 * sd).all()
        np.testing.assert_allclose(draws.std(["chain", "draw"]), sd, rtol=0.07)
    assert post.diagnose().converged


@pytest.mark.slow
def test_nuts_agrees_with_gibbs_on_mixed_blocks_with_gaps_labels_and_weights():
    rng = np.random.default_rng(0)
    z = np.arange(60) % 2
    x = np.column_stack(
        [
            rng.normal(3 * z[:, None], 1, (60, 4)),
            rng.poisson(2 + 4 * z),
            rng.binomial(2, 0.3 + 0.4 * z),
        ]
    )
    x[rng.random(x.shape) < 0.1] = np.nan
    shared = bm.Independent(bm.Normal(0, covariance=9), bm.Gamma(2, bm.Gamma(2, 2)))
    model = bm.Mixture(
        bm.Gaussian([0, 1], covariance="tied"),
        bm.Gaussian([2, 3], covariance="spherical", prior=shared),
        bm.Poisson([4]),
        bm.Categorical([5]),
        k=2,
        weights=bm.StickBreaking(bm.Gamma(2, 2)),
    )
    options = {
        "labels": {0: "a", 1: "b"},
        "sample_weight": rng.integers(1, 3, 60),
        "warmup": 300,
        "chains": 2,
    }
    with pytest.warns(bm.FitWarning, match="truncation binds"):
        ours, theirs = bm.gibbs(model, x, draws=2000, **options), bm.nuts(model, x, **options)
    a, b = ours.summary(), theirs.summary()
    assert (abs(a["mean"] - b["mean"]) < 0.15 * a["sd"]).all()
    np.testing.assert_allclose(a["sd"], b["sd"], rtol=0.15)

    stats = theirs._stats.as_dataset()
    stats = Labelled.of(stats.assign(diverging=stats["diverging"] | (stats["draw"] < 2)))
    assert "divergences" in replace(theirs, _stats=stats).diagnose().problems[-1]


@pytest.mark.slow
def test_the_numpyro_model_has_the_same_density_and_can_be_extended(faithful):
    import jax
    import numpyro

    prior = bm.NormalWishart([3.5, 70], 0.1, 4, [4, 0.01])
    fit = bm.em(bm.Mixture(bm.Gaussian(prior=prior), k=2), faithful)
    mixture = bm.to_numpyro(fit.model, faithful)

    def extended():
        gap = numpyro.deterministic("gap", mixture()["mean"][1, 1] - 60)
        numpyro.sample("extra", numpyro.distributions.Normal(gap, 1), obs=20.0)

    params = {name: fit.params[name].values for name in ("weights", "mean")}
    params["precision_cholesky"] = np.linalg.cholesky(
        np.linalg.inv(fit.params["covariance"].values)
    )
    with jax.enable_x64(True):
        sites = numpyro.handlers.trace(numpyro.handlers.substitute(extended, params)).get_trace()
        assert float(sites["likelihood"]["fn"].log_factor) == pytest.approx(fit.log_likelihood)
        assert float(sites["gap"]["value"]) == pytest.approx(params["mean"][1, 1] - 60)


@pytest.mark.slow
def test_a_large_table_is_sampled_in_shards_and_its_draws_stay_small():
    x, _ = two_clouds(apart=4, n=150_000)
    post, fit = bm.gibbs(TWO, x, chains=1, draws=200, warmup=20), bm.em(TWO, x)
    summary = post.summary()
    assert (abs(summary["mean"] - fit.summary()["estimate"]) < 0.5 * summary["sd"]).all()
    assert summary.loc["weights[0]", "sd"] == pytest.approx(0.5 / np.sqrt(len(x)), rel=0.2)
    assert post.draws.nbytes < 30_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains disagree")  # after so few sweeps with moves
def test_wide_covariances_on_several_threads_do_not_deadlock():
    x = np.random.default_rng(0).normal(size=(200, 50)) + np.repeat(np.arange(10) * 9, 20)[:, None]
    model, truth = bm.Mixture(bm.Gaussian(covariance="tied"), k=10), np.arange(200) // 20
    assert bm.gibbs(model, x, init=truth, jumps=False, **SHORT).predict().tolist() == list(truth)
    assert bm.gibbs(model, x, init=truth, **SHORT)._info.tried[0] > 0


def test_what_cannot_fit_is_refused_at_once(faithful):
    with pytest.raises(bm.ModelError, match=r"GB of memory.*fewer draws"):
        bm.gibbs(TWO, faithful, chains=200, draws=10**8)
    with pytest.raises(bm.ModelError, match="over the limit of 256"):
        bm.gibbs(TWO, faithful, chains=257)
    with pytest.raises(bm.DataError, match=r"limit of 1,000.*diag"):
        bm.gibbs(TWO, np.zeros((5, 1001)))
    with pytest.raises(bm.DataError, match="2,001 levels"):
        bm.gibbs(bm.Mixture(bm.Categorical(["a"]), k=2), pd.DataFrame({"a": range(2001)}))


def test_a_start_from_another_model_is_refused(fit, faithful):
    with pytest.raises(bm.ModelError, match=r"init=result\.predict"):
        bm.gibbs(bm.Mixture(bm.Gaussian(), k=3), faithful, init=fit)
