"""`describe`'s standard errors, against SciPy's information and the spread over fresh tables."""

import measurements
import numpy as np
import pandas as pd
import pytest
from scipy import special
from tiers import tiered

import bayesmix as bm


def covariance_by_differences(log_likelihood, estimate, step=1e-4):
    basis = step * np.eye(len(estimate))

    def second(a, b):
        return sum(
            i * j * log_likelihood(estimate + i * a + j * b) for i in (1, -1) for j in (1, -1)
        )

    return np.linalg.inv([[-second(a, b) / (4 * step**2) for a in basis] for b in basis])


def latent_classes(rng, n, third=0.25):
    """By default the second class differs from the last in only two items: nearly a ridge."""
    chances = np.array([[0.85] * 5, [0.8, 0.75, third, 0.2, 0.25], [0.15] * 5])
    truth = rng.choice(3, n, p=[0.35, 0.35, 0.3])
    items = pd.DataFrame(rng.random((n, 5)) < chances[truth], columns=list("abcde")).astype(int)
    return items.assign(y=rng.normal(truth)), truth


@pytest.mark.parametrize(
    "family", [bm.Bernoulli, pytest.param(bm.Categorical, marks=pytest.mark.slow)]
)
def test_they_are_the_observed_informations(family, rng):
    x = latent_classes(rng, 2675)[0].drop(columns="y")
    fit = bm.em(bm.Mixture(family(), k=3), x, objective="mle")
    chances = fit.params["probability"].values.reshape(3, 5, -1)[..., -1]
    patterns, counts = np.unique(x, axis=0, return_counts=True)

    def log_likelihood(free):
        own = free[2:].reshape(3, 5)  # which may be on a bound, as one is for the first seed
        each = np.where(patterns[:, None], own, 1 - own).prod(axis=2)
        return counts @ np.log(each @ [*free[:2], 1 - free[:2].sum()])

    estimate = np.append(fit.params["weights"][:2], chances)
    right = np.sqrt(covariance_by_differences(log_likelihood, estimate).diagonal())
    errors = fit.describe(uncertainty=True)[1]
    np.testing.assert_allclose(errors.loc["size", [0, 1]], len(x) * right[:2], rtol=0.03)
    ours = errors.loc[[f"{name}=1" for name in x], [0, 1, 2]].T
    # These also use the rows' own scatter, which only on average is what the model expects.
    np.testing.assert_allclose(ours, right[2:].reshape(3, 5), rtol=0.1)


BLOCKS = {
    "full": bm.Gaussian(),
    "tied": bm.Gaussian(covariance="tied"),
    "diag": bm.Gaussian(covariance="diag"),
    "tied_spherical": bm.Gaussian(covariance="tied_spherical"),
    "known": bm.Gaussian(covariance=1.5),
    "t": bm.StudentT(covariance="tied"),
    "t, given df": bm.StudentT(df=5, covariance="spherical"),
    "amounts": bm.Gaussian(log=[1], zeros=[1]),
}


def free_directions(block, params):
    """Each is a change of the parameters that the model allows."""
    tied, spherical = (word in str(block.covariance) for word in ("tied", "spherical"))
    yield {"weights": np.array([1.0, -1.0])}
    for name, value in params.items():
        is_spread = name in ("covariance", "variance", "scale")
        is_given = block.covariance == 1.5 if is_spread else name == "df" and block.df
        changes = np.eye(value.size).reshape(-1, *value.shape)
        if is_spread:
            changes = changes + changes.mT if value.ndim == 3 else changes
            changes = changes + changes[:, ::-1] if tied else changes
            changes = changes + changes[..., ::-1] if spherical else changes
        if name != "weights" and not is_given:
            yield from ({name: own} for own in np.unique(changes, axis=0))


@pytest.mark.parametrize("name", tiered(BLOCKS, quick=["tied"], slow=["full", "t", "amounts"]))
def test_so_they_are_for_every_kind_of_measurement_with_gaps(name, rng):
    block, df = BLOCKS[name], 5 if name.startswith("t,") or name == "t" else np.inf
    x = measurements.t_groups(rng, 600, df, apart=2.0)[0]
    where = [1] if block.log else []
    x[:, where] = np.exp(x[:, where]) * (rng.random((len(x), len(where))) > 0.2)
    x[rng.random(len(x)) < 0.1 * (name != "tied"), 0] = np.nan
    fit = bm.em(bm.Mixture(block, k=2), x, objective="mle")
    params = {name: own.values for name, own in fit.params.items()}
    directions = list(free_directions(block, params))
    assert len(directions) == fit.n_parameters

    def log_likelihood(free):
        moved = dict(params)
        for step, direction in zip(free, directions, strict=True):
            moved |= {name: moved[name] + step * own for name, own in direction.items()}
        return special.logsumexp(measurements.log_joint(moved, x, where, where), axis=1).sum()

    covariance = covariance_by_differences(log_likelihood, np.zeros(len(directions)), 1e-3)
    errors = fit.describe(uncertainty=True)[1].loc["size", [0, 1]]
    np.testing.assert_allclose(errors, len(x) * covariance[0, 0] ** 0.5, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["mle", "map"])
def test_they_match_the_spread_over_tables_that_are_each_fitted(objective, rng):
    model, described = bm.Mixture(bm.Bernoulli(list("abcde")), k=3), []
    for _ in range(150):
        frame, truth = latent_classes(rng, 2675, third=0.5)
        values, errors = bm.em(model, frame, objective=objective, init=truth).describe(
            frame, uncertainty=True
        )
        described.append([own.sort_index().iloc[:, :3] for own in (values, errors)])
    values, errors = np.swapaxes(described, 0, 1)
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.25)


@pytest.mark.slow
def test_a_posteriors_are_those_of_its_draws(rng):
    x = latent_classes(rng, 2675)[0].drop(columns="y")
    post = bm.gibbs(bm.Mixture(bm.Bernoulli(), k=3), x, thin=20, jumps=False)
    errors, spread = post.describe(uncertainty=True)[1], post.draws.std(["chain", "draw"])
    np.testing.assert_allclose(errors.loc["size", [0, 1, 2]], len(x) * spread["weights"], rtol=0.15)
    ours = errors.loc[[f"{name}=1" for name in x], [0, 1, 2]].T
    np.testing.assert_allclose(ours, spread["probability"], rtol=0.15)


def test_a_probability_of_zero_adds_no_doubt(rng):
    frame, truth = latent_classes(rng, 2675)
    frame = frame.drop(columns="y")
    frame[["a", "b", "c"]] = np.eye(3, dtype=int)[truth]
    fit = bm.em(bm.Mixture(bm.Bernoulli(), k=3), frame, objective="mle", init=truth)
    values, errors = fit.describe(uncertainty=True)
    sizes = values.loc["size", [0, 1, 2]]
    right = np.sqrt(sizes * (1 - sizes / len(frame)))
    np.testing.assert_allclose(errors.loc["size", [0, 1, 2]], right, rtol=1e-3)


@pytest.mark.slow
def test_a_ridge_is_named(rng):
    x = latent_classes(rng, 500)[0][["a", "b"]]
    with pytest.warns(bm.FitWarning, match="can't support"):
        fit = bm.em(bm.Mixture(bm.Bernoulli(), k=2), x, objective="mle")
    with pytest.warns(bm.FitWarning, match="standard errors are unreliable"):
        assert fit.describe(uncertainty=True)[1].loc["size", 0] > 100
