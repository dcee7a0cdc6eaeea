"""Priors on one parameter in each column, as densities over its unconstrained coordinate."""

import math
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid
from jax.scipy.special import betaln, gammaln

from bayesmix._contract.parameters import Positive, Probability, Real, Scalar
from bayesmix._errors import ModelError
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._priors.arguments import arguments, as_vector
from bayesmix._priors.distributions import Beta, Gamma, LogNormal, Normal, require_fixed_rate
from bayesmix._types import Floats

_KINDS = {Real: (Normal,), Positive: (Gamma, LogNormal), Probability: (Beta,)}


class Prior(Protocol):
    """Its numbers are (columns,)."""

    def log_prob(self, point: Array) -> Any: ...

    def draw(self, key: Array, shape: tuple[int, ...]) -> Any: ...


@pytree
class _Normal:
    loc: Any
    scale: Any

    def log_prob(self, point: Array) -> Any:
        log_height = -jnp.log(self.scale * math.sqrt(2 * math.pi))
        return log_height - ((point - self.loc) / self.scale) ** 2 / 2

    def draw(self, key: Array, shape: tuple[int, ...]) -> Any:
        return self.loc + self.scale * random.normal(key, shape)


@pytree
class _LogOfGamma:
    shape: Any
    rate: Any

    def log_prob(self, point: Array) -> Any:
        scaled = point + jnp.log(self.rate)
        return self.shape * scaled - jnp.exp(scaled) - gammaln(self.shape)

    def draw(self, key: Array, shape: tuple[int, ...]) -> Any:
        return jnp.log(random.gamma(key, jnp.broadcast_to(self.shape, shape), self.rate))


@pytree
class _LogitOfBeta:
    a: Any
    b: Any

    def log_prob(self, point: Array) -> Any:
        return self.a * log_sigmoid(point) + self.b * log_sigmoid(-point) - betaln(self.a, self.b)

    def draw(self, key: Array, shape: tuple[int, ...]) -> Any:
        logs = random.log_beta(key, *(jnp.broadcast_to(own, shape) for own in (self.a, self.b)))
        return logs[0] - logs[1]


def require_suitable(declared: Any, support: Scalar, owner: str) -> None:
    suitable = next(own for kind, own in _KINDS.items() if isinstance(support, kind))
    if not isinstance(declared, suitable):
        kinds = " or ".join(kind.__name__ for kind in suitable)
        raise ModelError(f"The prior of {owner} must be {kinds}, not {declared!r}.")
    if isinstance(declared, Gamma):
        require_fixed_rate(declared)


def numbers_of(declared: Any, n_columns: int) -> tuple[Floats, Floats]:
    """Its two arguments for each column, as NumPyro's distribution of that name takes them."""
    owner, given = type(declared).__name__, arguments(declared).items()
    first, second = (as_vector(value, n_columns, f"{owner} {name}") for name, value in given)
    return first, np.sqrt(second) if isinstance(declared, Normal) else second


def prior_of(declared: Any, n_columns: int) -> Prior:
    kind: Any = {Gamma: _LogOfGamma, Beta: _LogitOfBeta}.get(type(declared), _Normal)
    prior: Prior = kind(*numbers_of(declared, n_columns))
    return prior


def typical(declared: Any, n_columns: int) -> Floats:
    """The parameter at the mode of its coordinate."""
    a, b = numbers_of(declared, n_columns)
    if isinstance(declared, Gamma | Beta):
        return a / (b if isinstance(declared, Gamma) else a + b)
    return np.exp(a) if isinstance(declared, LogNormal) else a
