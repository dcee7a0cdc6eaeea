"""A distribution of one cell, applied to each of a block's columns.

A subclass gives its parameters' supports, a log density, default priors and a way to simulate.
Everything else follows from those. docs/architecture.md goes through an example.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.distribution import B, Distribution, Layout, Sites, mix_moments
from bayesmix._contract.newton import NewtonTerm, Taylor
from bayesmix._contract.parameters import Parameter, Scalar
from bayesmix._contract.priors import Prior, numbers_of, prior_of, require_suitable, typical
from bayesmix._contract.term import Batch, Term
from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError, listing, suggestion
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._numerics.settings import precise
from bayesmix._types import Arrays, Floats

T = TypeVar("T")


class CellDistribution(Distribution[B]):
    """Its block's `prior` maps the names of some or all of its parameters to their priors."""

    supports: ClassVar[Mapping[str, Scalar]] = {}
    # Scored in place of NaN, whose derivatives would spread, and then left out.
    in_a_gap: ClassVar[float] = 0.5

    @abstractmethod
    def log_prob(self, params: Arrays, x: Any) -> Any:
        """Of each cell, less its `log_base`. The arguments broadcast, and may be NumPy's."""

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        """A cell's mean and variance."""
        return simulated_moments(self.simulate, params)

    @classmethod
    def checked_prior(cls, prior: Any, family: str) -> dict[str, Any] | None:
        if prior is None:
            return None
        if not isinstance(prior, Mapping):
            raise ModelError(
                f"The prior of {family} must be a dict with a prior for any of "
                f"{listing(cls.supports)}, not {prior!r}."
            )
        for name, own in prior.items():
            if name not in cls.supports:
                hint = suggestion(name, cls.supports)
                raise ModelError(f"{family} has no parameter {name!r} to put a prior on. {hint}")
            require_suitable(own, cls.supports[name], f"{family}'s {name}")
        return dict(prior) or None

    @property
    def needs_default_prior(self) -> bool:
        return self.block.prior is None or any(n not in self.block.prior for n in self.supports)

    def with_default_prior(self, default: Any) -> B:
        is_partial = self.needs_default_prior and self.block.prior
        return super().with_default_prior(default | self.block.prior if is_partial else default)

    def _priors(self, convert: Callable[[Any, int], T]) -> dict[str, T]:
        return {n: convert(own, len(self.columns)) for n, own in (self.block.prior or {}).items()}

    def parameters(self) -> dict[str, Parameter]:
        return {n: Parameter(n, ("component", "column"), own) for n, own in self.supports.items()}

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        # Without its data, so that other columns or priors compile nothing.
        formulas = type(self)(self.block._all_free()._changed(columns=None, prior=None, name=None))
        return (CellTerm(self._priors(prior_of), self.held, formulas, len(self.columns)),)

    def holding(self, held: Arrays) -> Distribution[Any]:
        return replace(self, held={name: held[name] for name in self.supports if name in held})

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {name: np.tile(value, (k, 1)) for name, value in self._priors(typical).items()}

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        k, parts = len(params[min(params)]), []
        for some in np.array_split(np.arange(k), min(1 + k * cells.size // 2**22, k)):
            with precise(), np.errstate(all="ignore"):
                each = self.log_prob({n: v[some, :, None] for n, v in params.items()}, cells.T)
            parts.append(np.asarray(each).sum(axis=1, where=~np.isnan(cells.T)))
        return np.concatenate(parts)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.moments(params)
        return mix_moments(z, mean[:, None], variance[:, None])

    def numpyro_priors(self) -> dict[str, Any]:
        from numpyro import distributions

        return self._priors(
            lambda p, n: getattr(distributions, type(p).__name__)(*numbers_of(p, n))
        )

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        params = {
            name: numpyro.sample(prefix + name, prior.expand((k, len(self.columns))).to_event(2))
            for name, prior in self.numpyro_priors().items()
        }
        (term,) = self.terms(Layout(len(self.columns)))
        return Sites(params, term.log_prob(term.prepared(params), {"cells": jnp.array(cells.T)}).T)


def simulated_moments(simulate: Callable[..., Floats], params: Arrays) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    cells = np.stack([simulate(rng, params) for _ in range(2000)])
    return cells.mean(axis=0), cells.var(axis=0)


class Formulas(Protocol):
    """They are part of a compiled program, so they compare and hash by what they compute."""

    @property
    def supports(self) -> Mapping[str, Scalar]: ...

    @property
    def in_a_gap(self) -> Any: ...

    def log_prob(self, params: Arrays, x: Any) -> Any: ...


@pytree
class CellTerm(NewtonTerm):
    """A column is a group, with one coordinate for each parameter that is not `held`."""

    priors: dict[str, Prior]
    held: Arrays
    formulas: Formulas = static()
    n_columns: int = static()

    @property
    def supports(self) -> list[tuple[str, Scalar]]:
        return [(n, own) for n, own in self.formulas.supports.items() if n not in self.held]

    def log_probs(self, params: Arrays, batch: Batch) -> tuple[Array, Array]:
        """(k, columns, rows), and the (columns, rows) that have a cell."""
        x, params = batch["cells"], params | self.held
        own = {name: params[name][..., None] for name in self.formulas.supports}
        return self.formulas.log_prob(own, jnp.where(x == x, x, self.formulas.in_a_gap)), x == x

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        each, seen = self.log_probs(prepared, batch)
        return jnp.where(seen, each, 0.0).sum(axis=1)

    def statistics(self, prepared: Arrays, batch: Batch, z: Array, key: Array | None) -> Any:
        weights = z[:, None] * self.log_probs(prepared, batch)[1]

        def log_likelihood(point: Array) -> Array:
            each, _ = self.log_probs(self.at(point), batch)
            return jnp.where(weights > 0, weights * each, 0.0).sum(axis=-1)

        return weights.sum(axis=-1), Taylor.of(log_likelihood, self.coordinates(prepared))

    def coordinates(self, params: Arrays) -> Array:
        return jnp.stack([support.link(params[name]) for name, support in self.supports], axis=-1)

    def at(self, point: Array) -> Arrays:
        return {n: own.inverse_link(point[..., i]) for i, (n, own) in enumerate(self.supports)}

    def log_priors(self, point: Array) -> Array:
        each = (self.priors[n].log_prob(point[..., i]) for i, (n, _) in enumerate(self.supports))
        return jnp.asarray(sum(each))

    def from_prior(self, key: Array, k: int) -> Array:
        pairs = zip(self.supports, random.split(key, len(self.supports)), strict=True)
        return jnp.stack(
            [self.priors[n].draw(key, (k, self.n_columns)) for (n, _), key in pairs], -1
        )

    @property
    def longest_step(self) -> Any:
        return np.array([support.longest_step for _, support in self.supports])

    def no_statistics(self, k: int) -> Any:
        shapes = [(k, self.n_columns, *[len(self.supports)] * order) for order in range(3)]
        zeros: list[Any] = [np.zeros(shape) for shape in shapes]
        return zeros[0], Taylor(*zeros)

    def footprint(self, k: int) -> int:
        return 4 * k * self.n_features  # derivatives of logs, timed for `NegativeBinomial`
