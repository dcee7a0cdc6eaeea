"""Updating Student's parameters: the Gaussian's update on weighted rows, and the df."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesmix._families.conjugate import LogRatio, Update
from bayesmix._families.gaussian.density import Moments
from bayesmix._families.student import degrees
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

# Of the sweeps. The others go to the means and scales.
_SHARE_FOR_DF = 1 / 3


@pytree
class GivenDf(Update):
    gaussian: Update
    df: Any

    def _with_df(self, params: Arrays) -> Arrays:
        return params | {"df": jnp.full(len(params["mean"]), self.df)}

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        return self._with_df(self.gaussian.mode(summary, params, active, prior_weight))

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        return self._with_df(self.gaussian.draw(key, summary, params))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return self.gaussian.log_prior(params, active)

    def proposal(self, summary: Moments, initial: Arrays) -> Any:
        return self.gaussian.proposal(summary, initial)

    def propose(self, key: Array, proposal: Any, initial: Arrays) -> Arrays:
        return self._with_df(self.gaussian.propose(key, proposal, initial))

    def log_ratio(self, proposal: Any, params: Arrays) -> LogRatio:
        return self.gaussian.log_ratio(proposal, params)

    def estimate(self, summary: Moments, params: Arrays, active: Array) -> Arrays:
        return self._with_df(self.gaussian.estimate(summary, params, active))

    def gains(self, summary: Moments, cells: Array, signs: Array, initial: Arrays) -> Array | None:
        return self.gaussian.gains(summary, _as_plain_rows(summary, cells), signs, initial)


class _Proposal(NamedTuple):
    gaussian: Any
    log_df: degrees.Logistic
    has_rows: Array


@pytree
class LearntDf(Update):
    gaussian: Update

    def mode(self, summary: Moments, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        curves = _curves(summary, prior_weight)
        df = jnp.where(curves.any(axis=1), jnp.exp(degrees.peak(curves)), params["df"])
        df = jnp.where(params["df"] == degrees.UNFITTED, degrees.STARTING, df)
        return self.gaussian.mode(summary, params, active, prior_weight) | {"df": df}

    def draw(self, key: Array, summary: Moments, params: Arrays) -> Arrays:
        """Either df with the precisions u summed out, or the rest given u.

        One pass can't serve both, since a new df makes its u stale, and a new scale its curves.
        """
        own_key, turn_key, df_key = random.split(key, 3)
        is_unfitted = params["df"] == degrees.UNFITTED
        old = jnp.where(is_unfitted, degrees.STARTING, params["df"])
        new = jnp.exp(degrees.draw(df_key, _curves(summary), jnp.log(old)))
        for_df = (random.uniform(turn_key) < _SHARE_FOR_DF) & ~is_unfitted.any()
        drawn = self.gaussian.draw(own_key, summary, params)
        rest = {name: jnp.where(for_df, params[name], value) for name, value in drawn.items()}
        return rest | {"df": jnp.where(for_df, new, old)}

    def log_prior(self, params: Arrays, active: Array) -> Array:
        own = jnp.where(active, degrees.log_prior(jnp.log(params["df"])), 0.0).sum()
        return self.gaussian.log_prior(params, active) + own

    def proposal(self, summary: Moments, initial: Arrays) -> _Proposal:
        return _Proposal(
            self.gaussian.proposal(summary._replace(tails=None), initial),
            degrees.Logistic.around(_curves(summary)),
            _curves(summary, 0.0).any(axis=1),
        )

    def propose(self, key: Array, proposal: _Proposal, initial: Arrays) -> Arrays:
        own_key, df_key, prior_key = random.split(key, 3)
        near = jnp.exp(proposal.log_df.draw(df_key))
        df = jnp.where(proposal.has_rows, near, degrees.from_prior(prior_key, near.shape))
        return self.gaussian.propose(own_key, proposal.gaussian, initial) | {"df": df}

    def log_ratio(self, proposal: _Proposal, params: Arrays) -> LogRatio:
        pairs, constant = self.gaussian.log_ratio(proposal.gaussian, params)
        log_df = jnp.log(params["df"])
        own = proposal.log_df.log_densities(log_df) - degrees.log_prior(log_df)
        return LogRatio(pairs + jnp.where(proposal.has_rows[:, None], own, 0.0), constant)

    def estimate(self, summary: Moments, params: Arrays, active: Array) -> Arrays:
        df = jnp.exp(degrees.best_node(_curves(summary)))
        return self.gaussian.estimate(summary, params, active) | {"df": df}

    def gains(self, summary: Moments, cells: Array, signs: Array, initial: Arrays) -> Array | None:
        return self.gaussian.gains(summary, _as_plain_rows(summary, cells), signs, initial)


def _curves(summary: Moments, prior_weight: Array | float = 1.0) -> Array:
    assert summary.tails is not None
    return jnp.asarray(summary.tails + prior_weight * degrees.PRIOR_CURVE)


def _as_plain_rows(summary: Moments, cells: Array) -> Array:
    """A row of precision u adds as much scatter as a plain one that is √u times as far."""
    size, mean = summary.mean.shape[1], summary.mean[..., None]
    return mean + (cells[:size] - mean) * jnp.sqrt(cells[size])
