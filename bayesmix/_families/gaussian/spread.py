"""Priors on a Gaussian's covariance, in one form: degrees of freedom and a prior scatter.

Wishart(df, scale) has scatter scale⁻¹, and Gamma(shape, rate) has 2 shape and 2 rate. Rows add to
both. Tying pools them over components, and sphericity over columns. Those two are numbers rather
than branches, so six structures need two compiled programs.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._types import Arrays

# How many rows each cluster's mean is worth, and that mean.
Centre = tuple[Array, Array]


class Factorized(NamedTuple):
    """Covariances, with what their densities need."""

    covariance: Array
    precision: Array
    variances: Array  # (k, columns): of each column, given those before it


class Spread(ABC):
    """`count` is (k, 1) or (k, columns), and `scatter` is shaped like the covariances."""

    variable: ClassVar[str]
    tied: Any

    @abstractmethod
    def outer(self, weight: Array, deviation: Array) -> Array:
        """The scatter of `weight` rows at `deviation` (k, columns)."""

    @abstractmethod
    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays: ...

    @abstractmethod
    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        """New covariances, and (k, columns) of Normal noise that has them."""

    @abstractmethod
    def log_prior(self, params: Arrays, active: Array) -> Array: ...

    @abstractmethod
    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        """log Normal(deviation | 0, covariance / kappa), (k,)."""

    @abstractmethod
    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        """The covariances at the posterior mean of their precisions."""

    @abstractmethod
    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Centre | None = None
    ) -> Array:
        """(clusters, components), for rows with this scatter about each component's own mean, or
        if it is given about their `centre`."""

    @abstractmethod
    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        """The log-likelihood of all the rows about known means, with the covariances summed out."""

    @abstractmethod
    def gains(self, df: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """As for a `Term`, from a `posterior`. A row at d (k, columns, rows) changes the scatter
        by sign pull d²."""

    def log_rate_ratio(self, count: Array, scatter: Array, old: Arrays, new: Arrays) -> Array:
        """What a random rate adds to log q / p, where q is `draw` from `old`."""
        return jnp.zeros(())

    # In terms of a posterior's degrees of freedom `df` and whole `scatter`, for a scaled prior

    @property
    @abstractmethod
    def prior(self) -> tuple[Array, Array]:
        """The prior's own degrees of freedom and scatter."""

    @property
    def share(self) -> Array | float:
        """A column's part in a parameter: under 1 if the columns repeat one variance."""
        return 1.0

    @abstractmethod
    def posterior(self, count: Array, scatter: Array, factor: Array) -> tuple[Array, Array]:
        """`df` (k, columns) and `scatter`, where the prior's scatter is times `factor` (k,)."""

    @abstractmethod
    def sample(
        self, key: Array, df: Array, scatter: Array, floor: Array | None = None
    ) -> tuple[Array, Array]:
        """Covariances whose `variances` are at least `floor`, and Normal noise that has them."""

    @abstractmethod
    def factorized(self, covariance: Array, floor: Array | None = None) -> Factorized:
        """With any `variances` that are under `floor` raised to it."""

    @abstractmethod
    def divided(self, scatter: Array, by: Array) -> Array:
        """By (k, columns or 1), such as degrees of freedom."""

    @abstractmethod
    def times(self, precision: Array, deviations: Array) -> Array:
        """Each component's precision on its own (k, any number, columns) vectors."""

    @abstractmethod
    def log_gamma(self, df: Array) -> Array:
        """(k,): the Gamma functions in the normalising constant."""


def pooled(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, values.sum(axis=axis, keepdims=True), values)


def first(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, jax.lax.slice_in_dim(values, 0, 1, axis=axis), values)


def is_own(size: int, shared: Array) -> Array:
    """Which entries count as parameters: all of them, or the first if it is shared."""
    return ~shared | (jnp.arange(size) == 0)
