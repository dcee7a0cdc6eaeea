"""When a run takes tailored jumps, and what they give. test_moves.py has their joint test."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import bayesmix as bm
from bayesmix._algorithms.gibbs import tailoring
from bayesmix._contract.parameters import PositiveDefinite
from bayesmix._families.gaussian.wishart_spread import WishartSpread
from bayesmix._numerics.settings import precise


@precise()
def test_a_covariances_jacobian_is_that_of_its_link(rng):
    lower, link = np.tril_indices(4), PositiveDefinite().inverse_link

    def covariance(point):
        return link(jax.numpy.zeros((1, 4, 4)).at[0, *lower].set(point))

    spread, gaps = WishartSpread(5.0, np.eye(4), np.False_), []
    slopes = jax.jit(jax.jacfwd(lambda point: covariance(point)[0][lower]))
    ours = jax.jit(lambda p: spread.log_jacobian({"covariance": covariance(p)}, np.ones(1, bool)))
    for point in rng.normal(size=(3, 10)):
        gaps.append(np.linalg.slogdet(slopes(point))[1] - ours(point))
    np.testing.assert_allclose(gaps, 4 * np.log(2))


class Known:
    """A target whose draws are their own points."""

    model = type("Model", (), {"is_conjugate": True})

    def __init__(self, log_density):
        self.log_density = log_density

    def of_draws(self, draws):
        return draws, self.log_density(draws)


def test_the_fit_finds_a_bell_and_refuses_a_second_mode_or_a_funnel(rng):
    root = np.tril(rng.normal(size=(6, 6))) + 2 * np.eye(6)
    bell = stats.multivariate_normal(np.arange(6.0), root @ root.T)
    narrow = bell.mean + 0.3 * rng.normal(size=(50, 6)) + 2  # as from chains that have hardly moved
    own = tailoring.tailored_to(Known(bell.logpdf), narrow, [bell.rvs(8, rng)], rng)
    np.testing.assert_allclose(own.centre, bell.mean, atol=1e-6)
    np.testing.assert_allclose(own.root @ own.root.T, bell.cov, atol=1e-6)

    two = Known(lambda x: np.logaddexp(bell.logpdf(x), bell.logpdf(x - 40) - 3))
    assert tailoring.tailored_to(two, narrow, [bell.rvs(8, rng)], rng) is not None
    assert tailoring.tailored_to(two, narrow, [bell.rvs(8, rng) + 40], rng) is None

    def funnel(x):
        return stats.norm.logpdf(x[:, 1:], 0, np.exp(x[:, :1])).sum(axis=1) - x[:, 0] ** 2 / 8

    draws = rng.normal(size=(200, 6))
    draws[:, 1:] *= np.exp(2 * draws[:, :1])
    assert tailoring.tailored_to(Known(funnel), draws * [2, 1, 1, 1, 1, 1], [], rng) is None


@pytest.mark.slow
def test_overlapping_clusters_match_a_grid_and_continue_as_one_run(rng, tmp_path):
    x = rng.normal(np.where(rng.random(3000) < 0.4, 0, 1.5))
    model = bm.Mixture(bm.Gaussian(covariance=1.0, prior=bm.Normal(0, covariance=25)), k=2)
    post = bm.gibbs(model, x)
    assert post._info.tailored and post.diagnose().converged and post._info.thin == 1
    assert any("jumps within it" in note for note in post.diagnose().notes)

    axes = np.linspace(0.15, 0.65, 31), np.linspace(-0.5, 0.5, 31), np.linspace(1.1, 1.9, 31)
    low, high = (stats.norm.pdf(x, own[:, None]) for own in axes[1:])
    logs = np.array([np.log(w * low[:, None] + (1 - w) * high).sum(axis=2) for w in axes[0]])
    grid = np.meshgrid(*axes, indexing="ij")
    mass = special.softmax(logs - (grid[1] ** 2 + grid[2] ** 2) / 50)
    draws = post.draws["weights"][..., 0], *post.draws["mean"].values[..., 0].T
    for values, own in zip(grid, draws, strict=True):
        mean = np.average(values, weights=mass)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=mass))
        assert abs(own.mean() - mean) < 0.08 * sd and own.std() / sd == pytest.approx(1, abs=0.06)

    first, unbroken = (bm.gibbs(model, x, draws=draws, warmup=10) for draws in (30, 50))
    first.save(tmp_path / "post.nc")
    more = bm.gibbs(model, x, init=bm.load(tmp_path / "post.nc"), draws=20)
    np.testing.assert_array_equal(more.draws["mean"], unbroken.draws["mean"][:, 30:])
    assert more._info.tailored


@pytest.mark.exhaustive
@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_with_an_idle_component_and_shared_slopes_they_agree_with_plain_sweeps(covariance, rng):
    z, x = rng.choice(3, 900), rng.normal(2000, 5, 900)
    y = rng.normal(np.c_[2.5 * z + 0.3 * x, 2.5 * (z == 1)])
    data = {"a": y[:, 0], "b": np.where(rng.random(900) < 0.1, np.nan, y[:, 1]), "x": x}
    data["n"] = rng.poisson(np.exp(z / 2 + (x - 2000) / 20))
    blocks = bm.Gaussian(["a", "b"], shared="x", covariance=covariance), bm.Poisson("n", shared="x")
    model = bm.Mixture(*blocks, k=3)
    post, plain = bm.gibbs(model, data), bm.gibbs(model, data, jumps=False, thin=10)
    gaps = (post.summary() - plain.summary()).div(plain.summary()["sd"], axis=0)
    assert post._info.tailored and gaps[["mean", "sd"]].abs().max(axis=None) < 0.12
