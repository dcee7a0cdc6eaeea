"""`Family`: a distribution for single cells, applied to each of a block's columns."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from bayesmix._errors import ModelError
from bayesmix._families.block import Block
from bayesmix._priors.arguments import Declaration, numbers
from bayesmix._types import Arrays, Flags, Floats


@dataclass(frozen=True, repr=False)
class Family(Block):
    """Subclass this to add an exponential family with a conjugate prior.

        log p(x | params) = sum_s statistics(x)[s] * coefficients(params)[s] + log_base(x)

    Every method works cell by cell. `params` is a dict of (k, columns) arrays, `prior` a dict of
    (columns,) arrays, and `totals` holds each statistic summed over a component's rows, as
    (k, columns). Missing cells, weights and labels are handled for you. Methods that return JAX
    arrays are compiled. docs/architecture.md has a whole example.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.prior, Mapping):
            checked = {
                str(name): numbers(value, f"prior {name!r}", positive=False)
                for name, value in self.prior.items()
            }
            self._settle(prior=checked)
        self._require_prior(dict, Declaration)

    @abstractmethod
    def default_prior(self, percentiles: Floats) -> Any:
        """A dict of numbers, or a `Gamma` or `Beta`, from the (101, columns) percentiles."""

    @abstractmethod
    def statistics(self, x: Array) -> Sequence[Array]:
        """The sufficient statistics of each cell, each shaped like `x`."""

    @abstractmethod
    def coefficients(self, params: Arrays) -> Sequence[Array]:
        """What multiplies each statistic in the log density."""

    @abstractmethod
    def mode(self, prior: Arrays | None, totals: Sequence[Array]) -> Arrays:
        """The posterior mode, or the maximum-likelihood estimate if `prior` is None."""

    @abstractmethod
    def draw(self, key: Array, prior: Arrays, totals: Sequence[Array]) -> Arrays:
        """A draw from the posterior."""

    @abstractmethod
    def log_prior(self, prior: Arrays, params: Arrays) -> Array:
        """The log prior density, (k, columns)."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        """One cell for each entry of the parameters, in NumPy."""

    def log_base(self, x: Floats) -> Floats:
        """The part of the log density that is free of parameters, in NumPy. Zero by default."""
        return np.zeros(x.shape)

    def in_support(self, x: Floats) -> Flags:
        """Which cells the family can produce, in NumPy. All by default."""
        return np.ones(x.shape, bool)

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        """A cell's mean and variance, for `impute`. Estimated by simulation by default."""
        rng = np.random.default_rng(0)
        cells = np.stack([self.simulate(rng, params) for _ in range(2000)])
        return cells.mean(axis=0), cells.var(axis=0)

    def log_marginal(self, prior: Arrays, totals: Sequence[Array]) -> Array:
        """log ∫ exp(sum_s totals[s] * coefficients(params)[s]) p(params) dparams, (k, columns).

        Terms that are free of `totals` may be left out. With this, `gibbs` moves between modes and
        `log_evidence` works.
        """
        raise NotImplementedError

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        """A NumPyro distribution for each parameter. Only `nuts` and `to_numpyro` need it."""
        raise ModelError(
            f"{type(self).__name__} has no NumPyro form. Define its numpyro_prior, or use gibbs."
        )
