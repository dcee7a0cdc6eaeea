"""The prior on a component's factor s, together with the floor under its variances.

The floor cuts the prior off as a whole. So given a covariance s is still a Gamma, and only a
component without rows needs its marginal: p(s) P(the variances clear the floor | s) / Z.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import integrate, special

from bayesmix._errors import ModelError
from bayesmix._numerics import random
from bayesmix._priors.distributions import Gamma
from bayesmix._types import Floats

_NEGLECTED = 1e-10  # in each tail of s
_GRID = 1024
_SCORES = np.linspace(-6, 6, 257)


class FactorPrior(NamedTuple):
    shape: Any
    rate: Any
    log_mass: Any  # log Z
    log_quantiles: Any  # of the marginal, at the Normal `_SCORES`

    @property
    def least(self) -> Array:
        """Next to no factor is smaller."""
        return jnp.exp(self.log_quantiles[0])

    def draw(self, key: Array, k: int) -> Array:
        last = len(_SCORES) - 1
        place = (random.normal(key, (k,)) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        below = jnp.clip(place, 0, last - 1).astype(int)
        low, high = self.log_quantiles[below], self.log_quantiles[below + 1]
        return jnp.exp(low + (place - below) * (high - low))


def factor_prior(prior: Gamma, df: Floats, room: Floats) -> FactorPrior:
    """For variances that are s times `room` times their floors, over χ² draws with `df`."""
    a, b = prior.shape, prior.rate
    low, high = special.gammaincinv(a, _NEGLECTED), special.gammainccinv(a, _NEGLECTED)
    log_s = np.linspace(np.log(low / b), np.log(high / b), _GRID)
    s = np.exp(log_s)
    log_density = a * np.log(b * s) - b * s - special.gammaln(a)
    with np.errstate(divide="ignore"):
        log_density += np.log(special.gammainc(df / 2, np.outer(s, room) / 2)).sum(axis=1)
    top = log_density.max()
    if not log_density[-1] < top - 1:
        raise ModelError(
            "The prior's resolution is far wider than the clusters that it expects. Lower the "
            "resolution, or the rate of its factor."
        )
    below = integrate.cumulative_trapezoid(np.exp(log_density - top), log_s, initial=0)
    scores = special.ndtri(np.clip(below / below[-1], 1e-15, 1 - 1e-15))
    log_quantiles = np.interp(_SCORES, scores, log_s)
    return FactorPrior(np.float64(a), np.float64(b), top + np.log(below[-1]), log_quantiles)
