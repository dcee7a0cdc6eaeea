"""The distribution behind a `Family`, which is applied to each cell on its own."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._data.profile import Profile
from bayesmix._families.conjugate import (
    IMPOSSIBLE,
    Collect,
    Conjugate,
    Density,
    LogRatio,
    Score,
    Update,
    linear_scorer,
)
from bayesmix._families.distribution import Distribution, Sites, implements, mix_moments
from bayesmix._families.family import Family
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._priors.arguments import arguments, as_vector
from bayesmix._types import Arrays, Flags, Floats


@implements(Family)
class CellwiseDistribution(Distribution[Family]):
    @property
    def _formulas(self) -> "Family":
        """The family without its data, so that other columns or priors compile nothing."""
        return replace(self.block, columns=None, prior=None, name=None)

    def _hyperparameters(self) -> Arrays:
        given = (
            self.block.prior if isinstance(self.block.prior, dict) else arguments(self.block.prior)
        )
        owner = "prior" if isinstance(self.block.prior, dict) else type(self.block.prior).__name__
        return {n: as_vector(v, len(self.columns), f"{owner} {n}") for n, v in given.items()}

    def in_support(self, cells: Floats) -> Flags:
        return self.block.in_support(cells)

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        return self.block.default_prior(profile.percentiles)

    def _n_statistics(self) -> int:
        return len(jax.eval_shape(self.block.statistics, np.ones((1, 1))))

    def parameter_names(self) -> list[str]:
        totals = [np.ones((1, len(self.columns)))] * self._n_statistics()
        return list(jax.eval_shape(lambda sums: self.block.mode(None, sums), totals))

    def density(self, most_missing: int, centre: Floats | None) -> Density:
        return _CellDensity(self._formulas, len(self.columns), self._n_statistics())

    def update(self) -> Update:
        return _CellUpdate(self._hyperparameters(), self._formulas)

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {name: np.full((k, len(self.columns)), 0.5) for name in self.parameter_names()}

    def lay_out(self, cells: Floats) -> Floats:
        # The base measure never changes, so it is worked out once and rides along as a last row.
        base = np.zeros(cells.shape)
        seen = ~np.isnan(cells)
        base[seen] = self.block.log_base(cells[seen])
        return np.vstack([cells.T, base.sum(axis=1)])

    def n_parameters(self, k: int) -> int:
        return k * len(self.columns) * len(self.parameter_names())

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(self.block.simulate(rng, params), float)

    def predict_cells(self, params: Arrays, shares: Floats, cells: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.block.moments(params)
        return mix_moments(shares, mean[:, None], variance[:, None])

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        params = {
            name: numpyro.sample(prefix + name, prior.expand((k, len(self.columns))).to_event(2))
            for name, prior in self.block.numpyro_prior(self._hyperparameters()).items()
        }
        score = self.density(len(self.columns), None).scorer(params)
        return Sites(params, score(jnp.asarray(self.lay_out(cells)))[0].T)


def _coefficients(family: Family, params: Arrays) -> Array:
    parts = jnp.broadcast_arrays(*family.coefficients(params))
    return jnp.maximum(jnp.concatenate(parts, axis=1), IMPOSSIBLE)


@pytree
class _CellDensity(Density):
    family: Family = static()
    n_columns: int = static()
    n_statistics: int = static()

    @property
    def n_features(self) -> int:
        return self.n_columns * self.n_statistics

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        return _coefficients(self.family, params)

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

    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        penalized, plain = self.family.mode(self.prior, summary), self.family.mode(None, summary)
        return {name: jnp.where(prior_weight > 0, penalized[name], plain[name]) for name in params}

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        try:
            return self.family.draw(key, self.prior, summary)
        except NotImplementedError:
            return self.family.draw(random.as_threefry(key), self.prior, summary)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return jnp.where(active[:, None], self.family.log_prior(self.prior, params), 0.0).sum()

    @property
    def can_propose(self) -> bool:
        """An inherited `log_marginal` would be wrong for a subclass that changed the formulas."""
        for kind in type(self.family).__mro__:
            if "log_marginal" in vars(kind):
                return kind is not Family
            if {"coefficients", "draw", "log_prior"} & set(vars(kind)):
                break
        return False

    def proposal(self, summary: Any, initial: Arrays) -> Conjugate:
        nothing = [jnp.zeros_like(total) for total in summary]
        with_rows, without = (self.family.log_marginal(self.prior, t) for t in (summary, nothing))
        return Conjugate(summary, jnp.sum(with_rows - without))

    def log_ratio(self, proposal: Conjugate, params: Arrays) -> LogRatio:
        totals = jnp.concatenate(proposal.summary, axis=1)
        return LogRatio(totals @ _coefficients(self.family, params).T, -proposal.log_marginal)
