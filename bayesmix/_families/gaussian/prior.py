"""From a declared Gaussian prior to its `Update`, and the default prior for some data."""

import numpy as np
from scipy import special

from bayesmix._data.profile import Profile, variances
from bayesmix._errors import ModelError
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.spread import GammaSpread, Spread, WishartSpread
from bayesmix._families.gaussian.structure import Structure
from bayesmix._families.gaussian.update import IndependentUpdate, JointUpdate
from bayesmix._priors.arguments import Numbers, as_matrix, as_vector
from bayesmix._priors.distributions import (
    Gamma,
    Independent,
    Normal,
    NormalGamma,
    NormalWishart,
    Wishart,
    require_enough_df,
)
from bayesmix._types import Floats

GaussianPrior = NormalWishart | NormalGamma | Independent | Normal


def expected_covariance(profile: Profile, k: int) -> Floats:
    """A k-th of each column's variance, but no more than is left once its gaps are closed."""
    within = variances(profile.within)
    variance = np.minimum(within, variances(profile.total) / max(k, 2))
    if profile.within.ndim == 1:
        return variance
    # Some of the correlation lies between clusters. Shrinking it also keeps this definite.
    scale = np.sqrt(variance / within)
    return np.asarray(0.9 * profile.within * np.outer(scale, scale) + 0.1 * np.diag(variance))


def default_prior(structure: Structure, profile: Profile, k: int) -> GaussianPrior:
    """Proper and about one row strong, however far apart the clusters lie."""
    if structure.known:
        reach = np.maximum(profile.reach**2, variances(profile.total))
        return Normal(profile.centre, covariance=4 * reach)
    expected = expected_covariance(profile, k)
    variance = variances(expected)
    # A cluster's scatter gains kappa (mean - loc)², so kappa must shrink as clusters part.
    kappa = 4 / max(16.0, float((profile.reach**2 / variance).max()))
    if structure.matrix:
        return NormalWishart(profile.centre, kappa, len(variance) + 2, inverse(expected))
    rate = variance.mean() / 2 if structure.spherical else variance / 2
    return NormalGamma(profile.centre, kappa, 1.5, rate)


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever the units of its columns."""
    scale = np.outer(*[np.sqrt(np.diagonal(matrix))] * 2)
    inverted = np.linalg.inv(matrix / scale) / scale
    return np.asarray((inverted + inverted.T) / 2)


def conjugate_update(
    prior: GaussianPrior, structure: Structure, size: int
) -> JointUpdate | IndependentUpdate:
    if isinstance(prior, Normal):
        return _independent(prior, None, structure, size)
    if isinstance(prior, Independent):
        return _independent(prior.mean, _spread(prior.precision, structure, size), structure, size)
    owner = type(prior).__name__
    kappa = as_vector(prior.kappa, 1 if structure.matrix else size, f"{owner} kappa")
    loc = as_vector(prior.loc, size, f"{owner} loc")
    return JointUpdate(loc, kappa, _spread(prior, structure, size))


def _independent(
    mean: Normal, spread: Spread | None, structure: Structure, size: int
) -> IndependentUpdate:
    if structure.matrix or np.ndim(mean.covariance) == 2:
        precision = inverse(as_matrix(mean.covariance, size, "Normal covariance"))
        log_det = np.linalg.slogdet(precision).logabsdet
    else:
        precision = 1 / as_vector(mean.covariance, size, "Normal covariance")
        log_det = np.log(precision).sum()
    loc = as_vector(mean.loc, size, "Normal loc")
    return IndependentUpdate(loc, precision, (log_det - size * LOG_2PI) / 2, spread)


def _spread(
    prior: NormalWishart | Wishart | NormalGamma | Gamma, structure: Structure, size: int
) -> Spread:
    owner, tied = type(prior).__name__, np.bool_(structure.tied)
    if isinstance(prior, NormalWishart | Wishart):
        scatter = inverse(as_matrix(prior.scale, size, f"{owner} scale"))
        require_enough_df(prior, size)
        log_det = np.linalg.slogdet(scatter / 2).logabsdet
        normalizer = prior.df / 2 * log_det - special.multigammaln(prior.df / 2, size)
        return WishartSpread(np.float64(prior.df), scatter, normalizer, tied)

    def per_column(value: Numbers, name: str) -> Floats:
        if structure.spherical and np.size(value) > 1:
            raise ModelError(
                f"{owner} {name} must be one number, since a spherical covariance has one "
                "precision. For one in each column, use covariance='diag'."
            )
        return as_vector(np.squeeze(value), size, f"{owner} {name}")

    shape, spherical = per_column(prior.shape, "shape"), np.bool_(structure.spherical)
    if isinstance(prior.rate, Gamma):
        g, h = per_column(prior.rate.shape, "shape"), per_column(prior.rate.rate, "rate")
        return GammaSpread(shape, g / h, (g, h), tied, spherical)
    return GammaSpread(shape, per_column(prior.rate, "rate"), None, tied, spherical)
