"""A user's family with every optional method and a setting, used in every way."""

from dataclasses import KW_ONLY, dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import bayesmix as bm


@dataclass(frozen=True)
class Binomial(bm.Family):
    _: KW_ONLY
    trials: int = 1

    def default_prior(self, percentiles):
        assert percentiles.shape == (101, len(self.columns))
        return {"a": 1.5, "b": 1.5}

    def statistics(self, x):
        return x, self.trials - x

    def coefficients(self, params):
        return jnp.log(params["chance"]), jnp.log1p(-params["chance"])

    def mode(self, prior, totals):
        hits, misses = totals
        if prior is not None:
            hits, misses = hits + prior["a"] - 1, misses + prior["b"] - 1
        return {"chance": hits / (hits + misses)}

    def draw(self, key, prior, totals):
        return {"chance": jax.random.beta(key, prior["a"] + totals[0], prior["b"] + totals[1])}

    def log_prior(self, prior, params):
        return jax.scipy.stats.beta.logpdf(params["chance"], prior["a"], prior["b"])

    def simulate(self, rng, params):
        return rng.binomial(self.trials, params["chance"])

    def log_base(self, x):
        return np.log(special.comb(self.trials, x))

    def in_support(self, x):
        return (x >= 0) & (x <= self.trials) & (x % 1 == 0)

    def moments(self, params):
        mean = self.trials * params["chance"]
        return mean, mean * (1 - params["chance"])

    def numpyro_prior(self, prior):
        from numpyro import distributions

        return {"chance": distributions.Beta(prior["a"], prior["b"])}

    # Names that a later release must not start to rely on, since users have them already.
    def density(self):
        raise AssertionError("This method is the user's own.")

    update = initial = engine = describe = simulate_rows = density


x = np.random.default_rng(0).binomial(20, np.repeat([0.1, 0.8], 60)[:, None], (120, 2))
model = bm.Mixture(Binomial(trials=20), k=2)

fit = bm.em(model, x, objective="mle")
chance, weights = fit.params["chance"].values, fit.params["weights"].values
np.testing.assert_allclose(chance, [x[:60].mean(axis=0) / 20, x[60:].mean(axis=0) / 20], atol=1e-6)
likelihood = stats.binom.pmf(x[:, None], 20, chance).prod(axis=2) @ weights
np.testing.assert_allclose(fit.log_density(), np.log(likelihood))
np.testing.assert_allclose(fit.impute([[17, None]]).iloc[0, 1], 20 * chance[1, 1])

post = bm.gibbs(model, x, labels={0: "low"}, sample_weight=np.full(120, 2))
assert post.diagnose().converged
assert post.coassignment(0, [1, 119]).round().tolist() == [1, 0]
assert post.simulate(5).shape == (5, 2)
assert callable(bm.to_numpyro(model, x))

post.save("post.nc")
post.model.to_toml("model.toml")
assert bm.load("post.nc").model == bm.Mixture.from_toml("model.toml") == post.model
