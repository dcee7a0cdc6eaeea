"""What exact zeros, and piles at other values, mean for a Gaussian: they are missing cells.

A column that is nearly always zero in a cluster is all but missing from it.
Filled-in cells only echo the parameters that they came from. With n rows filled in and a few seen,
EM and Gibbs would need some n steps to get anywhere. But a Gaussian factorises as

    p(the other columns) p(the rare columns | the others)

and so does a conjugate prior. Rows without any rare column say nothing of the second factor, which
can therefore be updated again, exactly, from the few rows that have one.

EM does that for each cluster's rarest columns. A sampler takes turns between those and all that are
rare, and on the second kind of turn it can update a tied covariance too.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import IMPOSSIBLE
from bayesmix._families.gaussian.density import Moments
from bayesmix._families.gaussian.prior import GaussianUpdate
from bayesmix._families.gaussian.scaled import ScaledUpdate
from bayesmix._families.gaussian.update import IndependentUpdate, JointUpdate
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, product, whitener
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

ZERO = "zero_probability"

_RARE = 0.25  # of the rows, set by hand: filled-in cells then make up most of a column
# A column that is seen far more often than the rarest would drown it in filled-in cells again.
_AS_RARE = 5.0


@pytree
class Zeros:
    marks: Any  # (piles, columns): 1 for each pile's own column
    fewest_cells: Any  # that are not zero, for a column's likelihood to have a sound maximum
    tied: Any
    splits_rows: bool = static()  # into those with a rare column and the others

    def rare(self, params: Arrays, sampling: bool = False) -> Array:
        """(k, columns)"""
        seen = jnp.exp(jnp.maximum(jnp.log1p(-params[ZERO]), IMPOSSIBLE) @ self.marks)
        rarest = seen <= jnp.minimum(_AS_RARE * seen.min(axis=1, keepdims=True), _RARE)
        if not sampling:
            return rarest
        is_rare = seen <= _RARE
        in_common = 3 * is_rare.sum(axis=0) > len(seen)  # spare components are seldom rare
        return jnp.where(_takes_all(params), jnp.where(self.tied, in_common, is_rare), rarest)

    def redrawn(self, key: Array, update: GaussianUpdate, rows: Moments, params: Arrays) -> Arrays:
        """A Gibbs update of the second factor, from the `rows` that have a rare column."""
        if isinstance(update, IndependentUpdate):  # which doesn't factorise
            return params
        factor_key, spread_key, mean_key = random.split(key, 3)
        factor = (
            update.drawn_factor(factor_key, params) if isinstance(update, ScaledUpdate) else None
        )
        mean, kappa, df, scatter = _posterior(update, rows, factor)
        drawn, _ = update.spread.sample(spread_key, df, scatter)
        is_held = self.tied & ~_takes_all(params)
        covariance = jnp.where(is_held, params["covariance"], drawn)
        mean += apply(cholesky(covariance), random.normal(mean_key, mean.shape)) / jnp.sqrt(kappa)
        return _adopted(update, params, mean, covariance, self.rare(params, True), is_held)

    def refitted(
        self, update: GaussianUpdate, rows: Any, seen: Any, old: Arrays, best: Arrays, weight: Array
    ) -> Arrays:
        """The same as an M step, with the prior at this `weight`."""
        # With hardly any values, a cluster would close in on one. It keeps the parameters it had.
        held = (seen <= self.fewest_cells) & (weight == 0) & self.marks.any(axis=0)
        if rows is not None and not isinstance(update, IndependentUpdate):
            rare = self.rare(old) & (self.rare(old) | ~held).all(axis=1, keepdims=True)
            best = _refitted(update, rows, best, rare, weight)
        return spliced(best, old, held)


def _takes_all(params: Arrays) -> Array:
    """Whose turn it is. A pass and its update share only the parameters, so the coin is in the last
    bits of the chances, which each sweep draws afresh."""
    return jax.lax.bitcast_convert_type(params[ZERO], np.uint64).sum() % 2 == 1


def spliced(params: Arrays, donor: Arrays, columns: Array) -> Arrays:
    """`params`, with the donor's distribution of the marked (k, columns) given the others."""
    if "variance" in params:
        return params | {n: jnp.where(columns, donor[n], params[n]) for n in ("mean", "variance")}
    spread, identity = donor["covariance"], np.eye(columns.shape[1])
    others, own = (mask[:, :, None] & mask[:, None, :] for mask in (~columns, columns))
    root, _ = whitener(jnp.where(others, spread, identity))
    slopes = product(spread, jnp.where(others, product(root.mT, root), 0.0))
    slopes = jnp.where(columns[..., None], slopes, identity)

    def explained(covariance: Array) -> Array:
        return product(product(slopes, covariance), slopes.mT)

    covariance = explained(params["covariance"]) + jnp.where(own, spread - explained(spread), 0.0)
    mean = donor["mean"] + apply(slopes, params["mean"] - donor["mean"])
    new = {
        "mean": jnp.where(columns, mean, params["mean"]),
        "covariance": (covariance + covariance.mT) / 2,
    }
    return _where(columns.any(axis=1), new, params)


def _refitted(
    update: JointUpdate | ScaledUpdate,
    rows: Moments,
    params: Arrays,
    rare: Array,
    prior_weight: Array,
) -> Arrays:
    is_scaled = isinstance(update, ScaledUpdate)
    factor = update.expected_factor(params) if isinstance(update, ScaledUpdate) else None
    mean, _, df, scatter = _posterior(update, rows, factor)
    # The two priors' modes are taken with respect to different measures.
    mode = update.spread.divided(scatter, df if is_scaled else df + mean.shape[1] + 2)
    mean = jnp.where(prior_weight > 0, mean, rows.mean)
    best = jnp.where(prior_weight > 0, mode, update.spread.divided(rows.scatter, rows.count))
    covariance = jnp.where(update.spread.tied, params["covariance"], best)
    return _adopted(update, params, mean, covariance, rare, update.spread.tied)


def _posterior(update: JointUpdate | ScaledUpdate, rows: Moments, factor: Any) -> Any:
    """Its mean, kappa, df and scatter."""
    if isinstance(update, ScaledUpdate):
        return update.given(rows, factor)
    mean, scatter = update.posterior(rows, update.kappa)
    df, scatter = update.spread.posterior(rows.count, scatter)
    return mean, update.kappa + rows.weight, df, scatter


def _adopted(
    update: JointUpdate | ScaledUpdate,
    params: Arrays,
    mean: Array,
    covariance: Array,
    rare: Array,
    is_held: Any,
) -> Arrays:
    """A result that is under the prior's floor is refused, as a Metropolis step would refuse it."""
    new = spliced(params, {"mean": mean, "covariance": covariance}, rare)
    new["covariance"] = jnp.where(is_held, params["covariance"], new["covariance"])
    variances = update.spread.factorized(new["covariance"]).variances
    allowed = update.allows(variances) if isinstance(update, ScaledUpdate) else True
    return _where((variances > 0).all(axis=1) & allowed, new, params)


def _where(components: Array, new: Arrays, old: Arrays) -> Arrays:
    return old | {n: jnp.where(components, new[n].T, old[n].T).T for n in ("mean", "covariance")}
