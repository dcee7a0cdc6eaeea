"""From a declared Gaussian prior to its update."""

import numpy as np
from scipy import special

from bayesmix._errors import ModelError
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.factor import factor_prior
from bayesmix._families.gaussian.gamma_spread import GammaSpread
from bayesmix._families.gaussian.scaled import ScaledUpdate
from bayesmix._families.gaussian.soundness import conditional_variances
from bayesmix._families.gaussian.spread import Spread
from bayesmix._families.gaussian.structure import Structure
from bayesmix._families.gaussian.update import IndependentUpdate, JointUpdate
from bayesmix._families.gaussian.wishart_spread import WishartSpread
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
GaussianUpdate = JointUpdate | ScaledUpdate | IndependentUpdate


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever the units of its columns."""
    scale = np.outer(*[np.sqrt(np.diagonal(matrix))] * 2)
    inverted = np.linalg.inv(matrix / scale) / scale
    return np.asarray((inverted + inverted.T) / 2)


def conjugate_update(prior: GaussianPrior, structure: Structure, size: int) -> GaussianUpdate:
    if isinstance(prior, Normal):
        return _independent(prior, None, structure, size)
    if isinstance(prior, Independent):
        return _independent(prior.mean, _spread(prior.precision, structure, size), structure, size)
    owner = type(prior).__name__
    kappa = as_vector(prior.kappa, 1 if structure.matrix else size, f"{owner} kappa")
    loc = as_vector(prior.loc, size, f"{owner} loc")
    joint = JointUpdate(loc, kappa, _spread(prior, structure, size))
    if prior.factor is None:
        return joint
    return _scaled(joint, prior.factor, floor_of(prior, structure, size), structure)


def floor_of(prior: GaussianPrior | None, structure: Structure, size: int) -> Floats:
    """The least variance of each column given those before it: (resolution / 2)², or 0.

    At that width, a Gaussian's densities at the values on a grid sum to within 1.5% of 1 over the
    step. So a component gains next to nothing by sitting on one of them.
    """
    resolution = getattr(prior, "resolution", None)
    if resolution is None:
        return np.zeros(size)
    floor = (as_vector(resolution, size, f"{type(prior).__name__} resolution") / 2) ** 2
    return np.full(size, floor.min()) if structure.spherical else floor


def _scaled(joint: JointUpdate, factor: Gamma, floor: Floats, structure: Structure) -> ScaledUpdate:
    spread = joint.spread
    if isinstance(spread, WishartSpread):
        df = spread.df - np.arange(len(floor))[::-1]
        normalizer = spread.df / 2 * np.linalg.slogdet(spread.scatter / 2).logabsdet
        normalizer -= special.multigammaln(spread.df / 2, len(floor))
        scatter, degrees = conditional_variances(spread.scatter), spread.df * len(floor)
        precision = spread.df * inverse(spread.scatter)
    else:
        assert isinstance(spread, GammaSpread)
        own = slice(1 if structure.spherical else None)
        shape, rate = spread.shape[own], spread.rate[own]
        df, scatter, degrees = 2 * shape, 2 * rate, 2 * shape.sum()
        precision = spread.shape / spread.rate
        normalizer = (shape * np.log(rate) - special.gammaln(shape)).sum()
    with np.errstate(divide="ignore"):
        room = scatter / floor[: len(df)]
    prior = factor_prior(factor, df, room)
    a, after = prior.shape, prior.shape + (degrees + (0 if structure.tied else len(floor))) / 2
    normalizer += special.gammaln(after) - special.gammaln(a) + a * np.log(prior.rate)
    return ScaledUpdate(joint, prior, floor, normalizer - prior.log_mass, after, precision)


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
        return WishartSpread(np.float64(prior.df), scatter, tied)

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
