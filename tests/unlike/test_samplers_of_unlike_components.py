"""Gibbs and its moves with fixed components, noise, errors and further families."""

from dataclasses import replace

import numpy as np
import pytest
import unlike
from invariance import after, largest_z_between
from numpyro import distributions as dist
from scipy import stats
from tiers import tiered
from unlike import CASES, COLUMNS, K

import bayesmix as bm
from bayesmix._engine.opening import open_source
from bayesmix._engine.shards import ShardShape, pack
from bayesmix._model.params import member, stack
from bayesmix._model.structure import as_params


def internal(binding, own):
    block = {name: value for name, value in own.items() if name != "weights"}
    return binding.with_held(
        as_params(binding.model, [{"log_weights": np.log(own["weights"])}, block])
    )


def functions(case, params, frame, y):
    """None of them changes with the labels of the free components."""
    own, model = params.blocks[0] | {"weights": np.exp(params.log_weights)}, case.model
    values = np.hstack([np.arcsinh(v).reshape(K, -1) for v in params.blocks[0].values()])
    values = values[: K - bool(model.noise)]
    weights = own["weights"][: len(values)]
    apart = [own["weights"][-1]] if model.noise else [weights[0]] if model.blocks[0].fixed else []
    fit = np.arcsinh(unlike.log_likelihood(case, own, frame, y))
    return [fit, weights @ weights, *apart, *values.sum(0), *(values**2).sum(0), *weights @ values]


def largest_z(case, move, sampled=None, count=1500):
    rng = np.random.default_rng(1)
    frame, gaps = unlike.conditions(rng, 6), unlike.joint.GAPS & case.has_gaps
    frame[COLUMNS] = np.where(gaps, np.nan, 1 + np.arange(12).reshape(6, 2) % 5)
    source = open_source(sampled or case.model, frame, None, None, True)
    binding, draws = source.binding, [unlike.from_prior(rng, case) for _ in range(count + 16)]
    ys = [np.where(gaps, np.nan, unlike.simulated(rng, case, own, frame)[0]) for own in draws[16:]]
    tables = (replace(source.data, blocks=(y,)) for y in ys)
    packed = stack([pack(binding.declared, own, ShardShape(8, 1, 0), 0) for own in tables])
    others, starts = (
        stack([internal(binding, own) for own in d]) for d in (draws[:16], draws[16:])
    )
    ends = after(move, packed, binding, starts, others)
    return largest_z_between(
        *(
            np.array([functions(case, member(own, n), frame, y) for n, y in enumerate(ys)])
            for own in (starts, ends)
        ),
        of_tables=1,
    )


MOVES = ["sweep", "jump", "tailored", "split_merge", "transfer"]
# The t's latent precisions leave it with jumps alone.
STEPS = [f"{case}: {move}" for case in CASES for move in MOVES[: 3 if case.startswith("t,") else 5]]


@pytest.mark.parametrize("step", tiered(STEPS, slow=["fixed mean: sweep", "noise: jump"]))
def test_the_joint_distribution_is_preserved(step):
    case, move = step.split(": ")
    assert largest_z(CASES[case], move) < 4


@pytest.mark.exhaustive
def test_it_would_notice_errors_that_were_ignored():
    case = CASES["errors, tied"]
    exact = replace(case.model, blocks=[replace(case.model.blocks[0], errors=None)])
    assert largest_z(case, "sweep", exact) > 4


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize("name", tiered(CASES))
def test_gibbs_agrees_with_nuts(name):
    model = CASES[name].model
    frame, z = unlike.table_for(CASES[name], 120)
    known = np.where((np.arange(len(z)) % 5 == 0) & (z < model.k), z, np.nan)
    ours = bm.gibbs(model, frame, labels=known, draws=1500, thin=6, jumps=False)
    theirs = bm.nuts(model, frame, labels=known, chains=2, draws=2000, warmup=500)
    for variable, draws in theirs.draws.items():
        a, b = (
            np.nan_to_num(np.quantile(own, [0.25, 0.5, 0.75], axis=(0, 1)))
            for own in (ours.draws[variable], draws)
        )
        assert (np.abs(a - b) <= 0.15 * (b[2] - b[0])).all(), variable


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize(
    "name", tiered(["noise", "fixed mean", "errors, full", "multinomial", "weibull"])
)
def test_the_evidence_is_the_mean_likelihood_under_the_prior(name):
    rng, case = np.random.default_rng(3), CASES[name]
    frame = unlike.conditions(rng, 4)
    frame[COLUMNS] = y = unlike.simulated(rng, case, unlike.from_prior(rng, case), frame)[0] * 1.0
    draws = (unlike.from_prior(rng, case) for _ in range(10_000))
    each = np.exp([unlike.log_likelihood(case, own, frame, y) for own in draws])
    ours, error = bm.gibbs(case.model, frame, draws=3000, jumps=False).log_evidence(mcse=True)
    assert abs(ours - np.log(each.mean())) < 4 * np.hypot(error, stats.sem(each) / each.mean())


@pytest.mark.exhaustive
def test_numpyros_poisson_has_the_built_in_ones_posterior_and_evidence():
    blocks = (
        bm.Poisson(prior=bm.Gamma(2, 0.5)),
        bm.NumPyroFamily(dist.Poisson, prior={"rate": dist.Gamma(2, 0.5)}),
    )
    ours, theirs = (bm.gibbs(bm.Mixture(own, k=2), bm.datasets.load("articles")) for own in blocks)
    gaps = (ours.summary() - theirs.summary()).div(ours.summary()["sd"], axis=0)
    assert gaps.abs().max(axis=None) < 0.25 and gaps["mean"].abs().max() < 0.1
    assert theirs.log_evidence() == pytest.approx(ours.log_evidence(), abs=0.05)


@pytest.mark.exhaustive
def test_rows_called_at_a_false_discovery_rate_are_false_that_often():
    model, called = bm.Mixture(bm.Gaussian(fixed={"null": {"mean": 0, "variance": 1}}), k=2), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        is_null = rng.random(2000) < rng.uniform(0.8, 0.95)
        z = rng.normal(size=2000) + ~is_null * rng.normal(rng.uniform(0, 3), 2.5, 2000)
        local = bm.gibbs(model, z, seed=seed, jumps=False).predict_proba()["null"].sort_values()
        called += [*is_null[local.index[local.expanding().mean() <= 0.05]]]
    assert len(called) > 1500 and np.mean(called) == pytest.approx(0.05, abs=0.015)
