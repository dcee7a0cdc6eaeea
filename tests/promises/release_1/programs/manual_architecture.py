"""The examples of docs/architecture.md in release 1."""

import bayesmix as bm

import jax
import jax.numpy as jnp


class Geometric(bm.Family):
    """p(x) = q (1 - q)^x, with a Beta(a, b) prior on q."""

    def default_prior(self, percentiles):
        return bm.Beta(1.5, 1.5)

    def statistics(self, x):
        return jnp.ones_like(x), x

    def coefficients(self, params):
        return jnp.log(params["success"]), jnp.log1p(-params["success"])

    def mode(self, prior, totals):
        rows, failures = totals
        if prior is not None:
            rows, failures = rows + prior["a"] - 1, failures + prior["b"] - 1
        return {"success": rows / (rows + failures)}

    def draw(self, key, prior, totals):
        return {"success": jax.random.beta(key, prior["a"] + totals[0], prior["b"] + totals[1])}

    def log_prior(self, prior, params):
        return jax.scipy.stats.beta.logpdf(params["success"], prior["a"], prior["b"])

    def simulate(self, rng, params):
        return rng.geometric(params["success"]) - 1

    def in_support(self, x):
        return (x >= 0) & (x % 1 == 0)


tries = [0, 1, 0, 0, 2, 0, 1, 25, 40, 18, None, 61]
fit = bm.em(bm.Mixture(Geometric(), k=2), tries)
print(fit.params["success"].values.round(2))
