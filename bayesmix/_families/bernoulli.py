"""The Bernoulli family: columns with two levels."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import betaln, gammaln, xlog1py, xlogy

from bayesmix._contract.design import Regressable
from bayesmix._contract.distribution import implements, with_covariates
from bayesmix._contract.parameters import Probability
from bayesmix._contract.term import excess
from bayesmix._data.cells import Level, binary_levels, find_levels
from bayesmix._data.distinct import truth_of
from bayesmix._errors import ModelError
from bayesmix._families.family import Family, FamilyDistribution
from bayesmix._families.levels import declared_levels, levels_for
from bayesmix._families.logistic import LogisticRegression
from bayesmix._numerics import random
from bayesmix._priors.distributions import Beta
from bayesmix._types import Arrays, Floats


@dataclass(frozen=True, repr=False)
class Bernoulli(Family, Regressable):
    """A block of columns with two values each, such as yes and no.

        p(x) = q^x (1 - q)^(1 - x)

    Results have q as `probability` (component, column). It is the probability of the second level:
    1, true, yes, or the later in sorted order. With covariates, `coefficient` (component, term,
    column) takes its place, on the logit scale.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        levels: The two values, for all the columns or for each. By default, those in the data.
        prior: A `Beta` on q, by default `Beta(1.5, 1.5)`.
        given: Covariates that have a slope in each cluster.
        shared: Covariates whose slope is the same in every cluster.
        slopes: A `Slopes` prior on those slopes. `prior` then describes a row whose covariates are
            at their means.
        covariate_levels: A dict from a covariate to its levels, with the reference first. By
            default, a covariate of text or categories has the levels that are in the data.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"guessing": {"probability": 0.5}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Bernoulli(levels=["n", "y"], prior=bm.Beta(1, 1))
    Bernoulli(prior=Beta(a=1, b=1), levels=[['n', 'y']])
    """

    _: KW_ONLY
    levels: Any = None

    def __post_init__(self) -> None:
        self._require_prior(Beta)
        super().__post_init__()
        self._settle(levels=declared_levels(self.levels))
        if self.levels and any(len(pair) != 2 for pair in self.levels):
            raise ModelError("Bernoulli levels must be two values. For more, use Categorical.")

    def default_prior(self, percentiles: Floats) -> Beta:
        # One row's worth, which keeps the mode off 0 and 1.
        return Beta(1.5, 1.5)

    def statistics(self, x: Array) -> Sequence[Array]:
        return x, 1 - x

    def coefficients(self, params: Arrays) -> Sequence[Array]:
        return jnp.log(params["probability"]), jnp.log1p(-params["probability"])

    def mode(self, prior: Arrays | None, totals: Sequence[Array]) -> Arrays:
        yes, no = totals
        if prior is None:
            return {"probability": yes / (yes + no)}
        yes, no = excess(prior["a"], yes, 1.0), excess(prior["b"], no, 1.0)
        # Rounding up to 1 would make the prior density 0 or infinite.
        ceiling = jnp.where(prior["b"] == 1, 1.0, 1 - 1e-15)
        return {"probability": jnp.minimum(yes / (yes + no), ceiling)}

    def draw(self, key: Array, prior: Arrays, totals: Sequence[Array]) -> Arrays:
        a, b = prior["a"] + totals[0], prior["b"] + totals[1]
        log_q = random.with_jax_key(lambda own: random.log_beta(own, a, b)[0], key)
        return {"probability": jnp.exp(log_q)}

    def log_prior(self, prior: Arrays, params: Arrays) -> Array:
        a, b, q = prior["a"], prior["b"], params["probability"]
        return xlogy(a - 1, q) + xlog1py(b - 1, -q) - betaln(a, b)

    def log_marginal(self, prior: Arrays, totals: Sequence[Array]) -> Array:
        a, b = prior["a"] + totals[0], prior["b"] + totals[1]
        return gammaln(a) + gammaln(b) - gammaln(a + b)

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(rng.random(params["probability"].shape) < params["probability"], float)

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        return params["probability"], params["probability"] * (1 - params["probability"])

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        from numpyro import distributions

        return {"probability": distributions.Beta(prior["a"], prior["b"])}


@implements(Bernoulli)
class BernoulliDistribution(FamilyDistribution):
    block: Bernoulli
    parameter_support = Probability()
    is_discrete = True
    implied_levels = 1

    def with_columns(self, frame: pd.DataFrame) -> Bernoulli:
        levels = levels_for(frame, self.block.levels, _two_levels)
        return self.block._changed(columns=tuple(frame.columns), levels=levels)

    def log_prob(self, params: Arrays, x: Any) -> Any:
        chance = params["probability"]
        return np.where(x == 1, np.log(chance), np.log1p(-chance))

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        chance = z.T @ params["probability"]
        return (chance > 0.5).astype(float), np.minimum(chance, 1 - chance)


@with_covariates(Bernoulli)
class _Regression(LogisticRegression, BernoulliDistribution):
    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        chance, _ = super().predict_cells(params, z, cells)
        return (chance > 0.5).astype(float), np.minimum(chance, 1 - chance)


def _two_levels(column: pd.Series) -> tuple[Level, ...]:
    """A constant column is only worth a warning, so it gets a level for what never occurs."""
    found = find_levels(column)
    if len(found) == 1 and truth_of(found[0]) is None:
        return found[0], f"not {found[0]}"
    return binary_levels(column)
