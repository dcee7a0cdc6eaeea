"""A NumPyro prior on one argument: its range, and its density over an unconstrained coordinate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions

from bayesmix._contract.parameters import Positive, Probability, Real, Scalar
from bayesmix._contract.priors import Prior, prior_of
from bayesmix._errors import ModelError
from bayesmix._families.any import named
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._priors import distributions as ours
from bayesmix._priors.arguments import freeze
from bayesmix._types import Floats

TURN = 2 * np.pi


@dataclass(frozen=True)
class Interval(Scalar):
    """Each end is a number or one for each column, and one of them may be infinite."""

    low: Any
    high: Any

    @property
    def _is_finite(self) -> tuple[bool, bool]:
        return bool(np.isfinite(self.low).all()), bool(np.isfinite(self.high).all())

    def ends(self, value: Floats) -> tuple[Any, Any]:
        return np.array(self.low), np.array(self.high)

    def link(self, value: Array) -> Array:
        above, below = value - np.array(self.low), np.array(self.high) - value
        logs = (sign * jnp.log(own) for sign, own in ((1, above), (-1, below)))
        return jnp.asarray(
            sum(own for own, is_end in zip(logs, self._is_finite, strict=True) if is_end)
        )

    def inverse_link(self, point: Array) -> Any:
        low, high = np.array(self.low), np.array(self.high)
        if all(self._is_finite):
            return low + (high - low) * jax.nn.sigmoid(jnp.clip(point, -30, 30))
        is_from_low = self._is_finite[0]
        distance = jnp.exp(jnp.clip(point if is_from_low else -point, -30, 300))
        return low + distance if is_from_low else high - distance

    def moved(self, value: Array, step: Array) -> Any:
        return self.inverse_link(self.link(value) + step)


def ends_of(constraint: Any) -> tuple[Floats, Floats]:
    low, high = (
        getattr(constraint, "lower_bound", -np.inf),
        getattr(constraint, "upper_bound", np.inf),
    )
    return np.asarray(low, float), np.asarray(high, float)


def support_of(table: Mapping[str, Any], where: str) -> Scalar:
    prior = named.built(table, named.numbers_in(table))
    if prior.event_shape or prior.support.is_discrete:
        raise ModelError(
            f"{where} must be continuous, and of one number. {table[named.KIND]} is not."
        )
    cut = np.array(table.get(named.CUT, np.nan))
    low, high = (cut, cut + TURN) if named.CUT in table else ends_of(prior.support)
    usual = {(-np.inf, np.inf): Real(), (0.0, np.inf): Positive(), (0.0, 1.0): Probability()}
    ends = freeze(np.squeeze(low)), freeze(np.squeeze(high))
    return usual.get(ends) or Interval(*ends)


def is_angle(table: Mapping[str, Any]) -> bool:
    """Whether it covers one turn of a circle, which may then be opened anywhere."""
    low, high = ends_of(named.built(table, named.numbers_in(table)).support)
    return bool(np.allclose(high - low, TURN, rtol=1e-3))


def wrapped(angle: Any, start: Any) -> Any:
    return start + (angle - start) % TURN


class _Opened(distributions.Uniform):  # type: ignore[misc]
    """The prior of an angle, over the turn that begins at `low`."""

    pytree_data_fields = ("low", "high", "_support", "whole")

    def __init__(self, whole: Any, low: Any) -> None:
        self.whole = whole
        super().__init__(low, low + TURN, validate_args=False)

    def log_prob(self, value: Any) -> Any:
        return self.whole.log_prob(wrapped(value, self.whole.support.lower_bound))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        whole = self.whole.expand(np.broadcast_shapes(self.whole.batch_shape, self.batch_shape))
        return wrapped(whole.sample(key, sample_shape), self.low)


@pytree
class OfNumPyro:
    numbers: dict[str, Any]
    outline: Mapping[str, Any] = static()
    support: Any = static()
    is_opened: bool = static()

    @staticmethod
    def of(table: Mapping[str, Any], support: Scalar) -> "OfNumPyro":
        return OfNumPyro(named.numbers_in(table), named.outline(table), support, named.CUT in table)

    @property
    def distribution(self) -> Any:
        own = named.built(self.outline, self.numbers)
        return _Opened(own, np.array(self.support.low)) if self.is_opened else own

    def log_prob(self, point: Array) -> Any:
        value, slope = jax.jvp(self.support.inverse_link, (point,), (jnp.ones_like(point),))
        return self.distribution.log_prob(value) + jnp.log(slope)

    def draw(self, key: Array, shape: tuple[int, ...]) -> Any:
        values = self.distribution.expand(shape).sample(random.as_jax_key(key, random.THREEFRY))
        return self.support.link(values)


def prior_over(table: Mapping[str, Any], support: Scalar, n_columns: int) -> Prior:
    """The commonest have forms of our own, which compile sooner and don't underflow."""
    name, values = table[named.KIND], [own for key, own in table.items() if key != named.KIND]
    order = list(named.argument_names(named.OWN[name]))
    if name in ("Gamma", "Beta", "LogNormal") and len(values) == len(order):
        return prior_of(getattr(ours, name)(*(table[own] for own in order)), n_columns)
    return OfNumPyro.of(table, support)
