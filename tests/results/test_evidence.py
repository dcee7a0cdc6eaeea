"""The evidence, against enumeration and published values."""

import numpy as np
import pytest
from oracles import log_evidence, two_clouds
from tiers import tiered
from tiny import BERNOULLI, BITS, CASES, WEIGHTS

import bayesmix as bm

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (data can't|stick-breaking)", "ignore:k is at its"
)
TINY = {name: (bm.Mixture(block, k=3), x, None) for name, (block, x) in CASES.items()}
TINY |= {name: (model, BITS, labels) for name, (model, labels) in WEIGHTS.items()}
QUICK, SLOW = ["full", "unknown k, labels"], ["tied", "diag, missing", "poisson", "random sticks"]


def sampled(model, x, **options):
    return bm.gibbs(model, x, jumps=False, warmup=100, thin=25, **options)


@pytest.mark.parametrize("case", tiered(TINY, QUICK, SLOW))
@pytest.mark.slow_but_for("^full")
def test_it_matches_enumeration(case):
    model, x, labels = TINY[case]
    found, mcse = sampled(model, x, labels=labels).log_evidence(mcse=True)
    assert abs(found - log_evidence(model, x, labels)) < min(0.01, 4 * mcse + 1e-6)


@pytest.mark.slow
def test_frequencies_give_the_evidence_of_the_repeated_rows():
    model, repeats = bm.Mixture(BERNOULLI, k=2), np.array([3, 0, 1, 2, 0, 1])
    found = sampled(model, BITS, sample_weight=repeats).log_evidence()
    assert found == pytest.approx(log_evidence(model, np.repeat(BITS, repeats, axis=0)), abs=0.01)


@pytest.mark.slow
def test_the_standard_error_is_the_spread_over_seeds():
    model, x, _ = TINY["full"]
    runs = [
        bm.gibbs(model, x, jumps=False, draws=300, warmup=50, thin=6, seed=s) for s in range(12)
    ]
    found, errors = np.transpose([run.log_evidence(mcse=True) for run in runs])
    assert 0.6 < np.sqrt(np.mean(((found - log_evidence(model, x)) / errors) ** 2)) < 1.5


CHIB = bm.Independent(bm.Normal(20, covariance=100), bm.Gamma(3, 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "covariance", "published"),
    [(2, "tied_diag", -239.764), (3, "tied_diag", -226.803), (3, "diag", -226.791)],
)
def test_galaxies_match_the_published_values(k, covariance, published):
    model = bm.Mixture(bm.Gaussian(covariance=covariance, prior=CHIB), k=k)
    found = bm.gibbs(model, bm.datasets.load("galaxies")).log_evidence()
    assert found == pytest.approx(published, abs=0.05)


@pytest.mark.slow
def test_a_saved_result_gives_the_same_evidence(post, tmp_path):
    post.save(tmp_path / "post.nc")
    assert bm.load(tmp_path / "post.nc").log_evidence() == pytest.approx(post.log_evidence())


@pytest.mark.slow
def test_short_runs_warn_or_are_refused(faithful):
    model = bm.Mixture(bm.Gaussian(), k=2)
    with pytest.warns(bm.FitWarning, match="has not converged"):
        bm.gibbs(model, faithful, draws=60, warmup=40).log_evidence()
    with pytest.raises(bm.ModelError, match="at least 50 draws"):
        bm.gibbs(model, faithful, draws=20, warmup=40).log_evidence()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
def test_it_is_refused_where_no_proposal_is_near_the_draws():
    x = np.random.default_rng(0).normal(size=(3000, 40))
    model = bm.Mixture(bm.Gaussian(covariance=1.0, prior=bm.Normal(0, covariance=0.003)), k=8)
    with pytest.raises(bm.ModelError, match="too few proposals"):
        bm.gibbs(model, x, jumps=False, draws=200, warmup=100).log_evidence()


@pytest.mark.slow
def test_select_by_evidence(tmp_path):
    x, _ = two_clouds(n=40)
    one = bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(3, 0.1, 4, 1)), k=1)  # has a closed form
    found = bm.select(one, x, k=[1, 2, 3], criterion="evidence")
    assert found.best.model.k == 2
    assert found.table["evidence"][1] == pytest.approx(found.best.log_evidence())
    assert found.table["evidence"][0] == pytest.approx(log_evidence(one, x), abs=1e-6)
    assert found.table["converged"].all() and (found.table["mcse"] < 0.05).all()
    found.report(tmp_path / "report.html")
    assert "log evidence (higher is better)" in (tmp_path / "report.html").read_text()
