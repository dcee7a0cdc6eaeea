"""What must hold for any table. Shapes are few, since each is compiled."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import log_joint
from scipy import special

import bayesmix as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")

MEAN = bm.Normal(0, covariance=9)
STRUCTURES = ["full", "tied", "diag", "spherical", "tied_diag", "tied_spherical"]
BLOCKS = {
    **{structure: bm.Gaussian(covariance=structure) for structure in STRUCTURES},
    "known": bm.Gaussian(covariance=[[2, 0.5], [0.5, 1]]),
    "independent": bm.Gaussian(prior=bm.Independent(MEAN, bm.Wishart(3, 1))),
    "shared rate": bm.Gaussian(
        covariance="diag", prior=bm.Independent(MEAN, bm.Gamma(2, bm.Gamma(2, 2)))
    ),
    "poisson": bm.Poisson(),
    "exponential": bm.Exponential(),
    "bernoulli": bm.Bernoulli(),
    "categorical": bm.Categorical(levels=[0, 1, 2]),
}


def rows_for(block, rng, n):
    shift = rng.integers(2, size=(n, 1)) * rng.uniform(0, 3, 2)
    x = {
        bm.Gaussian: lambda: rng.normal(shift) @ rng.normal(size=(2, 2)),
        bm.Poisson: lambda: rng.poisson(1 + 3 * shift),
        bm.Exponential: lambda: rng.exponential(0.2 + shift),
        bm.Bernoulli: lambda: rng.random((n, 2)) < 0.2 + shift / 4,
        bm.Categorical: lambda: rng.binomial(2, 0.2 + shift / 4),
    }[type(block)]().astype(float)
    x[1:][rng.random((n - 1, 2)) < 0.15] = np.nan
    x[1, 0] = np.nan
    return x


def check_ascent(model, seed, objective, hard):
    rng = np.random.default_rng(seed)
    x = rows_for(model.blocks[0], rng, n := rng.integers(30, 60))
    weights, labels = rng.integers(1, 4, n), np.where(np.arange(n) < seed % 3, np.arange(n), np.nan)
    options = {"objective": objective, "hard": hard, "sample_weight": weights, "labels": labels}
    try:
        fit = bm.em(model, x, init=rng.integers(2, size=n), tol=0, max_iter=12, **options)
    except bm.DataError as error:
        assert objective == "mle" and "collapsed" in str(error)
        return
    history = fit.history.to_numpy()
    assert (np.diff(history[:, 1]) > -1e-8).all(), "the objective fell"
    assert (history[:, 2] < history[:, 1] + 1e-8).all(), "the bound is above the objective"
    assert (history[1:, 2] > history[:-1, 1] - 1e-8).all(), "the M step lowered the bound"
    joint = log_joint(fit, x)
    np.testing.assert_allclose(fit.log_density(), special.logsumexp(joint, axis=1), atol=1e-8)
    joint[~np.isnan(labels)[:, None] & (labels[:, None] != [0, 1])] = -np.inf
    assert fit.log_likelihood == pytest.approx(weights @ special.logsumexp(joint, axis=1))


SEEDS, OBJECTIVES = st.integers(0, 2**32), st.sampled_from(["map", "mle"])


@pytest.mark.parametrize("name", BLOCKS)
@settings(max_examples=12)
@given(seed=SEEDS, objective=OBJECTIVES, hard=st.booleans())
@pytest.mark.slow_but_for("^(full|poisson)$")
def test_em_climbs_and_its_densities_are_scipys(name, seed, objective, hard):
    check_ascent(bm.Mixture(BLOCKS[name], k=2), seed, objective, hard)


@pytest.mark.parametrize(
    "weights", [bm.Dirichlet([4, 0.5]), (0.3, 0.7), bm.StickBreaking(2)], ids=str
)
@settings(max_examples=10)
@given(seed=SEEDS, objective=OBJECTIVES)
@pytest.mark.slow_but_for("Dirichlet")
def test_em_climbs_under_every_prior_on_the_weights(weights, seed, objective):
    check_ascent(bm.Mixture(bm.Poisson(), k=2, weights=weights), seed, objective, hard=False)


CELLS = st.one_of(
    st.floats(),
    st.floats(-10, 10),
    st.integers(0, 2),
    st.sampled_from([None, 1e9, -1e70, 1e-70, 0.1 + 0.2, 0.3, "NA", "1"]),
)
TAME = st.one_of(st.floats(-1e6, 1e6), st.integers(0, 2), st.none())
TABLES = st.one_of(
    *(
        st.lists(st.tuples(c, c), max_size=12)
        for c in (CELLS, TAME, st.integers(0, 3), CELLS | st.text(max_size=2))
    )
)


@pytest.mark.parametrize("name", ["full", "diag", "poisson", "exponential", "bernoulli"])
@settings(max_examples=60)
@given(rows=TABLES, method=st.sampled_from(["map", "mle", "gibbs"]))
@pytest.mark.slow
def test_any_small_table_gives_finite_results_or_our_own_error(name, rows, method):
    table, model = pd.DataFrame(rows, columns=["a", "b"]), bm.Mixture(BLOCKS[name], k=2)
    try:
        if method == "gibbs":
            result = bm.gibbs(model, table, chains=2, draws=10, warmup=5, jumps=False)
        else:
            result = bm.em(model, table, objective=method, starts=3, max_iter=50)
    except (bm.DataError, bm.ModelError):
        return
    assert np.isfinite(result._summary()).all(axis=None)
    assert np.isfinite(result.log_density()).all()
    np.testing.assert_allclose(result.predict_proba().sum(axis=1), 1)
    assert result.impute().notna().all(axis=None)
    assert result.simulate(5).notna().all(axis=None)


@pytest.mark.slow
def test_a_single_row_has_its_exact_posterior():
    model = bm.Mixture(bm.Poisson(prior=bm.Gamma(2, 1)), k=2)
    post = bm.gibbs(model, [[6, 0]], draws=2000, warmup=10, jumps=False)
    # Its own component has a mean weight of 2/3, and rates of (2 + x) / 2. The other's are 2.
    expected = (post.draws["weights"] * post.draws["rate"]).sum("component").mean(["chain", "draw"])
    np.testing.assert_allclose(expected, [10 / 3, 4 / 3], rtol=0.03)
    assert post.coassignment(0, 0) == 1
