"""Default EM finds the optimum, soon, and says what is wrong with it."""

import numpy as np
import pytest
from oracles import two_clouds
from results import warnings_from
from scipy import optimize, special

import bayesmix as bm

slow = pytest.mark.slow


def gaussians(k, structure="full"):
    return bm.Mixture(bm.Gaussian(covariance=structure), k=k)


@pytest.mark.parametrize("spelled_out", [False, True])
def test_hasselblads_death_notices(spelled_out, data_seed):
    counts, days = np.arange(10), [162, 267, 271, 185, 111, 61, 27, 8, 3, 1]
    x, weights = (np.repeat(counts, days), None) if spelled_out else (counts, days)
    model = bm.Mixture(bm.Poisson(), k=2)
    fit = bm.em(model, x, objective="mle", sample_weight=weights, seed=data_seed)
    assert fit.log_likelihood == pytest.approx(-1989.94586, abs=1e-5)
    assert fit.converged and len(fit.history) <= 150


def left_to_gain(fit, x):
    """By BFGS on the summed-out likelihood, from the fit."""
    params, (n, size) = fit.params, x.shape
    roots = np.linalg.cholesky(np.linalg.inv(params["covariance"].values))
    start = np.hstack(
        [np.log(params["weights"].values)[:, None], params["mean"], roots.reshape(3, -1)]
    )

    def loss(flat):
        v = flat.reshape(start.shape)
        mean, root = v[:, 1 : size + 1], np.tril(v[:, size + 1 :].reshape(-1, size, size))
        d, diagonal = x - mean[:, None], np.einsum("kii->ki", root)
        white, log_weights = d @ root, special.log_softmax(v[:, 0])
        joint = (log_weights + np.log(diagonal).sum(axis=1))[:, None] - (white**2).sum(axis=2) / 2
        total = special.logsumexp(joint, axis=0)
        shares = np.exp(joint - total)
        sizes, pull = shares.sum(axis=1), shares[..., None] * white
        by_root = np.tril(
            sizes[:, None, None] * np.eye(size) / diagonal[:, None] - d.swapaxes(1, 2) @ pull
        )
        by_mean = np.einsum("kij,kj->ki", root, pull.sum(axis=1))
        slope = np.hstack(
            [(sizes - n * np.exp(log_weights))[:, None], by_mean, by_root.reshape(3, -1)]
        )
        return -total.sum() / n, -slope.ravel() / n

    best = optimize.minimize(loss, start.ravel(), jac=True, method="BFGS", options={"gtol": 1e-7})
    return n * (loss(start.ravel())[0] - best.fun)


@slow
@pytest.mark.parametrize("objective", ["mle", "map"])
def test_slow_em_at_scale(objective, rng):
    centres = np.array([[0, 0, 0, 0], [1.6, 0, 0, 0], [0, 5, 5, 0]])
    x = centres[rng.integers(3, size=200_000)] + rng.normal(size=(200_000, 4))
    fit = bm.em(gaussians(3), x, objective=objective)
    assert fit.converged and len(fit.history) <= 500
    assert left_to_gain(fit, x) < 0.05


@slow
def test_a_chance_clump_in_the_sample_does_not_beat_a_real_cluster():
    rng, centres = np.random.default_rng(0), np.array([[0, 0, 0, 0], [1.6, 0, 0, 0], [0, 5, 5, 0]])
    truth = rng.integers(3, size=200_000)
    x = centres[truth] + rng.normal(size=(200_000, 4))
    found, best = (bm.em(gaussians(3), x, objective="mle", init=init) for init in (None, truth))
    assert found.log_likelihood > best.log_likelihood - 0.05


@slow
def test_a_narrow_component_inside_a_wide_one(data_seed):
    fit = bm.em(gaussians(4), bm.datasets.load("galaxies"), objective="mle", seed=data_seed)
    assert fit.log_likelihood > -197.72


@slow
@pytest.mark.parametrize("objective", ["mle", "map"])
@pytest.mark.parametrize("k", [25, 40])
def test_many_separate_clusters_of_unequal_sizes(k, objective, rng):
    truth = np.repeat(np.arange(k), np.geomspace(20, 400, k).astype(int)[rng.permutation(k)])
    x = 8 * np.column_stack(divmod(truth, 7)) + rng.normal(size=(len(truth), 2))
    found, best = (bm.em(gaussians(k), x, objective=objective, init=init) for init in (None, truth))
    assert found.history["objective"].iloc[-1] > best.history["objective"].iloc[-1] - 0.01


SLOW_TO_SETTLE = {
    "full": (bm.Gaussian(), lambda rng, z: rng.normal(1.2 * z, size=(2, len(z))).T),
    "diag": (
        bm.Gaussian(covariance="diag"),
        lambda rng, z: rng.normal(1.2 * z, size=(2, len(z))).T,
    ),
    "poisson": (bm.Poisson(), lambda rng, z: rng.poisson(3 + 2 * z, (2, len(z))).T),
    "exponential": (bm.Exponential(), lambda rng, z: rng.exponential(1 + 2 * z, (2, len(z))).T),
    "bernoulli": (bm.Bernoulli(), lambda rng, z: (rng.random((5, len(z))) < 0.35 + 0.3 * z).T),
    "categorical": (
        bm.Categorical(),
        lambda rng, z: rng.binomial(2, 0.4 + 0.25 * z, (4, len(z))).T,
    ),
}


@pytest.mark.parametrize("objective", ["mle", "map"])
@pytest.mark.parametrize("family", SLOW_TO_SETTLE)
@slow
def test_acceleration_saves_passes_and_never_falls(family, objective, rng):
    (block, draw), z = SLOW_TO_SETTLE[family], rng.integers(2, size=3000)
    x = draw(rng, z).astype(float)
    x[rng.random(x.shape) < 0.05] = np.nan
    model, options = bm.Mixture(block, k=2), {"objective": objective, "init": z}
    fit = bm.em(model, x, **options)
    plain = bm.em(model, x, tol=0, max_iter=len(fit.history), **options)
    reached, bound = (fit.history[name].to_numpy() for name in ("objective", "bound"))
    assert fit.converged and not plain.converged
    assert reached[-1] > plain.history["objective"].iloc[-1]
    assert (np.diff(np.column_stack([bound, reached]).ravel()) > -1e-8).all()
    further = bm.em(model, x, objective=objective, init=fit, tol=0, max_iter=300)
    assert further.history["objective"].iloc[-1] - reached[-1] < 1e-4


@pytest.mark.filterwarnings("ignore:1 of 2 components are empty")  # the groups all but coincide
def test_the_history_has_a_row_for_every_pass(monkeypatch, rng):
    from bayesmix._algorithms.em import runs

    passes, real = [], runs.run_steps

    def counting(*arguments):
        passes.append(real(*arguments))
        return passes[-1]

    monkeypatch.setattr(runs, "run_steps", counting)
    z = rng.integers(2, size=3000)
    fit = bm.em(gaussians(2), rng.normal(1.2 * z), init=z)
    assert len(fit.history) + 1 == sum(ran.taken for ran in passes)  # and the start's own


def test_a_tied_covariance_stays_tied_through_an_ill_conditioned_start():
    for seed in range(12):
        assert bm.em(gaussians(2, "tied"), two_clouds(1e9, seed=seed)[0]).converged


@slow
def test_twin_components(rng):
    model, x = bm.Mixture(bm.Poisson(), k=4), rng.poisson(4, 1000)
    assert "can't support k=4" in warnings_from(lambda: bm.em(model, x, objective="mle"))[1]


def test_a_class_of_one_row_is_named(rng):
    labels = ["a"] * 50 + ["b"] * 50 + ["lonely"]
    x = rng.normal(size=(101, 2)) + np.repeat([0, 6, 12], [50, 50, 1])[:, None]
    with pytest.raises(bm.DataError, match=r"Class 'lonely' has too few labelled rows.*MAP"):
        bm.em(gaussians(3), x, labels=labels, objective="mle")
