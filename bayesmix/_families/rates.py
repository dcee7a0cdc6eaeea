"""The Poisson and Exponential families: a rate for each column, with a Gamma prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlogy
from scipy import special

from bayesmix._contract.distribution import implements, with_covariates
from bayesmix._contract.parameters import NonNegative, Positive
from bayesmix._contract.soundness import Soundness
from bayesmix._contract.term import excess
from bayesmix._data.profile import Profile
from bayesmix._families.counts import CountRegression, Counts
from bayesmix._families.family import Family, FamilyDistribution
from bayesmix._numerics import random
from bayesmix._priors.distributions import Gamma, require_fixed_rate
from bayesmix._types import Arrays, Flags, Floats

# Just enough of a shape to keep a mode off 0.
_NEARLY_FLAT = 1.1
# A prior with less time would let minus the rate pass the number that stands for log 0.
_LEAST_TIME = 1e-100


@dataclass(frozen=True, repr=False)
class _RateFamily(Family):
    """The likelihood is rate^events exp(-rate exposure), so the posterior is
    Gamma(shape + events, rate + exposure)."""

    def __post_init__(self) -> None:
        self._require_prior(Gamma)
        if self.prior is not None:
            require_fixed_rate(self.prior)
        super().__post_init__()

    def coefficients(self, params: Arrays) -> Sequence[Array]:
        return jnp.log(params["rate"]), -params["rate"]

    def mode(self, prior: Arrays | None, totals: Sequence[Array]) -> Arrays:
        events, exposure = totals
        if prior is None:
            return {"rate": events / exposure}
        return {"rate": excess(prior["shape"], events, 1.0) / (prior["rate"] + exposure)}

    def draw(self, key: Array, prior: Arrays, totals: Sequence[Array]) -> Arrays:
        events, exposure = totals
        shape, rate = prior["shape"] + events, prior["rate"] + exposure
        return {"rate": random.with_jax_key(lambda own: random.gamma(own, shape, rate), key)}

    def log_prior(self, prior: Arrays, params: Arrays) -> Array:
        a, b, rate = prior["shape"], prior["rate"], params["rate"]
        return jnp.asarray(a * jnp.log(b) - gammaln(a) + xlogy(a - 1, rate) - b * rate)

    def log_marginal(self, prior: Arrays, totals: Sequence[Array]) -> Array:
        shape, rate = prior["shape"] + totals[0], prior["rate"] + totals[1]
        return jnp.asarray(gammaln(shape) - shape * jnp.log(rate))

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        from numpyro import distributions

        return {"rate": distributions.Gamma(prior["shape"], prior["rate"])}


@dataclass(frozen=True, repr=False)
class Poisson(_RateFamily, Counts):
    """A block of counts whose variance within a cluster is their mean.

        p(x) = rate^x exp(-rate) / x!

    Results have `rate` (component, column). With covariates, `coefficient` (component, term,
    column) takes its place, on the log scale. With covariates or an exposure, MAP takes the mode
    over the log of the rate.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        prior: A `Gamma` on the rate, by default `Gamma(1.1, 1 / the largest count)`.
        exposure: A column that multiplies the mean, such as the time at risk. It is the
            exponential of what R calls an offset.
        given: Covariates that have a slope in each cluster.
        shared: Covariates whose slope is the same in every cluster.
        slopes: A `Slopes` prior on those slopes. `prior` then describes a row whose covariates are
            at their means.
        covariate_levels: A dict from a covariate to its levels, with the reference first. By
            default, a covariate of text or categories has the levels that are in the data.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"zero": {"rate": 0}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Poisson(["articles"], prior=bm.Gamma(1, 0.5))
    Poisson(columns=['articles'], prior=Gamma(shape=1, rate=0.5))
    """

    def default_prior(self, percentiles: Floats) -> Gamma:
        # Worth a small part of one row, even to a rare cluster with the largest counts.
        return Gamma(_NEARLY_FLAT, 1 / np.maximum(percentiles[100], 1))

    def statistics(self, x: Array) -> Sequence[Array]:
        return x, jnp.ones_like(x)

    def log_base(self, x: Floats) -> Floats:
        return np.asarray(-special.gammaln(x + 1))

    def in_support(self, x: Floats) -> Flags:
        return np.asarray((x >= 0) & (x == np.floor(x)))

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        # NumPy refuses rates near 2**63, where the noise is under a billionth anyway.
        rate = params["rate"]
        counts = rng.poisson(np.minimum(rate, 1e18))
        return np.asarray(np.where(rate < 1e18, counts, np.round(rate)))

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        return params["rate"], params["rate"]


@dataclass(frozen=True, repr=False)
class Exponential(_RateFamily):
    """A block of waiting times, for events that come at a constant rate within a cluster.

        p(x) = rate exp(-rate x)

    Results have `rate` (component, column), which is 1 over the mean.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        prior: A `Gamma` on the rate. By default it is weak, and is scaled to the data.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"background": {"rate": 0.01}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Exponential(["wait"])
    Exponential(columns=['wait'])
    """

    def default_prior(self, percentiles: Floats) -> Gamma:
        # The prior adds its rate to a cluster's total time, so it must suit the quickest cluster.
        # Even a rare one of 30 rows has a mean of about 30 times its least value.
        positive = [column[column > 0] for column in percentiles.T]
        rates = [min(30 * x[0], x[:2].max()) if x.size else 1.0 for x in positive]
        return Gamma(_NEARLY_FLAT, np.maximum(rates, _LEAST_TIME))

    def statistics(self, x: Array) -> Sequence[Array]:
        return jnp.ones_like(x), x

    def in_support(self, x: Floats) -> Flags:
        return x >= 0

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(rng.exponential(self.moments(params)[0]))

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        mean = 1 / np.maximum(params["rate"], 1e-100)
        return mean, mean**2


@implements(Poisson)
class PoissonDistribution(FamilyDistribution):
    support = "whole numbers, 0 or more"
    parameter_support = NonNegative()

    def log_prob(self, params: Arrays, x: Any) -> Any:
        return special.xlogy(x, params["rate"]) - params["rate"]

    def embed(self, cells: Floats) -> Floats:
        return np.sqrt(cells)

    def soundness(self, profile: Profile) -> Soundness:
        return _PoissonSoundness(profile)


@with_covariates(Poisson)
class _PoissonRegression(CountRegression, PoissonDistribution):
    supports: ClassVar = {"rate": Positive()}

    @staticmethod
    def log_prob_at(predictor: Any, params: Arrays, x: Any, size: Any) -> Any:
        xp = predictor.__array_namespace__()
        return x * (predictor + xp.log(size)) - size * xp.exp(xp.minimum(predictor, 300.0))


class _PoissonSoundness(Soundness):
    def widening(self, params: Arrays, summary: Any) -> tuple[Floats, Floats]:
        # A rate of under one event a row is all but zero, whatever its ratio to the rows' own.
        events, rows = np.split(summary, 2, axis=1)
        return params["rate"] / np.maximum(events / rows, 1), rows


@implements(Exponential)
class ExponentialDistribution(FamilyDistribution):
    support = "numbers that are 0 or more"
    parameter_support = Positive()
    has_exponential_tail = True

    def log_prob(self, params: Arrays, x: Any) -> Any:
        return np.log(params["rate"]) - params["rate"] * x

    def can_model_constant(self, value: float) -> bool:
        return value > 0

    def embed(self, cells: Floats) -> Floats:
        return np.cbrt(cells)

    def soundness(self, profile: Profile) -> Soundness:
        return _ExponentialSoundness(profile)


class _ExponentialSoundness(Soundness):
    def widening(self, params: Arrays, summary: Any) -> tuple[Floats, Floats]:
        rows, time = np.split(summary, 2, axis=1)
        return (params["rate"] * np.maximum(time / rows, self.profile.resolution)) ** -2.0, rows

    def collapsed(self, params: Arrays) -> Flags:
        # A mean far below the smallest step above zero can only come from the zeros.
        sharp = params["rate"] * self.profile.resolution > 10
        narrow = params["rate"] * np.sqrt(self.profile.total) > 4
        return np.asarray(sharp & narrow & (self.profile.percentiles[0] == 0))
