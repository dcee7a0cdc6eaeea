"""`Family`: a distribution for single cells, applied to each of a block's columns."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError
from bayesmix._families.block import Block, Sites, mix_moments
from bayesmix._families.conjugate import IMPOSSIBLE, Collect, Density, Score, Update, linear_scorer
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._priors.arguments import Declaration, as_vector, numbers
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

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        """A NumPyro distribution for each parameter. Only `nuts` and `to_numpyro` need it."""
        raise ModelError(
            f"{type(self).__name__} has no NumPyro form. Define its numpyro_prior, or use gibbs."
        )

    @property
    def _formulas(self) -> "Family":
        """The family without its data, so that other columns or priors compile nothing."""
        return replace(self, columns=None, prior=None, name=None)

    def _hyperparameters(self) -> Arrays:
        given = self.prior if isinstance(self.prior, dict) else self.prior._arguments()
        owner = "prior" if isinstance(self.prior, dict) else type(self.prior).__name__
        return {n: as_vector(v, len(self.columns), f"{owner} {n}") for n, v in given.items()}

    def _valid(self, cells: Floats) -> Flags:
        return self.in_support(cells)

    def _default_prior(self, profile: Profile, k: int) -> Any:
        return self.default_prior(profile.percentiles)

    def _n_statistics(self) -> int:
        return len(jax.eval_shape(self.statistics, np.ones((1, 1))))

    def _parameter_names(self) -> list[str]:
        totals = [np.ones((1, len(self.columns)))] * self._n_statistics()
        return list(jax.eval_shape(lambda sums: self.mode(None, sums), totals))

    def _density(self, holes: int, centre: Floats | None) -> Density:
        return _CellDensity(self._formulas, len(self.columns), self._n_statistics())

    def _update(self) -> Update:
        return _CellUpdate(self._hyperparameters(), self._formulas)

    def _initial(self, profile: Profile, k: int) -> Arrays:
        return {name: np.full((k, len(self.columns)), 0.5) for name in self._parameter_names()}

    def _lay_out(self, cells: Floats) -> Floats:
        # The base measure never changes, so it is worked out once and rides along as a last row.
        base = np.zeros(cells.shape)
        seen = ~np.isnan(cells)
        base[seen] = self.log_base(cells[seen])
        return np.vstack([cells.T, base.sum(axis=1)])

    def _n_parameters(self, k: int) -> int:
        return k * len(self.columns) * len(self._parameter_names())

    def _simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(self.simulate(rng, params), float)

    def _predict_cells(
        self, params: Arrays, shares: Floats, cells: Floats
    ) -> tuple[Floats, Floats]:
        mean, variance = self.moments(params)
        return mix_moments(shares, mean[:, None], variance[:, None])

    def _sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        params = {
            name: numpyro.sample(prefix + name, prior.expand((k, len(self.columns))).to_event(2))
            for name, prior in self.numpyro_prior(self._hyperparameters()).items()
        }
        score = self._density(len(self.columns), None).scorer(params)
        return Sites(params, score(jnp.asarray(self._lay_out(cells)))[0].T)


@pytree
class _CellDensity(Density):
    family: Family = static()
    n_columns: int = static()
    n_statistics: int = static()

    @property
    def n_features(self) -> int:
        return self.n_columns * self.n_statistics

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        parts = jnp.broadcast_arrays(*self.family.coefficients(params))
        return jnp.maximum(jnp.concatenate(parts, axis=1), IMPOSSIBLE)

    def scorer(self, params: Arrays) -> Score:
        def expand(x: Array) -> Array:
            return jnp.concatenate([jnp.where(x == x, t, 0.0) for t in self.family.statistics(x)])

        linear = linear_scorer(self.coefficients(params, params), expand)

        def score(cells: Array) -> tuple[Array, Collect]:
            log_density, collect = linear(cells[:-1])
            return log_density + cells[-1], collect

        return score

    def summarize(self, statistics: Array, about: Arrays) -> list[Array]:
        return jnp.split(statistics, self.n_statistics, axis=1)


@pytree
class _CellUpdate(Update):
    prior: Arrays
    family: Family = static()

    def mode(self, summary: Any, params: Arrays, active: Array, strength: Array) -> Arrays:
        penalized, plain = self.family.mode(self.prior, summary), self.family.mode(None, summary)
        return {name: jnp.where(strength > 0, penalized[name], plain[name]) for name in params}

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        try:
            return self.family.draw(key, self.prior, summary)
        except NotImplementedError:
            return self.family.draw(random.as_threefry(key), self.prior, summary)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return jnp.where(active[:, None], self.family.log_prior(self.prior, params), 0.0).sum()
