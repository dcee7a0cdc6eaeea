"""The distribution behind a `Family`, which is applied to each cell on its own."""

from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._data.profile import Profile
from bayesmix._families.conjugate import (
    IMPOSSIBLE,
    SHARED,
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
from bayesmix._families.parameters import Parameter, Real, Support
from bayesmix._numerics import random
from bayesmix._numerics.fingerprint import fingerprint
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._numerics.settings import precise
from bayesmix._priors.arguments import arguments, as_vector
from bayesmix._types import Arrays, Flags, Floats

T = TypeVar("T")

_OWN = "own:"


@implements(Family)
class CellwiseDistribution(Distribution[Family]):
    # Of every parameter. A family of the user's own doesn't say.
    parameter_support: ClassVar[Support] = Real()

    @property
    def _formulas(self) -> "Family":
        """The family without its data, so that other columns or priors compile nothing."""
        return self.block._changed(columns=None, prior=None, name=None)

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

    def _examples(self) -> tuple[Arrays, list[Floats]]:
        """Of the parameters and the totals of one component, as the family's methods take them."""
        totals = [np.ones((1, len(self.columns)))] * self._n_statistics()
        names = jax.eval_shape(lambda sums: self.block.mode(None, sums), totals)
        return {name: np.full((1, len(self.columns)), 0.5) for name in names}, totals

    def parameters(self) -> dict[str, Parameter]:
        axes, names = ("component", "column"), self._examples()[0]
        return _keyed({name: Parameter(name, axes, self.parameter_support) for name in names})

    def density(self, most_missing: int, centre: Floats | None) -> Density:
        family, code = self._formulas, ""
        if not family._is_built_in():
            code = fingerprint(family.statistics, np.ones((len(self.columns), 1)))
            code += fingerprint(family.coefficients, self._examples()[0])
        return _CellDensity(family, code, len(self.columns), self._n_statistics())

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        seen = ~np.isnan(cells)
        if self.block._is_built_in():
            components = (
                {n: v[j] for n, v in params.items()} for j in range(len(params[min(params)]))
            )
            each = (self._built_in_log_density(own, cells) for own in components)
            return np.array([own.sum(axis=1, where=seen) for own in each])
        family = self._formulas
        with precise():  # a user's formulas are in JAX, which runs them an operation at a time
            features = np.vstack(
                [np.where(seen.T, own, 0.0) for own in family.statistics(jnp.asarray(cells.T))]
            )
            parts = np.broadcast_arrays(*family.coefficients(_named(params)))
        coefficients = np.maximum(np.hstack(parts), IMPOSSIBLE)
        return np.asarray(coefficients @ features + self.lay_out(cells)[-1])

    def _built_in_log_density(self, params: Arrays, x: Floats) -> Floats:
        """Of each cell, under one component."""
        raise NotImplementedError

    def update(self) -> Update:
        family, prior, code = self._formulas, self._hyperparameters(), ""
        if not family._is_built_in():
            params, totals = self._examples()
            code = "".join(
                [
                    fingerprint(lambda *rest: family.draw(jax.random.key(0), *rest), prior, totals),
                    fingerprint(family.mode, prior, totals),
                    fingerprint(family.mode, None, totals),
                    fingerprint(family.log_prior, prior, params),
                    fingerprint(family.log_marginal, prior, totals),
                    fingerprint(family.coefficients, params),
                ]
            )
        return _CellUpdate(prior, family, code)

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {name: np.full((k, len(self.columns)), 0.5) for name in self.parameters()}

    def lay_out(self, cells: Floats) -> Floats:
        # The base measure never changes, so it is worked out once and rides along as a last row.
        base = np.zeros(cells.shape)
        seen = ~np.isnan(cells)
        base[seen] = self.block.log_base(cells[seen])
        return np.vstack([cells.T, base.sum(axis=1)])

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(self.block.simulate(rng, _named(params)), float)

    def predict_cells(self, params: Arrays, shares: Floats, cells: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.block.moments(_named(params))
        return mix_moments(shares, mean[:, None], variance[:, None])

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        params = {
            name: numpyro.sample(prefix + name, prior.expand((k, len(self.columns))).to_event(2))
            for name, prior in _keyed(self.block.numpyro_prior(self._hyperparameters())).items()
        }
        score = self.density(len(self.columns), None).scorer(params)
        return Sites(params, score(jnp.asarray(self.lay_out(cells)))[0].T)


def _keyed(by_name: dict[str, T]) -> dict[str, T]:
    """A family may use any name, even one that the engine takes for a shared parameter."""
    return {_OWN * (name in SHARED) + name: value for name, value in by_name.items()}


def _named(params: Arrays) -> Arrays:
    return {key.removeprefix(_OWN): value for key, value in params.items()}


def _coefficients(family: Family, params: Arrays) -> Array:
    parts = jnp.broadcast_arrays(*family.coefficients(_named(params)))
    return jnp.maximum(jnp.concatenate(parts, axis=1), IMPOSSIBLE)


@pytree
class _CellDensity(Density):
    family: Family = static()
    code: str = static()  # tells programs apart where a user's formulas have changed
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
    code: str = static()

    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        penalized, plain = self.family.mode(self.prior, summary), self.family.mode(None, summary)
        return _keyed({n: jnp.where(prior_weight > 0, penalized[n], plain[n]) for n in plain})

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        try:
            return _keyed(self.family.draw(random.as_jax_key(key), self.prior, summary))
        except NotImplementedError:
            return _keyed(
                self.family.draw(random.as_jax_key(key, random.THREEFRY), self.prior, summary)
            )

    def log_prior(self, params: Arrays, active: Array) -> Array:
        each = self.family.log_prior(self.prior, _named(params))
        return jnp.where(active[:, None], each, 0.0).sum()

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
