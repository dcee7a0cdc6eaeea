"""A Gaussian block as NumPyro sites.

It shares no conditional with the Gibbs sampler, which makes NUTS an independent check on it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import multigammaln
from numpyro import distributions as dist
from numpyro.distributions import constraints

from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.distances import Distances
from bayesmix._families.gaussian.prior import inverse
from bayesmix._families.gaussian.scaled import ScaledUpdate
from bayesmix._families.gaussian.soundness import conditional_variances
from bayesmix._families.gaussian.structure import Structure
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, invert_lower, whitener
from bayesmix._types import Arrays, Floats


def gaussian_sites(
    prefix: str,
    update: Any,
    structure: Structure,
    known: Floats | None,
    k: int,
    cells: Floats,
    shift: Any,
) -> tuple[Arrays, Distances]:
    size = cells.shape[1]
    shape = (k, size, size) if structure.matrix else (k, size)
    if isinstance(update, ScaledUpdate):
        params, factor = _scaled_sites(prefix, update, structure, k)
        factor = 1.0 if structure.tied else factor.reshape(k, *[1] * (len(shape) - 1))
        update = replace(update.joint, kappa=update.joint.kappa * factor)
    else:
        params = {} if known is not None else _spread_sites(prefix, update.spread, structure, k)
    spread = jnp.broadcast_to(params[structure.variable] if known is None else known, shape)
    if not hasattr(update, "kappa"):
        covariance = (
            inverse(update.precision) if update.precision.ndim == 2 else 1 / update.precision
        )
        prior = _normal(update.loc, covariance, covariance.ndim == 2).expand((k,))
    else:
        prior = _normal(update.loc, spread / update.kappa, structure.matrix)
    mean = numpyro.sample(prefix + "mean", prior.to_event(1))
    marginal = _matrix_marginal if structure.matrix else _diagonal_marginal
    return params | {"mean": mean, structure.variable: spread}, marginal(
        mean + shift, spread, cells
    )


# NumPyro's own densities of these two hand LAPACK a whole stack, which `linalg` is there to avoid.


class _MultivariateNormal(dist.MultivariateNormal):  # type: ignore[misc]
    def log_prob(self, value: Any) -> Any:
        white = apply(invert_lower(self.scale_tril), value - self.loc)
        return -(white**2 + LOG_2PI).sum(axis=-1) / 2 - _log_diagonal(self.scale_tril).sum(axis=-1)


class _WishartCholesky(dist.WishartCholesky):  # type: ignore[misc]
    def log_prob(self, value: Any) -> Any:
        df, size = self.concentration, value.shape[-1]
        trace = ((invert_lower(self.scale_tril) @ value) ** 2).sum(axis=(-1, -2))
        constant = size * (1 - df / 2) * np.log(2) - multigammaln(df / 2, size)
        constant -= df * _log_diagonal(self.scale_tril).sum(axis=-1)
        return constant + _log_diagonal(value) @ (df - 1 - np.arange(size)) - trace / 2


def _log_diagonal(lower: Any) -> Any:
    return jnp.log(jnp.diagonal(lower, axis1=-2, axis2=-1))


def _normal(loc: Any, spread: Any, matrix: bool) -> Any:
    if matrix:
        return _MultivariateNormal(loc, scale_tril=cholesky(jnp.asarray(spread)))
    return dist.Normal(loc, jnp.sqrt(spread)).to_event(1)


def _spread_sites(prefix: str, spread: Any, structure: Structure, k: int) -> Arrays:
    """Shared variances keep an axis of length 1, so that they broadcast."""
    copies = 1 if structure.tied else k
    if structure.matrix:
        wishart = _WishartCholesky(spread.df, scale_matrix=inverse(spread.scatter))
        lower = numpyro.sample(prefix + "precision_cholesky", wishart.expand((copies,)).to_event(1))
        root = invert_lower(lower)
        return {"covariance": numpyro.deterministic(prefix + "covariance", root.mT @ root)}
    own = slice(1 if structure.spherical else None)
    rate, params = spread.rate[own], {}
    if spread.rate_prior is not None:
        hyperprior = dist.Gamma(*(part[own] for part in spread.rate_prior)).to_event(1)
        rate = numpyro.sample(prefix + "precision_rate", hyperprior)
        params["precision_rate"] = jnp.broadcast_to(rate, spread.rate.shape)
    gamma = dist.Gamma(spread.shape[own], rate).expand((copies, len(rate))).to_event(2)
    precision = numpyro.sample(prefix + "precision", gamma)
    return params | {"variance": numpyro.deterministic(prefix + "variance", 1 / precision)}


class _CappedGamma(dist.Gamma):  # type: ignore[misc]
    """A Gamma's density up to `cap`. The whole prior is normalised, and not each site."""

    pytree_data_fields = ("cap",)

    def __init__(self, concentration: Any, rate: Any, cap: Any) -> None:
        self.cap = cap
        super().__init__(concentration, rate)

    @constraints.dependent_property(is_discrete=False, event_dim=0)  # type: ignore[untyped-decorator]
    def support(self) -> Any:
        return constraints.interval(0.0, self.cap)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        shape = jnp.broadcast_to(self.concentration, sample_shape + self.batch_shape)
        return random.with_jax_key(lambda own: random.gamma(own, shape, self.rate, self.cap), key)


class _GammaOverMass(dist.Gamma):  # type: ignore[misc]
    """It carries the whole prior's normaliser. ArviZ would take a `numpyro.factor` for data."""

    pytree_data_fields = ("log_mass",)

    def __init__(self, concentration: Any, rate: Any, log_mass: Any) -> None:
        self.log_mass = log_mass
        super().__init__(concentration, rate)

    def log_prob(self, value: Any) -> Any:
        return super().log_prob(value) - self.log_mass


def _scaled_sites(
    prefix: str, update: ScaledUpdate, structure: Structure, k: int
) -> tuple[Arrays, Any]:
    """The covariances and their factors.

    A precision matrix is Rᵀ R, where R = B C⁻¹ and C Cᵀ is the prior's scatter (Bartlett). R's
    diagonal holds the roots of the conditional precisions, and below it B is Normal(0, 1 / s).
    """
    spread: Any = update.spread
    copies, size, (a, b, log_mass, _) = 1 if structure.tied else k, len(update.floor), update.factor
    prior = _GammaOverMass(a, b, log_mass).expand((copies,))
    factor = numpyro.sample(prefix + "factor", prior.to_event(1))
    numpyro.deterministic(prefix + "floor", jnp.asarray(-copies * log_mass))
    if structure.matrix:
        lower = np.linalg.cholesky(spread.scatter)
        shape, rate = (spread.df - np.arange(size)[::-1]) / 2, np.diagonal(lower) ** 2 / 2
    else:
        own = slice(1 if structure.spherical else None)
        shape, rate = spread.shape[own], spread.rate[own]
    gamma = (
        partial(_CappedGamma, cap=1 / update.floor[: len(rate)])
        if update.floor.any()
        else dist.Gamma
    )
    precision = numpyro.sample(
        prefix + "precision", gamma(shape, factor[:, None] * rate).to_event(2)
    )
    if not structure.matrix:
        return {"variance": numpyro.deterministic(prefix + "variance", 1 / precision)}, factor

    bartlett = jnp.sqrt(2 * rate * precision)[..., None] * np.eye(size)
    if size > 1:
        i, j = np.tril_indices(size, -1)
        normal = dist.Normal(0.0, factor[:, None] ** -0.5).expand((copies, len(i)))
        bartlett = bartlett.at[:, i, j].set(numpyro.sample(prefix + "tilt", normal.to_event(2)))
    root, whitening = lower @ invert_lower(bartlett), bartlett @ np.linalg.inv(lower)
    # As under a prior without a factor, where it is the site that is sampled.
    numpyro.deterministic(prefix + "precision_cholesky", cholesky(whitening.mT @ whitening))
    return {"covariance": numpyro.deterministic(prefix + "covariance", root @ root.mT)}, factor


def _scaled_values(spread: Floats, update: ScaledUpdate, structure: Structure) -> Arrays:
    prior: Any = update.spread
    if structure.matrix:
        bartlett = np.linalg.solve(np.linalg.cholesky(spread), np.linalg.cholesky(prior.scatter))
        i, j = np.tril_indices(len(update.floor), -1)
        values, variances = {"tilt": bartlett[:, i, j]}, conditional_variances(spread)
        factor = prior.df * len(update.floor) / (bartlett**2).sum(axis=(1, 2))
    else:
        values, variances = {}, spread
        factor = prior.shape.sum() / (prior.rate / spread).sum(axis=1)
    precision = 1 / np.maximum(variances, update.floor * (1 + 1e-6))
    return values | {
        "factor": factor,
        "precision": precision[:, : 1 if structure.spherical else None],
    }


def site_values(params: Arrays, update: Any, structure: Structure) -> Arrays:
    values = {"mean": params["mean"]}
    if structure.known:
        return values
    spread = params[structure.variable][: 1 if structure.tied else None]
    if isinstance(update, ScaledUpdate):
        return values | _scaled_values(spread, update, structure)
    if structure.matrix:
        return values | {"precision_cholesky": np.linalg.cholesky([inverse(c) for c in spread])}
    own = slice(1 if structure.spherical else None)
    if "precision_rate" in params:
        values["precision_rate"] = params["precision_rate"][own]
    return values | {"precision": 1 / spread[:, own]}


def _diagonal_marginal(mean: Any, variance: Any, cells: Floats) -> Distances:
    seen = ~np.isnan(cells)[:, None]
    squares = seen * (np.nan_to_num(cells)[:, None] - mean) ** 2 / variance
    return Distances(-(seen * (jnp.log(variance) + LOG_2PI)).sum(axis=2) / 2, squares.sum(axis=2))


def _matrix_marginal(mean: Any, covariance: Any, cells: Floats) -> Distances:
    """Each missing cell becomes an independent standard Normal at 0, whose density is left out."""
    seen = ~np.isnan(cells)
    patterns, pattern_of = np.unique(seen, axis=0, return_inverse=True)
    both = (patterns[:, :, None] & patterns[:, None, :])[:, None]
    root, log_det = whitener(jnp.where(both, covariance, np.eye(cells.shape[1])))
    if len(patterns) > 1:
        root, log_det = root[pattern_of.ravel()], log_det[pattern_of.ravel()]
    white = apply(root, (np.nan_to_num(cells)[:, None] - mean) * seen[:, None])
    return Distances(-(log_det + seen.sum(axis=1)[:, None] * LOG_2PI) / 2, (white**2).sum(axis=2))
