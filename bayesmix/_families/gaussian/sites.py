"""A Gaussian block as NumPyro sites.

It shares no conditional with the Gibbs sampler, which makes NUTS an independent check on it.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from bayesmix._families.distribution import Sites
from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.prior import inverse
from bayesmix._families.gaussian.structure import Structure
from bayesmix._numerics.linalg import apply, cholesky, solve_lower, whitener
from bayesmix._types import Arrays, Floats


def gaussian_sites(
    prefix: str, update: Any, structure: Structure, known: Floats | None, k: int, cells: Floats
) -> Sites:
    size = cells.shape[1]
    shape = (k, size, size) if structure.matrix else (k, size)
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
    return Sites(params | {"mean": mean, structure.variable: spread}, marginal(mean, spread, cells))


def _normal(loc: Any, spread: Any, matrix: bool) -> Any:
    if matrix:
        return dist.MultivariateNormal(loc, scale_tril=cholesky(jnp.asarray(spread)))
    return dist.Normal(loc, jnp.sqrt(spread)).to_event(1)


def _spread_sites(prefix: str, spread: Any, structure: Structure, k: int) -> Arrays:
    """Shared variances keep an axis of length 1, so that they broadcast."""
    copies = 1 if structure.tied else k
    if structure.matrix:
        wishart = dist.WishartCholesky(spread.df, scale_matrix=inverse(spread.scatter))
        lower = numpyro.sample(prefix + "precision_cholesky", wishart.expand((copies,)).to_event(1))
        root = solve_lower(lower, jnp.broadcast_to(np.eye(lower.shape[-1]), lower.shape))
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


def site_values(params: Arrays, structure: Structure) -> Arrays:
    values = {"mean": params["mean"]}
    if structure.known:
        return values
    spread = params[structure.variable][: 1 if structure.tied else None]
    if structure.matrix:
        return values | {"precision_cholesky": np.linalg.cholesky([inverse(c) for c in spread])}
    own = slice(1 if structure.spherical else None)
    if "precision_rate" in params:
        values["precision_rate"] = params["precision_rate"][own]
    return values | {"precision": 1 / spread[:, own]}


def _diagonal_marginal(mean: Any, variance: Any, cells: Floats) -> Any:
    each = dist.Normal(mean, jnp.sqrt(variance)).log_prob(np.nan_to_num(cells)[:, None])
    return jnp.where(np.isnan(cells)[:, None], 0.0, each).sum(axis=-1)


def _matrix_marginal(mean: Any, covariance: Any, cells: Floats) -> Any:
    """Each missing cell becomes an independent standard Normal at 0, whose density is left out."""
    seen = ~np.isnan(cells)
    patterns, pattern_of = np.unique(seen, axis=0, return_inverse=True)
    both = (patterns[:, :, None] & patterns[:, None, :])[:, None]
    root, log_det = whitener(jnp.where(both, covariance, np.eye(cells.shape[1])))
    if len(patterns) > 1:
        root, log_det = root[pattern_of.ravel()], log_det[pattern_of.ravel()]
    white = apply(root, (np.nan_to_num(cells)[:, None] - mean) * seen[:, None])
    return -((white**2).sum(axis=2) + log_det + seen.sum(axis=1)[:, None] * LOG_2PI) / 2
