"""`sample_prior` against SciPy's draws and exact values, and `sensitivity` against refitting."""

from dataclasses import replace

import joint
import numpy as np
import pandas as pd
import pytest
import regressions
import unlike
from scipy import special, stats
from tiers import tiered

import bayesmix as bm
from bayesmix._analysis.sensitivity import Scaling

BITS = np.array([[1, 0], [1, 1], [0, 0], [1, 1], [0, 1], [1, 1], [0, 0], [1, 0]])


def assert_same_distribution(ours, theirs):
    """Of each entry, and of the product of each with its neighbour."""
    ours, theirs = (
        np.arcsinh(np.hstack([v.reshape(len(v), -1) for v in own])) for own in (ours, theirs)
    )
    is_used = ~np.isnan(ours[0])
    ours, theirs = (
        np.c_[own, own * np.roll(own, 1, axis=1)].round(9)
        for own in (ours[:, is_used], theirs[:, is_used])
    )
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 0.001 / ours.shape[1]


@pytest.mark.parametrize("case", tiered(joint.CASES, slow=["full, scaled", "diag, shared rate"]))
def test_every_gaussian_prior_is_scipys(case):
    source = joint.source_for(*joint.CASES[case])
    ours = bm.sample_prior(source.binding.model, source.data.blocks[0], 3000)._ensemble.params
    theirs = [params for params, _ in joint.replicates(3000, *joint.CASES[case])]
    names = [(part, name) for part, own in enumerate(ours.parts) for name in own]
    assert_same_distribution(
        [ours.parts[part][name] for part, name in names],
        [np.array([own.parts[part][name] for own in theirs]) for part, name in names],
    )


@pytest.mark.parametrize("case", tiered(regressions.CASES))
def test_so_is_every_regressions(case, rng):
    model = regressions.CASES[case]
    ours = bm.sample_prior(model, regressions.table_for(model, 60)[0], 3000)._ensemble.params
    theirs = [regressions.from_prior(rng, model) for _ in range(3000)]
    own = ours.blocks[0] | {n: v for n, v in ours.mixing.items() if n == "membership"}
    assert_same_distribution(own.values(), [np.array([t[name] for t in theirs]) for name in own])


@pytest.mark.parametrize("case", tiered(unlike.CASES))
def test_and_with_fixed_components_and_other_families(case, rng):
    case = unlike.CASES[case]
    ours = bm.sample_prior(case.model, unlike.table_for(case, 60)[0], 3000)._ensemble.params.blocks[
        0
    ]
    theirs = [unlike.from_prior(rng, case) for _ in range(3000)]
    assert_same_distribution(ours.values(), [np.array([t[name] for t in theirs]) for name in ours])


def test_an_unknown_k_has_its_exact_prior():
    p, g, n = np.array([0.1, 0.2, 0.3, 0.4]), 0.7, len(BITS)
    model = bm.Mixture(
        bm.Bernoulli(prior=bm.Beta(2, 6)), k=bm.UnknownK(4, p), weights=bm.Dirichlet(g)
    )
    prior, ks = bm.sample_prior(model, BITS, 20_000), np.arange(1, 5)
    np.testing.assert_allclose(prior.k_probabilities(), p, atol=0.012)
    all_in_one = p @ (ks * special.poch(g, n) / special.poch(ks * g, n))
    for shares in prior.k_probabilities(occupied=True), prior._prior_counts(occupied=True):
        assert shares[1] == pytest.approx(all_in_one, abs=0.012)
    assert prior.together(range(n)) == pytest.approx(all_in_one, abs=0.012)
    assert prior.coassignment(0, 1) == pytest.approx(p @ ((g + 1) / (ks * g + 1)), abs=0.01)
    assert prior.simulate(20_000).to_numpy().mean() == pytest.approx(0.25, abs=0.01)
    assert prior.diagnose().converged and repr(prior).startswith("Prior: Bernoulli")
    for query in prior.log_evidence, prior.sensitivity, prior.residuals:
        with pytest.raises(bm.ModelError, match="has seen no data"):
            query()


@pytest.mark.exhaustive
def test_stick_breaking_gives_the_chinese_restaurants_number_of_clusters():
    model = bm.Mixture(bm.Bernoulli(), k=60, weights=bm.StickBreaking(bm.Gamma(3, 2)))
    prior, a = bm.sample_prior(model, BITS, 10_000), stats.gamma(3, scale=0.5)
    shares = prior.k_probabilities()
    assert shares @ shares.index == pytest.approx(
        a.expect(lambda a: sum(a / (a + np.arange(8)))), abs=0.05
    )
    assert prior.coassignment(0, 1) == pytest.approx(a.expect(lambda a: 1 / (1 + a)), abs=0.01)


@pytest.mark.slow
def test_a_prior_is_saved_reported_and_given_to_arviz(faithful, post, tmp_path):
    prior = bm.sample_prior(post.model, faithful, 200)
    prior.save(tmp_path / "prior.nc")
    assert bm.load(tmp_path / "prior.nc").coassignment(0, 1) == prior.coassignment(0, 1) < 0.75
    prior.report(tmp_path / "prior.html")
    assert "The prior for 272 rows" in (tmp_path / "prior.html").read_text("utf-8")
    assert prior.to_arviz()["prior_predictive"]["waiting"].shape == (1, 200, 272)
    tree = post.to_arviz(prior=True)
    assert tree["prior"]["mean"].shape == (1, 1000, 2, 2)
    assert tree["prior_predictive"]["waiting"].shape == (1, 1000, 272)
    assert tree["log_prior"]["gaussian_prior"].shape == (4, 1000)


def bernoulli(power, k):
    """With every prior raised to a power."""
    a, b, g = power * (np.array([4, 1.5, 2.5]) - 1) + 1
    k = bm.UnknownK(3, special.softmax(power * np.log([0.6, 0.3, 0.1]))) if k is None else k
    return bm.Mixture(bm.Bernoulli(prior=bm.Beta(a, b)), k=k, weights=bm.Dirichlet(g))


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize("k", tiered([2, None]))
def test_sensitivity_agrees_with_refitting_under_the_scaled_prior(k):
    bits = np.repeat([[1, 1, 1, 1], [0, 0, 0, 0], [1, 1, 0, 1], [0, 0, 1, 0]], [4, 4, 1, 1], axis=0)
    post, *others = (
        bm.gibbs(bernoulli(power, k), bits, draws=20_000, jumps=False)
        for power in (1, 1 / 1.3, 1.3)
    )
    table = post.sensitivity(power=1.3)
    answers = {
        "coassignment": lambda own: own.coclustering().to_numpy(),
        "number of clusters": lambda own: own.k_probabilities(occupied=True),
    }
    for name, answer in answers.items():
        change = np.mean([np.abs(answer(own) - answer(post)) for own in others], axis=0).max()
        assert table["prior"][name] * np.log2(1.3) == pytest.approx(change, abs=0.012)
    assert table["prior"]["coassignment"] > 0.15 and table["diagnosis"]["coassignment"]
    if k == 2:
        logs = post.to_arviz(prior=True, log_likelihood=False, posterior_predictive=False)[
            "log_prior"
        ]
        expected = stats.beta.logpdf(post.draws["probability"], 4, 1.5).sum(axis=(2, 3))
        np.testing.assert_allclose(logs["bernoulli_prior"], expected)


def test_the_distance_is_that_between_the_scaled_posteriors(rng):
    """Under a Normal prior and likelihood, each of which has half of the precision."""
    draws, grid = rng.normal(1, 0.5**0.5, (200_000, 1)), np.linspace(-2.1, 4.1, 2000)
    logs = np.outer(np.array([1 / 1.25, 1.25]) - 1, stats.norm.logpdf(draws))
    own, distances = Scaling(logs, 1.25), []
    for power in 1 / 1.25, 1.25:
        both = stats.norm([[1], [2 / (1 + power)]], [[0.5**0.5], [(1 + power) ** -0.5]])
        sides = (
            special.rel_entr(f, f.mean(axis=0)).sum() / f.sum()
            for f in (both.cdf(grid), both.sf(grid))
        )
        distances.append(np.sqrt(max(sides) / np.log(2)))
    assert own.of_parameters(draws)[0] == pytest.approx(
        np.mean(distances) / np.log2(1.25), rel=0.05
    )
    assert own.is_reliable and not own._replace(log_weights=30 * logs).is_reliable


@pytest.mark.slow
def test_it_tells_a_prior_that_conflicts_and_weights_that_cannot_be_trusted(faithful, post):
    table = post.sensitivity()
    assert table["prior"].max() < 0.05 and (table["diagnosis"] == "").all()
    assert table["likelihood"]["mean[0, waiting]"] > 0.05
    prior = bm.NormalWishart([3, 40], 30, 4, [1, 0.01])
    with pytest.warns(bm.FitWarning, match="The prior supplies much"):
        pulled = bm.gibbs(replace(post.model, blocks=[bm.Gaussian(prior=prior)]), faithful)
    assert pulled.sensitivity()["diagnosis"]["mean[1, waiting]"] == "prior and data may conflict"
    with pytest.warns(bm.FitWarning, match="weights for the prior and the likelihood can't be"):
        assert isinstance(pulled.sensitivity(power=3), pd.DataFrame)
