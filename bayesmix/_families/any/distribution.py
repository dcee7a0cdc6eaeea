"""The distribution behind a `NumPyroFamily`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmix._contract.cells import CellDistribution
from bayesmix._contract.distribution import Distribution, Layout, distribution_of
from bayesmix._contract.soundness import Soundness
from bayesmix._contract.term import IMPOSSIBLE, Term
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._engine.compiler import compiled
from bayesmix._engine.shards import power_of_two
from bayesmix._errors import ModelError
from bayesmix._families.any import named
from bayesmix._families.any.formulas import NumPyroFormulas, NumPyroTerm, formulas_of
from bayesmix._families.any.priors import TURN, OfNumPyro, is_angle, prior_over, wrapped
from bayesmix._families.any.start import fitted_to
from bayesmix._numerics.settings import precise
from bayesmix._priors.arguments import ByColumn, as_vector
from bayesmix._types import Arrays, Flags, Floats

_SIMULATED = 400  # cells, for moments that NumPyro doesn't have
# Rounding to a step alone gives a variance of step² / 12. Well below that is a collapse.
_STEP_VARIANCE = 0.05


class NumPyroDistribution(CellDistribution[Any]):
    @cached_property
    def formulas(self) -> NumPyroFormulas:
        return formulas_of(self.block.distribution, self.block.prior)

    @property
    def supports(self) -> Any:  # type: ignore[override]
        return self.formulas.supports

    # Binding to a table

    @property
    def support(self) -> str:  # type: ignore[override]
        own, (low, high) = self.formulas, map(np.unique, (self.formulas.low, self.formulas.high))
        ends = [
            f"{word} {', '.join(f'{v:g}' for v in end)}"
            for word, end in (("from", low), ("up to", high))
            if np.isfinite(end).all()
        ]
        inside = "" if own.has_counts else ", where its density is finite"
        return f"{' '.join(['whole numbers' if own.has_counts else 'numbers', *ends])}{inside}"

    def refusal(self, name: Name, value: float) -> str:
        return (
            super().refusal(name, value).replace(type(self.block).__name__, self.formulas.name, 1)
        )

    def in_support(self, cells: Floats) -> Flags:
        own = self.formulas
        low, high = np.array(own.low), np.array(own.high)
        inside = (cells >= low) & (cells <= high) & (not own.has_counts or cells == np.floor(cells))
        if own.has_counts or not ((cells == low) | (cells == high)).any():
            return np.asarray(inside)
        for end in low, high:  # whether an end belongs depends on the density
            with precise():
                examples = ({n: v[:, None] for n, v in own.example(at).items()} for at in (-1, 1))
                logs = np.hstack([own.log_prob(at, np.reshape(end, (-1, 1))) for at in examples])
            inside &= (cells != end) | (np.abs(logs) < -IMPOSSIBLE).all(axis=1)
        return np.asarray(inside)

    @property
    def has_counts(self) -> bool:
        return self.formulas.has_counts

    def with_columns(self, frame: pd.DataFrame) -> Any:
        def check(table: Any, name: str) -> None:
            if not isinstance(table, Mapping):
                as_vector(table, len(frame.columns), name)
            for key in (
                (key for key in table if key != named.KIND) if isinstance(table, Mapping) else ()
            ):
                check(table[key], f"{name} {key}")

        check(self.block.prior, "The prior's")
        return super().with_columns(frame)

    def only(self, names: Sequence[Name]) -> Any:
        def cut(table: Any) -> Any:
            if isinstance(table, Mapping):
                return {key: cut(own) for key, own in table.items()}
            is_by_column = isinstance(table, tuple)
            return [table[self.columns.index(name)] for name in names] if is_by_column else table

        return self.block._changed(columns=names, prior=cut(self.block.prior))

    @property
    def _angles(self) -> list[str]:
        """The parameters whose circles have yet to be opened."""
        tables = {name: self.block.prior[name] for name in self.supports}
        names = (name for name, own in tables.items() if named.CUT not in own)
        return [name for name in names if self.formulas.is_circular and is_angle(tables[name])]

    @property
    def needs_default_prior(self) -> bool:
        return bool(self._angles)

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        """An angle can't cross the ends of its range, so those go where the rows are fewest."""
        places = np.linspace(-np.pi, np.pi, 72, endpoint=False)[:, None]
        crowding = [np.nansum(weights * np.exp(4 * np.cos(own - places)), 1) for own in cells.T]
        cuts = places[np.argmin(crowding, axis=1), 0]
        cut = {named.CUT: np.where(cuts > 0, cuts - TURN, cuts).round(3)}
        return {**self.block.prior, **{n: {**self.block.prior[n], **cut} for n in self._angles}}

    def with_default_prior(self, default: Any) -> Any:
        return Distribution.with_default_prior(self, default)

    @cached_property
    def without_prior(self) -> Distribution[Any]:
        """Its priors say what its parameters are, so they stay."""
        return distribution_of(self.block._all_free())

    # Fitting

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        size, pairs = len(self.columns), self.supports.items()
        priors = {name: prior_over(self.block.prior[name], own, size) for name, own in pairs}
        return (NumPyroTerm(priors, self.held, self.formulas, size),)

    def log_prob(self, params: Arrays, x: Any) -> Any:
        return self.formulas.log_prob(params, x)

    def initial(self, profile: Profile, k: int) -> Arrays:
        (term,) = self.terms(Layout(0))
        assert isinstance(term, NumPyroTerm)
        pooled = fitted_to(term, profile.percentiles[1:-1])
        return {name: np.repeat(value, k, axis=0) for name, value in pooled.items()}

    def as_parameter(self, name: str, given: Any, where: str) -> Floats:
        """It need only suit the distribution, which may allow more than its prior does."""
        value = super().as_parameter(name, given, where)
        try:
            others = {n: own for n, own in self.block.prior.items() if n != name}
            if len(self.supports) > 1:
                formulas_of(self.block.distribution, ByColumn(others | {name: tuple(value)}))
        except ModelError as error:
            raise ModelError(f"{where} is not allowed. {error}") from None
        return value

    def admits(self, name: str, value: Floats) -> bool:
        return len(self.supports) > 1 or bool((value >= 0).all()) or super().admits(name, value)

    def embed(self, cells: Floats) -> Floats:
        own = self.formulas
        if own.is_circular:
            return np.hstack([np.cos(cells), np.sin(cells)])
        is_skewed = np.isfinite(own.low).all() and np.isinf(own.high).all()
        return np.cbrt(cells - np.array(own.low)) if is_skewed else cells

    def soundness(self, profile: Profile) -> Soundness:
        return Soundness(profile) if self.has_counts else _Soundness(profile, self)

    # Results

    def to_average(self, cells: Floats) -> Floats:
        """Angles go round from where their circle was opened, and not from -π."""
        tables = (self.block.prior[name] for name in self.supports)
        cut = next((own[named.CUT] for own in tables if named.CUT in own), None)
        return cells if cut is None else np.asarray(wrapped(cells, np.array(cut)))

    def location(self, params: Arrays) -> Floats:
        return np.asarray(params["loc"] if "loc" in params else self.moments(params)[0])[..., 0]

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        own, count = {name: params[name] for name in self.supports}, len(params[min(params)])
        rows = np.arange(max(power_of_two(2 * count), 256)) % count  # so that few sizes compile
        padded = {name: value[rows] for name, value in own.items()}
        return np.asarray(
            _drawn(padded, rng.integers(2**31), formulas=self.formulas)[:count], float
        )

    @property
    def has_moments(self) -> bool:
        return False

    def exact_moments(self, params: Arrays) -> tuple[Floats, Floats] | None:
        with suppress(NotImplementedError), precise():
            own, shape = self.formulas.at(params), params[min(params)].shape
            return np.broadcast_to(own.mean, shape), np.broadcast_to(own.variance, shape)
        return None

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        """Where there is no mean, as for Cauchy's distribution, the median stands in."""
        if (exact := self.exact_moments(params)) and not np.isnan(exact[0]).any():
            return exact
        copies = {name: np.tile(params[name], (_SIMULATED, 1)) for name in self.supports}
        cells = self.simulate(np.random.default_rng(0), copies).reshape(
            _SIMULATED, -1, len(self.columns)
        )
        return np.median(cells, axis=0) if exact else cells.mean(axis=0), cells.var(axis=0)

    @property
    def details(self) -> list[str]:
        return [self.formulas.name]

    def numpyro_priors(self) -> dict[str, Any]:
        pairs = self.supports.items()
        return {name: OfNumPyro.of(self.block.prior[name], own).distribution for name, own in pairs}


@compiled("formulas")
def _drawn(params: Arrays, seed: Any, *, formulas: NumPyroFormulas) -> Any:
    return jnp.asarray(formulas.at(params).sample(jax.random.key(seed)))


@dataclass(frozen=True)
class _Soundness(Soundness):
    """A continuous density can grow without bound on a repeated value."""

    distribution: NumPyroDistribution

    def collapsed(self, params: Arrays) -> Flags | bool:
        exact = self.distribution.exact_moments(params) if len(params[min(params)]) else None
        least = np.minimum(_STEP_VARIANCE * self.profile.resolution**2, self.profile.total / 4)
        return exact is not None and len(params) > 1 and np.asarray(exact[1] < least)

    @property
    def fewest_rows(self) -> float:
        size = len(self.distribution.supports)
        return size + 0.5 if size > 1 else -np.inf
