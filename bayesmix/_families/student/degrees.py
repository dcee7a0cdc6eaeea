"""Learning the degrees of freedom from a curve: their log-likelihood at fixed `NODES`.

A curve is a sum over rows, so it adds across shards as any statistic does. It is analytic in
log df, and Chebyshev interpolation gives it between the nodes to about 1e-10 a row.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from bayesmix._numerics import random

LEAST, MOST = 1.0, 200.0
# The prior is Gamma(2, RATE), between those (Juárez and Steel 2010).
RATE = 0.1
# In initial parameters. Under it the first statistics are a Gaussian's, wherever the rows lie.
UNFITTED = 1e8
STARTING = 5.0  # set by hand: heavy enough to discount outliers, with a finite kurtosis

_LOW, _HIGH = np.log([LEAST, MOST])
_POINTS = chebyshev.chebpts2(24)
_LOGS = _LOW + (_HIGH - _LOW) * (_POINTS + 1) / 2
NODES = np.exp(_LOGS)

_BARYCENTRIC = (-1.0) ** np.arange(len(NODES)) * np.where(np.abs(_POINTS) == 1, 0.5, 1.0)
# From a curve to its derivative in log df, at the same nodes.
_DERIVATIVE = chebyshev.chebval(
    _POINTS,
    chebyshev.chebder(chebyshev.chebfit(_POINTS, np.eye(len(NODES)), len(NODES) - 1)),
) * (2 / (_HIGH - _LOW))
_NEWTON_STEPS = 6
_MOST_SHRINKINGS = 200

# The prior's survival function is (1 + y) exp(-y), at y = RATE df.
_ABOVE_LEAST, _ABOVE_MOST = ((1 + RATE * df) * np.exp(-RATE * df) for df in (LEAST, MOST))


def log_prior(log_df: Any) -> Any:
    """The density of log df, for NumPy or JAX arrays."""
    return 2 * (log_df + np.log(RATE)) - RATE * np.e**log_df - np.log(_ABOVE_LEAST - _ABOVE_MOST)


PRIOR_CURVE = log_prior(_LOGS)


def from_prior(key: Array, shape: tuple[int, ...]) -> Array:
    """By inverting the survival function. Newton's steps fall to the root from above."""
    depth = -jnp.log(random.uniform(key, shape, _ABOVE_MOST, _ABOVE_LEAST))

    def step(_: Array, y: Array) -> Array:
        return y - (y - jnp.log1p(y) - depth) * (1 + y) / y

    return jnp.asarray(
        jax.lax.fori_loop(0, _NEWTON_STEPS, step, depth + jnp.sqrt(2 * depth)) / RATE
    )


def basis(log_df: Array) -> Array:
    """(k, nodes): what each node's value counts for, in a curve's value at `log_df`."""
    gaps = jnp.clip(log_df, _LOW, _HIGH)[:, None] - _LOGS
    terms = _BARYCENTRIC / jnp.where(gaps == 0, 1e-200, gaps)
    return jnp.divide(terms, terms.sum(axis=1, keepdims=True))


def _at(curves: Array, log_df: Array) -> Array:
    return (curves * basis(log_df)).sum(axis=-1)


def _slopes_and_bends(curves: Array) -> Array:
    slopes = curves @ _DERIVATIVE
    return jnp.stack([slopes, slopes @ _DERIVATIVE])


def best_node(curves: Array) -> Array:
    """(k,): the log df near which each curve is highest."""
    return jnp.asarray(_LOGS)[curves.argmax(axis=1)]


def peak(curves: Array) -> Array:
    """(k,): the log df at which each curve is highest, by Newton's method."""
    derivatives, longest = _slopes_and_bends(curves), np.diff(_LOGS).max()

    def step(_: Array, log_df: Array) -> Array:
        slope, bend = _at(derivatives, log_df)
        change = jnp.clip(slope / jnp.maximum(-bend, 1e-300), -longest, longest)
        return jnp.clip(log_df + change, _LOW, _HIGH)

    best: Array = jax.lax.fori_loop(0, _NEWTON_STEPS, step, best_node(curves))
    return best


class _Slice(NamedTuple):
    tries: Array
    low: Array
    high: Array
    point: Array
    pending: Array


def draw(key: Array, curves: Array, log_df: Array) -> Array:
    """A slice sampler's step (Neal 2003), shrinking from the whole range."""

    def uniform(number: Any) -> Array:
        return random.uniform(random.fold_in(key, number), log_df.shape)

    level = _at(curves, log_df) + jnp.log(uniform(0))

    def shrink(state: _Slice) -> _Slice:
        tries, low, high, point, pending = state
        point = jnp.where(pending, low + (high - low) * uniform(tries), point)
        low, high = jnp.where(point < log_df, point, low), jnp.where(point > log_df, point, high)
        return _Slice(tries + 1, low, high, point, pending & (_at(curves, point) < level))

    def unfinished(state: _Slice) -> Array:
        return state.pending.any() & (state.tries < _MOST_SHRINKINGS)

    low, high = (jnp.full_like(log_df, end) for end in (_LOW, _HIGH))
    start = _Slice(jnp.uint32(1), low, high, log_df, jnp.ones(log_df.shape, bool))
    return jax.lax.while_loop(unfinished, shrink, start).point


class Logistic(NamedTuple):
    """A proposal for each cluster's log df, cut off at the ends of its range."""

    centre: Array
    width: Array

    @staticmethod
    def around(curves: Array) -> "Logistic":
        """A little wider than each peak. At an end of the range, its slope sets the width."""
        centre = peak(curves)
        slope, bend = _at(_slopes_and_bends(curves), centre)
        return Logistic(centre, 0.65 / jnp.sqrt(jnp.maximum(slope**2 - bend, 1.0)))

    def _below(self, log_df: Any) -> Array:
        return jax.nn.sigmoid((log_df - self.centre) / self.width)

    def draw(self, key: Array) -> Array:
        low, high = self._below(_LOW), self._below(_HIGH)
        u = random.uniform(key, low.shape, low, high)
        return jnp.clip(self.centre + self.width * jnp.log(u / (1 - u)), _LOW, _HIGH)

    def log_densities(self, log_df: Array) -> Array:
        """(clusters, components)"""
        z = jnp.abs(log_df - self.centre[:, None]) / self.width[:, None]
        mass = self.width * (self._below(_HIGH) - self._below(_LOW))
        return -z - 2 * jnp.log1p(jnp.exp(-z)) - jnp.log(mass)[:, None]
