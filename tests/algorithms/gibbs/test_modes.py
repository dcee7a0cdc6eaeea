"""The whole sampler on posteriors with several modes, and the pilots that find them."""

import numpy as np
import pandas as pd
import pytest
from geometric import Geometric
from interruption import interrupted
from oracles import agreement, evidence
from scipy import special
from tiers import tiered

import bayesmix as bm
from bayesmix._algorithms.gibbs.modes import PilotStudy
from bayesmix._analysis.crossings import count_crossings

TWO = bm.Mixture(bm.Gaussian(), k=2)
CLOUD = np.repeat(np.arange(3), 100)
slow = pytest.mark.slow


def triangle(seed=0):
    """One cloud and its two rotations, so that the three modes have equal mass."""
    rng = np.random.default_rng(seed)
    cloud = 6 + rng.normal(size=100) + 1j * rng.normal(size=100)
    points = np.tile(cloud, 3) * np.exp(2j * np.pi * CLOUD / 3)
    return np.column_stack([points.real, points.imag])


def rotated_columns(cloud):
    """The same in three columns, where missing cells and counts can be rotated too."""
    return np.vstack([np.roll(cloud, shift, axis=1) for shift in range(3)])


def with_gaps(seed):
    rng = np.random.default_rng(seed)
    cloud = rng.normal([9, 0, 0], size=(100, 3))
    cloud[np.arange(10, 40), rng.integers(3, size=30)] = np.nan
    return rotated_columns(cloud)


ROUND = bm.NormalWishart(0, 0.05, 4, 0.5)
INDEPENDENT = bm.Independent(bm.Normal(0, covariance=50), bm.Wishart(4, 0.5))
TRIANGLES = {
    "joint": (bm.Gaussian(prior=ROUND), triangle),
    "default": (bm.Gaussian(), triangle),
    "independent": (bm.Gaussian(prior=INDEPENDENT), triangle),
    "missing": (bm.Gaussian(), with_gaps),
    "counts": (
        bm.Poisson(),
        lambda seed: rotated_columns(np.random.default_rng(seed).poisson([20, 3, 3], (100, 3))),
    ),
}


@pytest.mark.parametrize("seed", tiered([0, 1, 2], quick=[0]))
@pytest.mark.parametrize("case", tiered(TRIANGLES, quick=["default"], slow=["counts"]))
def test_two_components_share_three_equal_clouds_fairly(case, seed):
    block, table = TRIANGLES[case]
    post = bm.gibbs(bm.Mixture(block, k=2), table(seed), seed=seed)
    shares = post.coclustering().to_numpy().reshape(3, 100, 3, 100).mean(axis=(1, 3))
    np.testing.assert_allclose(shares[np.triu_indices(3, 1)], 1 / 3, atol=0.05)
    assert post.diagnose().converged
    assert post.draws.sizes["chain"] == 4 and post.draws.sizes["draw"] == 1000
    agreed = post._agreement
    assert agreed.modes == 3 and min(agreed.crossings) > 200


def overlapping_clouds(rng):
    return bm.Gaussian(), rng.normal(size=(300, 2)) + np.repeat([[0, 0], [2.5, 0]], 150, axis=0)


def overlapping_counts(rng):
    """Labels jump here, whenever the boundary passes a count that many rows share."""
    return bm.Poisson(), rng.poisson(np.repeat([2.0, 5.0], 200))


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.parametrize("seed", tiered([0, 1, 2], quick=[0]))
@pytest.mark.parametrize("table", [overlapping_clouds, overlapping_counts])
def test_one_wide_posterior_is_one_mode(table, seed):
    block, x = table(np.random.default_rng(seed))
    post = bm.gibbs(bm.Mixture(block, k=2), x, draws=1000, thin=10, jumps=False, seed=seed)
    assert float(post.draws["weights"].sel(component=0).std()) > 0.03
    assert "distinct clusterings" not in repr(post.diagnose())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gap", "rare", "modes"), [(0, 0.5, 1), (0.3, 0.5, 2), (0.4, 0.15, 2)])
def test_modes_need_a_valley_and_may_be_wide_rare_or_joined(gap, rare, modes, seed):
    """A boundary that wanders along a line of rows, about one place or two."""
    rng = np.random.default_rng(seed)
    boundary = rng.normal(0.3 + gap * (rng.random((4, 1000, 1)) < rare), 0.06)
    left = special.expit((boundary - np.linspace(0, 1, 128)) / 0.05)
    found, crossings = count_crossings(np.stack([left, 1 - left], axis=2))
    assert found == modes and (min(crossings) > 0) == (modes > 1)


@pytest.fixture(scope="module")
def crossing():
    return bm.gibbs(TWO, triangle(), draws=400, warmup=40, thin=2)


@slow
def test_the_diagnosis_and_the_report_tell_of_moves_and_crossings(crossing, tmp_path):
    crossing.report(tmp_path / "report.html")
    for text in (" ".join(crossing.diagnose().notes), (tmp_path / "report.html").read_text()):
        assert "jumps between modes" in text
        assert "visit 3 distinct clusterings" in text
    assert "jumps" not in repr(crossing)


@pytest.mark.filterwarnings("ignore:The chains disagree")
@slow
def test_continuing_after_load_is_the_same_as_never_stopping(crossing, tmp_path):
    bm.gibbs(TWO, triangle(), draws=150, warmup=40, thin=2).save(tmp_path / "first.nc")
    first = bm.load(tmp_path / "first.nc")
    rest = bm.gibbs(TWO, triangle(), draws=250, thin=2, init=first)
    assert first._info.accepted[0] > 0
    np.testing.assert_array_equal(
        rest._stats["total_log_likelihood"],
        crossing._stats["total_log_likelihood"][:, 150:],
    )


@slow
def test_ctrl_c_in_a_run_of_automatic_length(monkeypatch, tmp_path):
    interrupted(monkeypatch, triangle(), 3000).save(tmp_path / "partial.nc")
    partial = bm.load(tmp_path / "partial.nc")
    assert not partial.complete
    assert "init=post" in partial.diagnose().problems[0]
    assert bm.gibbs(TWO, triangle(), init=partial).diagnose().converged


@slow
def test_a_spent_budget_says_what_effort_would_do():
    x = np.random.default_rng(0).normal(size=(600, 2))
    x[:300, 0] += 1.5
    with pytest.warns(bm.FitWarning, match="spent its budget") as caught:
        short = bm.gibbs(TWO, x, effort=0.01, jumps=False)
    needed = float(str(caught[-1].message).split("effort=")[1].rstrip("."))
    assert not short.diagnose().converged
    assert short.draws.sizes["draw"] == 1000
    assert bm.gibbs(TWO, x, effort=needed, jumps=False).diagnose().converged


@slow
def test_the_textbook_sampler_stays_in_its_modes_and_says_so():
    with pytest.warns(bm.FitWarning) as caught:
        post = bm.gibbs(
            bm.Mixture(bm.Gaussian(prior=ROUND), k=2), triangle(), jumps=False, effort=0.05
        )
    assert "chains disagree" in str(caught[0].message)
    assert "at least effort=" in str(caught[1].message)
    assert post._agreement.crossings == (0, 0, 0, 0)


def test_a_mode_of_real_mass_that_no_chain_visits_is_a_problem():
    with pytest.warns(bm.FitWarning, match="fair share of the posterior"):
        bm.gibbs(
            bm.Mixture(bm.Gaussian(prior=ROUND), k=2), triangle(), jumps=False, chains=1, draws=100
        )


def test_a_rival_of_negligible_mass_is_only_a_note():
    x = triangle()
    x[:100, 0] += 1.2
    x[100:200] *= 1.1
    post = bm.gibbs(TWO, x, jumps=False)
    assert post.diagnose().converged
    assert any("negligible posterior mass" in note for note in post.diagnose().notes)


@pytest.mark.filterwarnings("ignore:The chains disagree")  # about stray rows, without moves
@pytest.mark.parametrize("seed", range(3))
@slow
def test_starts_go_by_mass_where_the_likelihood_favours_more_clusters(seed):
    truth = np.repeat([0, 1], 40)
    x = np.random.default_rng(seed).normal(size=(80, 12)) + 4.0 * truth[:, None]
    model = bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(2, 1e-3, 14, 0.25)), k=3)
    halves = np.arange(80).reshape(4, 20)
    whole, cut = [np.arange(40), np.arange(40, 80)], [np.arange(40), halves[2], halves[3]]
    assert evidence(model, x, whole) > evidence(model, x, cut) + 20
    post = bm.gibbs(model, x, jumps=False, draws=20, warmup=0, seed=seed)
    assert np.sort(post._stats["size"][:, 0])[:, 0].max() <= 4
    assert agreement(post.predict(), truth) > 0.97


def test_an_easy_posterior_stops_after_the_first_stage(post):
    assert post._checkpoint.sweeps == 2000
    assert "were not needed" in repr(post.diagnose())


@slow
def test_a_bad_start_is_left_by_a_move():
    x = triangle()
    x[:100, 0] += 30
    post = bm.gibbs(TWO, x, init=(CLOUD == 2).astype(int), draws=100, warmup=100)
    assert post.coassignment(100, 200) > 0.99


class WithoutMarginal(Geometric):
    def draw(self, key, prior, totals):
        return super().draw(key, prior, totals)


@slow
def test_a_family_without_the_method_runs_as_before_and_is_told_so():
    counts = pd.DataFrame(
        {"n": np.random.default_rng(0).geometric([0.7, 0.02], (100, 2)).ravel() - 1}
    )
    post = bm.gibbs(bm.Mixture(WithoutMarginal(), k=2), counts, draws=300)
    assert any("log_marginal" in note for note in post.diagnose().notes)
    assert post.summary()["mean"].filter(like="success").sort_values().tolist() == pytest.approx(
        [0.02, 0.7], rel=0.3
    )
    with pytest.raises(bm.ModelError, match="log_marginal"):
        post.log_evidence()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": 0}, "above 0"),
        ({"effort": "2"}, "above 0"),
        ({"effort": float("nan")}, "above 0"),
        ({"effort": 2, "thin": 3}, "Leave out either"),
        ({"jumps": "no"}, "True or False"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.gibbs(TWO, triangle(), **options)


def test_a_chain_in_a_negligible_mode_is_moved_before_a_longer_stage(monkeypatch):
    x = triangle()
    x[:100, 0] += 30
    starts = [(cloud == CLOUD).astype(int) for cloud in (0, 0, 2, 0)]
    monkeypatch.setattr(PilotStudy, "starts", lambda *_: starts)
    post = bm.gibbs(TWO, x, jumps=False)
    assert post.coassignment(0, 150) < 0.01
    assert post.diagnose().converged
