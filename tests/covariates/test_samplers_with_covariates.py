"""Gibbs and its moves under covariates and units: joint distributions, enumeration and NUTS."""

import itertools
from dataclasses import replace

import invariance
import numpy as np
import pandas as pd
import pytest
import regressions
from regressions import CASES, K, table_for, with_default_priors
from scipy import special, stats
from tiers import tiered

import bayesmix as bm
from bayesmix._engine.opening import open_source
from bayesmix._engine.shards import ShardShape, pack
from bayesmix._model.params import member, stack
from bayesmix._model.structure import as_params
from bayesmix._model.tiles import tiled


def internal(model, own):
    mixing = {"log_weights": np.log(own["weights"])}
    mixing |= {"membership": own["membership"]} if "membership" in own else {}
    return as_params(
        model, [mixing, {n: v for n, v in own.items() if n not in ("weights", "membership")}]
    )


def functions(model, params, frame, y):
    """None of them changes with the labels."""
    own = params.blocks[0] | params.mixing | {"weights": np.exp(params.log_weights)}
    shares = np.exp(regressions.log_weights(model, own, frame))
    slopes = np.arcsinh(own["coefficient"]).reshape(K, -1)
    spreads = [
        np.log(np.abs(own[n])).sum()
        for n in ("variance", "covariance", "df", "dispersion")
        if n in own
    ]
    fit = np.arcsinh(regressions.log_likelihood(model, own, frame, y))
    by_weight = [*(shares**2).sum(axis=1)[:2], *shares[0] @ slopes]
    return [fit, *slopes.sum(axis=0), *(slopes**2).sum(axis=0), *by_weight, *spreads]


def largest_z(model, move, sampled=None):
    # It takes that many tables to notice a prior that is slightly wrong, and sweeps are cheap.
    count = 5000 if move == "sweep" else 1500
    rng, columns = np.random.default_rng(1), list(model.blocks[0].columns)
    frame = regressions.covariates(rng, 4)
    gaps = np.zeros((len(frame), len(columns)), bool)
    gaps[1, 0], gaps[3, -1] = len(columns) > 1, len(columns) > 1
    frame[columns] = np.where(gaps, np.nan, np.arange(len(frame))[:, None] % 2)
    source = open_source(sampled or model, frame, None, None, True)
    binding, draws = source.binding, [regressions.from_prior(rng, model) for _ in range(count + 16)]
    ys = [
        np.where(gaps, np.nan, regressions.simulated(rng, model, own, frame)[0])
        for own in draws[16:]
    ]

    def packed(y):
        rows = tiled(model, replace(source.data, blocks=(y,)), 8 if model.unit else 1)[0]
        return pack(binding.declared, rows, ShardShape(8, 1, 0), 0)

    others, starts = (
        stack([internal(binding.model, own) for own in some]) for some in (draws[:16], draws[16:])
    )
    ends = invariance.after(move, stack([*map(packed, ys)]), binding, starts, others)
    before, after = (
        np.array([functions(model, member(own, n), frame, y) for n, y in enumerate(ys)])
        for own in (starts, ends)
    )
    return invariance.largest_z_between(before, after)


@pytest.mark.parametrize("move", ["sweep", "jump", "tailored", "split_merge", "transfer"])
@pytest.mark.parametrize("case", tiered(CASES))
def test_the_joint_distribution_is_preserved(case, move):
    assert largest_z(CASES[case], move) < 4


@pytest.mark.exhaustive
def test_it_would_notice_a_prior_that_is_a_quarter_too_wide():
    model = CASES["binomial, logit"]
    wider = replace(model.weights, prior=replace(model.weights.prior, scale=1.5))
    assert largest_z(model, "sweep", replace(model, weights=wider)) > 4


ANSWERS = pd.DataFrame(
    {
        "a": [1, 1, 0, 0, 1, 0, 1, 0, np.nan],
        "b": [1, 0, 0, 0, 1, 1, 1, 0, 1],
        "who": ["p", "q", "r", "q", "p", None, None, "r", "s"],
        "times": [1, 2, 1, 1, 3, 1, 1, 1, 2],
    }
)


@pytest.mark.slow
def test_units_match_enumeration():
    block = bm.Bernoulli(["a", "b"], prior=bm.Beta(1, 1))
    post = bm.gibbs(bm.Mixture(block, k=3, unit="who"), ANSWERS, sample_weight="times", draws=5000)
    units, cells = np.array([0, 1, 2, 1, 0, 3, 4, 2, 5]), ANSWERS[["a", "b"]].to_numpy()
    zs = np.array(list(itertools.product(range(3), repeat=6)))
    members = (zs[:, None, units] == np.arange(3)[:, None]) * ANSWERS["times"].to_numpy()
    sizes = (zs[:, None] == np.arange(3)[:, None]).sum(axis=2)
    logs = special.betaln(1 + members @ (cells == 1), 1 + members @ (cells == 0)).sum(axis=(1, 2))
    logs += special.gammaln(1 + sizes).sum(axis=1) + special.gammaln(3) - special.gammaln(9)
    exact = np.tensordot(special.softmax(logs), zs[:, units, None] == zs[:, None, units], 1)
    np.testing.assert_allclose(post.coclustering(), exact, atol=0.015)
    assert post.coassignment(0, 4) == 1 and post.neighbors(0, 1).to_dict() == {4: 1}
    assert post.log_evidence() == pytest.approx(special.logsumexp(logs), abs=0.05)
    assert post.partition().groupby(units)["cluster"].nunique().max() == 1


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize("case", tiered(CASES, slow=["diag, shared, units, logit"]))
def test_gibbs_agrees_with_nuts(case):
    model = with_default_priors(CASES[case])
    frame, z = table_for(CASES[case], 90)
    known = np.where(frame["unit"] % 6 == 0, z, np.nan)
    known = pd.Series(known).groupby(frame["unit"]).transform("first") if model.unit else known
    ours = bm.gibbs(model, frame, labels=known, draws=1500, thin=4, jumps=False)
    theirs = bm.nuts(model, frame, labels=known, chains=2, draws=2000, warmup=500)
    for name, draws in theirs.draws.items():
        quartiles = [
            own.quantile([0.25, 0.5, 0.75], ["chain", "draw"]).values
            for own in (ours.draws[name], draws)
        ]
        assert (
            np.abs(quartiles[0] - quartiles[1]) <= 0.15 * (quartiles[1][2] - quartiles[1][0])
        ).all(), name


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize(
    "case", ["binomial, logit", "poisson, shared, units", "diag, shared, units, logit"]
)
def test_the_evidence_is_the_mean_likelihood_under_the_prior(case):
    rng, model = np.random.default_rng(3), CASES[case]
    frame = regressions.covariates(rng, 3)
    y = regressions.simulated(rng, model, regressions.from_prior(rng, model), frame)[0]
    frame[list(model.blocks[0].columns)] = y = np.where(
        np.arange(y.shape[1]) * frame[["x"]].to_numpy() > 0, np.nan, y
    )
    draws = (regressions.from_prior(rng, model) for _ in range(20_000))
    each = np.exp([regressions.log_likelihood(model, own, frame, y) for own in draws])
    ours, error = bm.gibbs(model, frame, draws=3000, jumps=False).log_evidence(mcse=True)
    assert abs(ours - np.log(each.mean())) < 4 * np.hypot(error, stats.sem(each) / each.mean())
