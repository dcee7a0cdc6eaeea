"""The block that estimates the rest of a Gaussian component, when some of it is fixed.

A parameter that is left free has the prior that it would have alone.
"""

from typing import Any

import numpy as np

from bayesmix._errors import ModelError
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.gaussian.prior import inverse
from bayesmix._families.gaussian.structure import Structure
from bayesmix._families.gaussian.update import KNOWN_MEAN
from bayesmix._priors.arguments import as_matrix
from bayesmix._priors.distributions import (
    Gamma,
    Independent,
    Normal,
    NormalGamma,
    NormalWishart,
    Wishart,
)
from bayesmix._types import Floats


def with_known_spread(block: Measurements, spread: Floats, mean: Floats | None) -> Measurements:
    prior = block.prior
    if mean is not None:
        prior = Normal(mean, covariance=spread / KNOWN_MEAN)
    elif isinstance(prior, Independent):
        prior = prior.mean
    elif isinstance(prior, NormalWishart | NormalGamma):
        # A factor grows with the spread, and so frees the mean's prior of it.
        usual = _usual_spread(prior, len(spread)) if prior.factor else spread
        prior = Normal(prior.loc, covariance=usual / np.asarray(prior.kappa))
    return block._changed(covariance=spread, prior=prior)


def _usual_spread(prior: NormalWishart | NormalGamma, size: int) -> Floats:
    if isinstance(prior, NormalGamma):
        return np.asarray(np.divide(prior.rate, prior.shape) * np.ones(size))
    return inverse(as_matrix(prior.scale, size, "NormalWishart scale")) / prior.df


def with_known_mean(block: Measurements, structure: Structure, mean: Floats) -> Measurements:
    """One component's covariance is as good as tied, under which no factor touches the mean."""
    prior: Any = block.prior.precision if isinstance(block.prior, Independent) else block.prior
    others = {name: getattr(prior, name, None) for name in ("factor", "resolution")}
    if isinstance(prior, Wishart | NormalWishart):
        prior = NormalWishart(mean, KNOWN_MEAN, prior.df, prior.scale, **others)
    elif isinstance(prior.rate, Gamma):
        raise ModelError(
            "A component with a fixed mean can't share a random rate with the free ones. Fix its "
            "variance too, or give the rate a number."
        )
    else:
        prior = NormalGamma(mean, KNOWN_MEAN, prior.shape, prior.rate, **others)
    tied = "tied" if structure.matrix else "tied_spherical" if structure.spherical else "tied_diag"
    return block._changed(covariance=tied, prior=prior)
