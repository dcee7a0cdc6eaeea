"""A user's family runs as it is written now, under whatever names it has."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from results import warnings_from
from tiers import tiered

import bayesmix as bm

SOURCE = """
class Successes(bm.Family):
    {settings}

    def default_prior(self, percentiles):
        return bm.Beta(1, 1)

    def statistics(self, x):
        return x, {trials} - x

    def coefficients(self, params):
        return jnp.log(params[{name!r}]), jnp.log1p(-params[{name!r}])

    def mode(self, prior, totals):
        return {{{name!r}: SHRINKAGE * totals[0] / (totals[0] + totals[1])}}

    def draw(self, key, prior, totals):
        return {{{name!r}: SHRINKAGE * jax.random.beta(key, 1 + totals[0], 1 + totals[1])}}

    def log_prior(self, prior, params):
        return 0 * params[{name!r}]

    def simulate(self, rng, params):
        return rng.binomial({trials}, params[{name!r}])

    def numpyro_prior(self, prior):
        from numpyro import distributions
        return {{{name!r}: distributions.Beta(prior["a"], prior["b"])}}
"""
PLAIN_INIT = """
    def __init__(self, columns=None, *, trials=10, **rest):
        super().__init__(columns, **rest)
        self.{} = trials
"""
X = np.tile([1, 2, 8, 9], 50)


def made(trials="TRIALS", name="chance", settings="", **constants):
    """The class, and the constants that it reads."""
    scope = {"bm": bm, "jax": jax, "jnp": jnp, "TRIALS": 10, "SHRINKAGE": 1.0} | constants
    exec(SOURCE.format(trials=trials, name=name, settings=settings), scope)
    return scope["Successes"], scope


def chance(block, algorithm=bm.em):
    options = {} if algorithm is bm.em else {"draws": 200, "warmup": 0, "jumps": False}
    result = warnings_from(lambda: algorithm(bm.Mixture(block, k=1), X, **options))[0]
    return pytest.approx(result.summary().loc["chance[0, 0]"].iloc[0], rel=0.01)


@pytest.mark.parametrize("algorithm", [bm.em, bm.gibbs])
@pytest.mark.slow
def test_a_constant_that_changes_between_fits(algorithm):
    family, constants = made()
    assert chance(family(), algorithm) == 0.5
    constants["TRIALS"] = 20
    assert chance(family(), algorithm) == 0.25
    constants["SHRINKAGE"] = 0.5
    assert chance(family(), algorithm) == 0.125


@pytest.mark.slow
def test_classes_of_one_name_that_exec_made():
    assert [chance(made(trials)[0]()) for trials in (10, 20)] == [0.5, 0.25]


@pytest.mark.slow
def test_a_setting_of_a_plain_init_is_used_and_saved(tmp_path):
    block = made("self.trials", settings=PLAIN_INIT.format("trials"))[0](trials=20)
    assert chance(block) == 0.25
    fit = bm.em(bm.Mixture(block, k=1), X)
    fit.save(tmp_path / "fit.nc")
    fit.model.to_toml(tmp_path / "model.toml")
    for model in bm.load(tmp_path / "fit.nc").model, bm.Mixture.from_toml(tmp_path / "model.toml"):
        assert model.blocks[0].trials == 20
    block.trials = 10
    assert chance(block) == 0.5 and fit.model.blocks[0].trials == 20


@pytest.mark.slow
def test_a_setting_that_a_file_would_lose_is_refused_there(tmp_path):
    block = made("self._n", settings=PLAIN_INIT.format("_n"))[0](trials=20)
    assert chance(block) == 0.25
    fit = bm.em(bm.Mixture(block, k=1), X)
    for write in fit.save, fit.model.to_toml:
        with pytest.raises(ValueError, match=r"'_n' would be lost.*under its own name"):
            write(tmp_path / "file")
    assert not list(tmp_path.iterdir())


NAMES = ["concentration", "k", "precision_rate", "weights", "column", "mean", "df", "sticks"]


@pytest.mark.parametrize("name", tiered(NAMES, slow=["concentration", "weights"]))
def test_a_parameter_may_have_any_name(name, tmp_path):
    model = bm.Mixture(made(name=name)[0](), k=2, weights=bm.StickBreaking(bm.Gamma(2, 2)))
    label = name if name in ("precision_rate", "mean", "df", "sticks") else f"successes_{name}"
    short = {"draws": 100, "warmup": 100, "chains": 2}
    fit, post, other = (
        warnings_from(run)[0]
        for run in (
            lambda: bm.em(model, X),
            lambda: bm.gibbs(model, X, **short),
            lambda: bm.nuts(model, X, **short),
        )
    )
    post.save(tmp_path / "post.nc")
    loaded = bm.load(tmp_path / "post.nc")
    continued = warnings_from(lambda: bm.gibbs(model, X, init=loaded, draws=100))[0]
    for own in fit.params, *(p.draws.mean(["chain", "draw"]) for p in (loaded, continued, other)):
        np.testing.assert_allclose(np.sort(own[label], axis=None), [0.15, 0.85], atol=0.02)
    assert post.simulate(50)[0].between(0, 10).all() and not post.impute([None]).isna().any(
        axis=None
    )
    warnings_from(lambda: post.report(tmp_path / "report.html"))
    assert label in (tmp_path / "report.html").read_text()


def test_one_that_the_weights_have_too_is_still_each_components_own():
    fit = bm.em(bm.Mixture(made(name="concentration")[0](), k=2), X)
    np.testing.assert_allclose(fit.params["successes_concentration"], [[0.15], [0.85]], atol=0.01)
