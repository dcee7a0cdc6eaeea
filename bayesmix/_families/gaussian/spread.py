"""Priors on a Gaussian's covariance, in one form: degrees of freedom and a prior scatter.

Wishart(df, scale) has scatter scale⁻¹, and Gamma(shape, rate) has 2 shape and 2 rate. Rows add to
both. Tying pools them over components, and sphericity over columns. Those two are numbers rather
than branches, so six structures need two compiled programs.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._types import Arrays

# How many rows each cluster's mean is worth, and that mean.
Centre = tuple[Array, Array]


class Factorized(NamedTuple):
    """Covariances, with what their densities need."""

    covariance: Array
    precision: Array
    root: Array  # R with Rᵀ R the precision
    variances: Array  # (k, columns): of each column, given those before it


class Spread(ABC):
    """An inverse Wishart, or an inverse Gamma for each column.

    `count` is (k, 1) or (k, columns), `df` is (k, columns), and `scatter` is shaped like the
    covariances.
    """

    variable: ClassVar[str]
    tied: Any

    # What the two differ in

    @property
    @abstractmethod
    def prior(self) -> tuple[Array, Array]:
        """The prior's own degrees of freedom and scatter."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The columns that share one distribution."""

    @property
    def share(self) -> Array | float:
        """A column's part in a parameter: under 1 if the columns repeat one variance."""
        return 1.0

    def given(self, params: Arrays) -> Self:
        """At the present value of any hyperparameter."""
        return self

    def pooled(self, count: Array, scatter: Array) -> tuple[Array, Array]:
        return pooled(count, self.tied, 0), pooled(scatter, self.tied, 0)

    @abstractmethod
    def outer(self, weight: Array, deviation: Array) -> Array:
        """The scatter of `weight` rows at `deviation` (k, columns)."""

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
    def squares(self, kappa: Array, deviation: Array, precision: Array) -> Array:
        """(k,): the squared Mahalanobis length of each deviation, times `kappa`."""

    @abstractmethod
    def distances(self, kappa: Array, centres: Array, mean: Array, own: Factorized) -> Array:
        """(components, clusters): the same, of each cluster's centre from each component's mean."""

    @abstractmethod
    def log_gamma(self, df: Array) -> Array:
        """(k,): the Gamma functions in the normalising constant."""

    @abstractmethod
    def gains(self, df: Array, scatter: Array, d: Array, signs: Array, pull: Array) -> Array:
        """As for a `Term`, from a `posterior`. A row at d (k, columns, rows) changes the scatter
        by sign pull d²."""

    # What follows

    def total(self, by_column: Array) -> Array:
        """Over a component's parameters: (k,) from (k, columns) or (k, columns, columns)."""
        return self.share * by_column.reshape(len(by_column), -1).sum(axis=1)

    def posterior(self, count: Array, scatter: Array, factor: Any = 1.0) -> tuple[Array, Array]:
        """`df` and `scatter`, where the prior's scatter is times `factor` (k,)."""
        (df, prior), (rows, squares) = self.prior, self.pooled(count, scatter)
        return df + rows, jnp.reshape(factor, (-1, *[1] * prior.ndim)) * prior + squares

    def mode(
        self, count: Array, scatter: Array, params: Arrays, active: Array, prior_weight: Array
    ) -> Arrays:
        (df, prior), (rows, squares) = self.given(params).prior, self.pooled(count, scatter)
        divisor = prior_weight * (df + self.width + 1) + rows
        return {self.variable: self.divided(prior_weight * prior + squares, divisor)}

    def typical(self, count: Array, scatter: Array, params: Arrays) -> Arrays:
        """The covariances at the posterior mean of their precisions."""
        df, total = self.given(params).posterior(count, scatter)
        return {self.variable: self.divided(total, df)}

    def draw(
        self, key: Array, count: Array, scatter: Array, params: Arrays
    ) -> tuple[Arrays, Array]:
        """New covariances, and (k, columns) of Normal noise that has them."""
        covariance, noise = self.sample(key, *self.given(params).posterior(count, scatter))
        return {self.variable: covariance}, noise

    def log_normalizer(self, df: Array, scatter: Array) -> Array:
        """(k,)"""
        log_scales = jnp.log(self.factorized(scatter).variances / 2)
        return self.total(df * log_scales) / 2 - self.log_gamma(df)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        (df, prior), own = self.given(params).prior, self.factorized(params[self.variable])
        each = self.log_normalizer(df[None], prior[None]) - self.total(prior * own.precision) / 2
        each -= self.total((df + self.width + 1) * jnp.log(own.variances)) / 2
        return jnp.where(active & is_own(len(active), self.tied), each, 0.0).sum()

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        """With d columns, the i-th variance from 0 has the power (d + 1 - i) / 2."""
        logs = jnp.log(self.factorized(params[self.variable]).variances)
        powers = (self.width + 1 - np.arange(logs.shape[1]) % self.width) / 2
        return self.over_own(logs * powers, active)

    def over_own(self, by_column: Array, active: Array) -> Array:
        """The sum in which a shared variance counts once."""
        return jnp.where(active & is_own(len(active), self.tied), self.total(by_column), 0.0).sum()

    def log_normal(self, deviation: Array, kappa: Array, params: Arrays) -> Array:
        """log Normal(deviation | 0, covariance / kappa), (k,)."""
        _, precision, _, variances = self.factorized(params[self.variable])
        log_volume = (jnp.log(variances / kappa) + LOG_2PI).sum(axis=1)
        return -(self.squares(kappa, deviation, precision) + log_volume) / 2

    def log_likelihoods(
        self, count: Array, scatter: Array, params: Arrays, centre: Centre | None = None
    ) -> Array:
        """(clusters, components), for rows with this scatter about each component's own mean, or
        if it is given about their `centre`."""
        own, rows = self.factorized(params[self.variable]), count * jnp.ones(scatter.shape[:2])
        terms = (jnp.log(own.variances) + LOG_2PI) @ rows.T
        terms += own.precision.reshape(len(terms), -1) @ scatter.reshape(len(scatter), -1).T
        if centre is not None:
            terms += self.distances(*centre, params["mean"], own)
        return -terms.T / 2

    def log_marginal(self, count: Array, scatter: Array, params: Arrays) -> Array:
        """The log-likelihood of all the rows about known means, with the covariances summed out."""
        (df, prior), after = (own := self.given(params)).prior, own.posterior(count, scatter)
        each = self.log_normalizer(df[None], prior[None]) - self.log_normalizer(*after)
        each -= self.total(after[0] - df) * LOG_2PI / 2
        return jnp.where(is_own(len(each), self.tied), each, 0.0).sum()

    def log_rate_ratio(self, count: Array, scatter: Array, old: Arrays, new: Arrays) -> Array:
        """What a random rate adds to log q / p, where q is `draw` from `old`."""
        return jnp.zeros(())


def pooled(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, values.sum(axis=axis, keepdims=True), values)


def first(values: Array, shared: Array, axis: int) -> Array:
    return jnp.where(shared, jax.lax.slice_in_dim(values, 0, 1, axis=axis), values)


def is_own(size: int, shared: Array) -> Array:
    """Which entries count as parameters: all of them, or the first if it is shared."""
    return jnp.asarray(~shared | (np.arange(size) == 0))
