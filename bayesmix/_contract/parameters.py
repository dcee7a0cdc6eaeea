"""What a family says of each of its parameters: its axes, its support, and what in it is free."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._numerics.linalg import cholesky, product
from bayesmix._types import Floats, Integers

HELD = -1  # the coordinate of an entry that has none

# An estimate on a bound is moved this far inside, where second derivatives keep half their digits.
_INSIDE = 1e-8


@dataclass(frozen=True)
class Support(ABC):
    """The values that a parameter can take, and free coordinates for those near an estimate.

    They are linear. A logit would put a bound infinitely far off, and so would call an estimate
    that lies there by chance a certain one.
    """

    in_words: ClassVar[str] = "a number"

    def admits(self, value: Floats) -> bool:
        """Of one component."""
        return True

    def ends(self, value: Floats) -> tuple[Any, Any]:
        """Of each entry's range."""
        return -np.inf, np.inf

    def count(self, shape: tuple[int, ...]) -> int:
        """The free numbers in an array of this shape."""
        return math.prod(shape)

    def coordinates(self, value: Floats) -> Integers:
        """For each entry, the number of the coordinate that moves it, or `HELD`."""
        return np.arange(value.size).reshape(value.shape)

    @abstractmethod
    def moved(self, value: Array, step: Array) -> Array:
        """`value`, after each entry's coordinate has changed by `step`."""

    def link(self, value: Array) -> Array:
        """Of the same shape, and free to take any values. An entry that is `HELD` among equal ones
        is 0."""
        return value

    def inverse_link(self, point: Array) -> Array:
        return point


class Scalar(Support):
    """Each entry is free on its own. Newton's method takes it on the whole line, by its `link`."""

    # Along that line. On a logistic curve, Newton's method cycles once its steps pass 4.35.
    longest_step = 2.0


class Real(Scalar):
    longest_step = math.inf  # since it is in the data's units

    def moved(self, value: Array, step: Array) -> Array:
        return value + step


@dataclass(frozen=True)
class Coefficients(Support):
    """(k, terms, ...). The last few terms are the same in every component.

    A slope turns about the covariates' `centre`, or a far origin would tie it to the intercept.
    """

    n_shared: int
    centre: tuple[float, ...]  # or empty, if it is not known yet

    def count(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape) - (shape[0] - 1) * self.n_shared * math.prod(shape[2:])

    def coordinates(self, value: Floats) -> Integers:
        numbers, size = super().coordinates(value), value.shape[1] - self.n_shared
        numbers[:, size:] = numbers[:1, size:]
        return np.searchsorted(np.unique(numbers), numbers)

    def moved(self, value: Array, step: Array) -> Array:
        turned = jnp.tensordot(np.array(self.centre), step[:, 1:], (0, 1))
        return jnp.asarray(value + step).at[:, 0].add(-turned)


class Contrasts(Coefficients):
    """Coefficients that sum to 0 over the components."""

    def count(self, shape: tuple[int, ...]) -> int:
        return (shape[0] - 1) * math.prod(shape[1:])

    def coordinates(self, value: Floats) -> Integers:
        numbers: Integers = np.arange(value.size).reshape(value.shape) - value[0].size
        return numbers.clip(HELD)

    def moved(self, value: Array, step: Array) -> Array:
        return super().moved(value, step - step.mean(axis=0))

    def link(self, value: Array) -> Array:
        return value - value[0]

    def inverse_link(self, point: Array) -> Array:
        return point - point.mean(axis=0)


class Positive(Scalar):
    in_words = "above 0"

    def admits(self, value: Floats) -> bool:
        return bool((value > 0).all())

    def ends(self, value: Floats) -> tuple[Any, Any]:
        return 0.0, np.inf

    def link(self, value: Array) -> Array:
        return jnp.log(value)

    def inverse_link(self, point: Array) -> Array:
        return jnp.exp(jnp.clip(point, -300, 300))  # so that its square is finite too

    def moved(self, value: Array, step: Array) -> Array:
        return value * (1 + step)


class NonNegative(Positive):
    in_words = "0 or more"

    def admits(self, value: Floats) -> bool:
        return bool((value >= 0).all())

    def moved(self, value: Array, step: Array) -> Array:
        return jnp.maximum(value, _INSIDE) + step


class Rate(Positive):
    """Its prior is on the log scale, but it may be fixed at 0."""

    in_words = NonNegative.in_words

    def admits(self, value: Floats) -> bool:
        return NonNegative().admits(value)


class Probability(Scalar):
    in_words = "from 0 to 1"

    def admits(self, value: Floats) -> bool:
        return bool(((value >= 0) & (value <= 1)).all())

    def ends(self, value: Floats) -> tuple[Any, Any]:
        return 0.0, 1.0

    def link(self, value: Array) -> Array:
        return jnp.log(value) - jnp.log1p(-value)

    def inverse_link(self, point: Array) -> Array:
        return jnp.minimum(jax.nn.sigmoid(jnp.maximum(point, -700)), 1 - 1e-15)

    def moved(self, value: Array, step: Array) -> Array:
        return jnp.clip(value, _INSIDE, 1 - _INSIDE) + step


@dataclass(frozen=True)
class Simplex(Support):
    """Runs of so many entries along the last axis each sum to 1, so the largest is not free."""

    sizes: tuple[int, ...]
    in_words = "probabilities that sum to 1"

    def admits(self, value: Floats) -> bool:
        totals = np.add.reduceat(value, np.cumsum([0, *self.sizes[:-1]]))
        return bool((value >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-6))

    def ends(self, value: Floats) -> tuple[Any, Any]:
        return 0.0, 1.0

    def count(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-1]) * (shape[-1] - len(self.sizes))

    def coordinates(self, value: Floats) -> Integers:
        runs = np.split(value, np.cumsum(self.sizes)[:-1], axis=-1)
        is_free = np.concatenate(
            [np.arange(run.shape[-1]) != run.argmax(axis=-1)[..., None] for run in runs], axis=-1
        )
        return np.asarray(np.where(is_free, is_free.cumsum().reshape(value.shape) - 1, HELD))

    def moved(self, value: Array, step: Array) -> Array:
        return self._normalized(jnp.maximum(value, _INSIDE) + step)

    def link(self, value: Array) -> Array:
        firsts = np.repeat(np.cumsum([0, *self.sizes[:-1]]), self.sizes)
        return jnp.log(value / value[..., firsts])

    def inverse_link(self, point: Array) -> Array:
        return self._normalized(jnp.exp(point))

    def _normalized(self, odds: Array) -> Array:
        run = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return odds / jax.ops.segment_sum(odds.T, run, len(self.sizes))[run].T


class LogSimplex(Simplex):
    def moved(self, value: Array, step: Array) -> Array:
        return jnp.log(super().moved(jnp.exp(value), step))

    def link(self, value: Array) -> Array:
        return value - value[0]

    def inverse_link(self, point: Array) -> Array:
        return jax.nn.log_softmax(point)


class PositiveDefinite(Support):
    """Near L Lᵀ, the coordinates are a triangle of the symmetric S in L (I + S) Lᵀ."""

    in_words = "above 0, or a symmetric positive definite matrix"

    def admits(self, value: Floats) -> bool:
        return bool(np.allclose(value, value.T, atol=0) and np.linalg.eigvalsh(value)[0] > 0)

    def ends(self, value: Floats) -> tuple[Any, Any]:
        return np.where(np.eye(value.shape[-1]), 0.0, -np.inf), np.inf

    def count(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-1]) * (shape[-1] + 1) // 2

    def coordinates(self, value: Floats) -> Integers:
        i, j = np.tril_indices(value.shape[-1])
        numbers = np.empty(value.shape, int)
        own = np.arange(self.count(value.shape)).reshape(*value.shape[:-2], -1)
        numbers[..., i, j] = numbers[..., j, i] = own
        return numbers

    def moved(self, value: Array, step: Array) -> Array:
        lower = cholesky(value)
        return value + product(product(lower, step), lower.mT)

    def link(self, value: Array) -> Array:
        """L and its mirror image, with the log of its diagonal."""
        lower = cholesky(value)
        return jnp.where(np.eye(value.shape[-1]), jnp.log(lower), lower + lower.mT)

    def inverse_link(self, point: Array) -> Array:
        lower = jnp.where(np.eye(point.shape[-1]), jnp.exp(point), jnp.tril(point))
        return product(lower, lower.mT)


class Parameter(NamedTuple):
    label: str  # its name in a result
    axes: tuple[str, ...]
    support: Support | None  # None if it is given, and not estimated
    tied: tuple[str, ...] = ()  # the axes along which it repeats one value
    held: tuple[int, ...] = ()  # the components in which it is fixed, or which lack it

    @property
    def is_shared(self) -> bool:
        """Whether it belongs to no one component."""
        return "component" not in self.axes

    def _distinct(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(1 if a in self.tied else n for a, n in zip(self.axes, shape, strict=True))

    def count(self, shape: tuple[int, ...]) -> int:
        """Its free numbers."""
        if self.held:
            shape = shape[0] - len(self.held), *shape[1:]
        is_given = self.support is None or 0 in shape
        return 0 if is_given else self.support.count(self._distinct(shape))  # type: ignore[union-attr]

    def coordinates(self, value: Any) -> Integers:
        """For each entry, the number of the coordinate that moves it, or `HELD`."""
        numbers = np.full(value.shape, HELD)
        if self.support is not None and self.count(value.shape):
            free = np.delete(np.arange(len(value)), list(self.held))
            distinct = value[free][tuple(map(slice, self._distinct(value.shape)))]
            numbers[free] = self.support.coordinates(distinct)
        return numbers
