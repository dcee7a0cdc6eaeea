"""The negative binomial family: counts that vary more than a Poisson's."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesmix._contract.cells import CellDistribution
from bayesmix._contract.distribution import implements, with_covariates
from bayesmix._contract.parameters import Positive, Rate
from bayesmix._data.profile import Profile
from bayesmix._families.counts import CountRegression, Counts
from bayesmix._priors.distributions import Gamma, LogNormal
from bayesmix._types import Arrays, Flags, Floats

_SHIFT = 8  # from there, four terms of Stirling's series are good to 1e-11


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Counts):
    """A block of counts that vary more than a Poisson's do.

        p(x) = Γ(x + r) / (Γ(r) x!) (r / (r + μ))^r (μ / (r + μ))^x,   with variance μ + μ² / r

    Results have the mean μ as `rate`, and r as `dispersion`, each (component, column). As the
    dispersion grows, this becomes a Poisson. With covariates, `coefficient` (component, term,
    column) takes the place of `rate`, on the log scale. MAP takes the mode over the logarithms.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        prior: A dict with a `Gamma` or a `LogNormal` for "rate", "dispersion" or both. By default
            the rate has a Poisson's prior, and the dispersion has `LogNormal(2, 2)`.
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

    >>> bm.NegativeBinomial(["visits"], prior={"dispersion": bm.Gamma(2, 0.5)})
    NegativeBinomial(columns=['visits'], prior={'dispersion': Gamma(shape=2, rate=0.5)})
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(prior=_Distribution.checked_prior(self.prior, type(self).__name__))


@implements(NegativeBinomial)
class _Distribution(CellDistribution[NegativeBinomial]):
    supports: ClassVar = {"rate": Rate(), "dispersion": Positive()}
    support = "whole numbers, 0 or more"

    def log_prob(self, params: Arrays, x: Any) -> Any:
        xp, rate, r = x.__array_namespace__(), params["rate"], params["dispersion"]
        return (
            _log_rising(xp, r, x)
            + x * xp.log(xp.maximum(rate, 1e-300))
            - (r + x) * xp.log1p(rate / r)
        )

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        # 95% of this dispersion lies between 0.15, which is very wide, and 370, nearly a Poisson.
        largest = np.maximum(profile.percentiles[100], 1)
        return {"rate": Gamma(1.1, 1 / largest), "dispersion": LogNormal(2, 2)}

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        rate = rng.gamma(params["dispersion"], params["rate"] / params["dispersion"])
        return np.asarray(rng.poisson(np.minimum(rate, 1e18)), float)  # NumPy's limit is 2**63

    # The rest is optional.

    def log_base(self, cells: Floats) -> Floats:
        return np.asarray(-np.nansum(special.gammaln(cells + 1), axis=1))

    def in_support(self, cells: Floats) -> Flags:
        return np.asarray((cells >= 0) & (cells == np.floor(cells)))

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        return params["rate"], params["rate"] + params["rate"] ** 2 / params["dispersion"]

    def with_implied(self, held: Arrays) -> Arrays:
        is_zero = "rate" in held and not held["rate"].any()
        return {"dispersion": np.ones_like(held["rate"])} | held if is_zero else held

    def embed(self, cells: Floats) -> Floats:
        return np.log1p(cells)


@with_covariates(NegativeBinomial)
class _Regression(CountRegression, _Distribution):
    @staticmethod
    def log_prob_at(predictor: Any, params: Arrays, x: Any, size: Any) -> Any:
        xp, r = predictor.__array_namespace__(), params["dispersion"]
        log_mean = predictor + xp.log(size)
        return (
            _log_rising(xp, r, x) + x * log_mean - (r + x) * xp.logaddexp(log_mean - xp.log(r), 0.0)
        )


def _log_rising(xp: Any, r: Any, x: Any) -> Any:
    """log Γ(r + x) / (Γ(r) r^x), by Stirling's series.

    The difference of two log Gammas would lose its digits as r grows towards a Poisson.
    """

    def series(z: Any) -> Any:
        w = (1 / z) ** 2
        return (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) / z

    z, skipped = r + _SHIFT, 1.0
    for i in range(_SHIFT):
        skipped = skipped * (1 + x * (1 / (r + i)))
    shifted = (z + x - 0.5) * xp.log1p(x / z) - x + series(z + x) - series(z)
    return shifted + x * xp.log1p(_SHIFT / r) - xp.log(skipped)
