import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayesmix._engine.compiler import compiled
from bayesmix._numerics import random

N = 200_000


@compiled()
def log_gammas(start, shape):
    return random.log_gamma(start, jnp.full(N, shape))


@compiled()
def uniforms_by_key(start):
    """One row for each of many neighbouring keys, made as a chain makes them."""

    def row(number):
        first, second = random.split(random.fold_in(start, number))
        return jnp.concatenate([random.uniform(first, (2,)), random.uniform(second, (2,))])

    return jax.vmap(row)(jnp.arange(N))


@pytest.mark.parametrize("shape", [0.01, 0.3, 1.0, 2.5, 40.0, 1e6, 1e12])
def test_gamma_draws_follow_scipy(shape):
    draws = log_gammas(random.stream(0), np.float64(shape))
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > 1e-3


@compiled()
def capped_gammas(start, shape, cap):
    return random.gamma(start, jnp.full(N, shape), 2.0, cap)


@pytest.mark.parametrize("shape", [0.5, 3.0, 150.0])
@pytest.mark.parametrize("kept", [1e-30, 0.01, 0.3, 0.5, 0.95, 1])
def test_capped_gamma_draws_follow_scipy(shape, kept):
    whole = stats.gamma(shape, scale=0.5)
    draws = capped_gammas(random.stream(1), np.float64(shape), whole.ppf(kept))
    assert stats.kstest(whole.cdf(draws) / kept, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.05, 0.5, 2.5, 100, 5e5])
def test_gamma_draws_for_rows_follow_scipy(shape):
    shapes = np.append(np.full(N, float(shape)), np.nan)
    *draws, unknown = np.asarray(compiled()(random.many_gammas)(random.stream(3), shapes))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3 and np.isnan(unknown)


def test_a_tiny_shape_never_underflows_and_nan_ends_the_loop():
    assert np.isfinite(log_gammas(random.stream(0), np.float64(1e-6))).all()
    assert np.isnan(log_gammas(random.stream(0), np.float64("nan"))).all()


def test_neighbouring_keys_and_counters_are_uniform_and_independent():
    u = uniforms_by_key(random.stream(0))
    assert len(np.unique(u)) == u.size
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    for cells in (u, np.column_stack([u[:-1, 0], u[1:, 0], u[:-1, 3], u[1:, 2]])):
        counts = np.histogramdd(cells, bins=8, range=[(0, 1)] * 4)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_normal_draws_follow_scipy_into_the_tails():
    draws = compiled()(lambda key: random.normal(key, (10 * N,)))(random.stream(2))
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert stats.poisson(2 * len(draws) * stats.norm.sf(4)).cdf((abs(draws) > 4).sum()) > 1e-3
    assert abs(np.corrcoef(draws[1:] ** 2, draws[:-1] ** 2)[0, 1]) < 4 / np.sqrt(len(draws))


@pytest.mark.parametrize("size", [1, 5, 20])
def test_categorical_draws_follow_their_odds(size):
    odds = np.r_[0, np.arange(1.0, size + 1), 0]
    drawn = compiled()(random.categorical)(random.stream(3), np.tile(odds[:, None], N))
    counts = np.bincount(drawn, minlength=len(odds))
    np.testing.assert_allclose(counts, N * odds / odds.sum(), atol=4 * np.sqrt(N / 4))
    assert counts[0] == counts[-1] == 0


def test_every_path_of_derivation_leads_to_its_own_key():
    def keys(key):
        for _ in range(4):
            key = jnp.concatenate(
                [*random.split(key, 6), *(random.fold_in(key, n) for n in range(9))]
            )
            yield key

    found = compiled()(lambda key: jnp.concatenate([*keys(key[None])]))(random.stream(0))
    assert len(np.unique(found)) == len(found) > 50_000
