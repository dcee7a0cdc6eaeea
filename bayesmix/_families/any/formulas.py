"""A NumPyro distribution of one cell as a term needs it, and whether it can serve as one."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from bayesmix._contract.cells import CellTerm
from bayesmix._contract.parameters import Scalar
from bayesmix._contract.term import IMPOSSIBLE, Batch
from bayesmix._errors import ModelError
from bayesmix._families.any import named
from bayesmix._families.any.priors import ends_of, support_of
from bayesmix._numerics.fingerprint import fingerprint
from bayesmix._numerics.pytrees import pytree
from bayesmix._numerics.settings import precise
from bayesmix._priors.arguments import ByColumn, freeze
from bayesmix._types import Arrays


@dataclass(frozen=True)
class NumPyroFormulas:
    kind: str | Callable[..., Any]
    constants: ByColumn
    supports: Mapping[str, Scalar]
    # Of a cell:
    low: Any = -np.inf
    high: Any = np.inf
    has_counts: bool = False
    is_circular: bool = False
    kinked: tuple[str, ...] = ()  # the parameters in which the log density is piecewise linear
    code: str = ""  # tells programs apart where a user's formulas have changed

    @property
    def name(self) -> str:
        return str(getattr(self.kind, "__name__", self.kind))

    @property
    def in_a_gap(self) -> Any:
        low, high = np.reshape(self.low, (-1, 1)), np.reshape(self.high, (-1, 1))
        with np.errstate(invalid="ignore"):
            inside = np.where(
                np.isfinite(high - low), (low + high) / 2, np.clip(0, low + 1, high - 1)
            )
        return np.floor(inside) if self.has_counts else inside

    def at(self, params: Arrays, axes: int = 0) -> Any:
        """The parameters have so many `axes` after that of the columns."""
        constants = {n: np.reshape(v, (-1, *[1] * axes)) for n, v in self.constants.items()}
        if self.has_counts:  # NumPyro can draw counts only out of a number of trials that is an int
            constants |= {n: v.astype(int) for n, v in constants.items() if (v % 1 == 0).all()}
        kind = named.OWN[self.kind] if isinstance(self.kind, str) else self.kind
        return named.called(kind, constants | {name: params[name] for name in self.supports})

    def log_prob(self, params: Arrays, x: Any) -> Any:
        """Far out, a truncated distribution's mass underflows, and NumPyro gives infinity."""
        logs = self.at(params, axes=1).log_prob(x)
        return jnp.where(jnp.abs(logs) < -IMPOSSIBLE, logs, IMPOSSIBLE)

    def example(self, point: float) -> Arrays:
        """(1,) or (columns,) parameters, at one value of every unconstrained coordinate."""
        pairs = enumerate(self.supports.items())
        return {n: jnp.ravel(own.inverse_link(jnp.array([point + i / 7]))) for i, (n, own) in pairs}


def formulas_of(kind: Any, prior: Mapping[str, Any]) -> NumPyroFormulas:
    """Raises a `ModelError` if this can't be a family."""
    own = _examined(kind, prior)
    if isinstance(kind, str):
        return own
    params = {name: np.ones((1, 1, 1)) for name in own.supports}
    return replace(own, code=fingerprint(own.log_prob, params, np.ones((1, 1))))


@functools.lru_cache(maxsize=64)
@precise()
def _examined(kind: Any, prior: Mapping[str, Any]) -> NumPyroFormulas:
    tables = {name: own for name, own in prior.items() if isinstance(own, Mapping)}
    constants = ByColumn({name: own for name, own in prior.items() if name not in tables})
    supports = {name: support_of(own, f"The prior of {name}") for name, own in tables.items()}
    own = NumPyroFormulas(kind, constants, ByColumn(supports))
    if not supports:
        raise ModelError(f"Every argument of {own.name} is a number. Give at least one a prior.")
    first, second = own.at(own.example(-0.6)), own.at(own.example(0.7))
    if first.event_shape:
        raise ModelError(f"{own.name} is of several cells at once. Use a distribution of one.")
    (low, high), others = ends_of(first.support), ends_of(second.support)
    if not all(map(np.array_equal, (low, high), others)):
        raise ModelError(
            f"The values that {own.name} can take depend on an argument that has a prior, and EM "
            "and Gibbs can't move such a bound past a row. Give that argument a number."
        )
    for point in -20.0, 20.0:
        _require_allowed(own.at(own.example(point)), own, prior)
    if first.support is constraints.boolean:
        low, high = np.zeros(()), np.ones(())
    own = replace(
        own,
        low=freeze(np.squeeze(low)),
        high=freeze(np.squeeze(high)),
        has_counts=bool(first.support.is_discrete),
        is_circular=first.support is constraints.circular,
    )
    return replace(own, kinked=tuple(name for name in supports if _is_kinked(own, name)))


def _require_allowed(distribution: Any, own: NumPyroFormulas, prior: Mapping[str, Any]) -> None:
    for name, constraint in distribution.arg_constraints.items():
        is_checked = name in prior and not constraints.is_dependent(constraint)
        if is_checked and not np.all(constraint(getattr(distribution, name))):
            raise ModelError(
                f"The {name} of {own.name} must be {constraint}, and {named.in_words(prior[name])} "
                "is not always. Give it a prior or a number within that range."
            )
    if hasattr(distribution, "base_dist"):
        _require_allowed(distribution.base_dist, own, prior)


def _is_kinked(own: NumPyroFormulas, name: str) -> bool:
    params = {n: np.reshape(value, (-1, 1)) for n, value in own.example(0.3).items()}
    nearby = params | {name: params[name] + 1e-3 * np.arange(3)}
    logs = np.asarray(own.log_prob(nearby, own.in_a_gap))
    return bool((np.abs(np.diff(logs, 2)) < 1e-9 * np.abs(np.diff(logs)[:, :1])).all())


@pytree
class NumPyroTerm(CellTerm):
    def statistics(self, prepared: Arrays, batch: Batch, z: Array, key: Array | None) -> Any:
        """At a kink, as in Laplace's location, the curvature is all in one point. The sum of the
        squared slopes then stands for it, as both estimate Fisher's information."""
        cells, taylor = super().statistics(prepared, batch, z, key)
        formulas: Any = self.formulas
        point, hessian = self.coordinates(prepared), taylor.hessian
        for place in (i for i, (name, _) in enumerate(self.supports) if name in formulas.kinked):
            along = jnp.zeros_like(point).at[..., place].set(1.0)
            _, slopes, seen = jax.jvp(
                lambda own: self.log_probs(self.at(own), batch), (point,), (along,), has_aux=True
            )
            hessian = hessian.at[..., place, place].add(-(z[:, None] * seen * slopes**2).sum(-1))
        return cells, taylor._replace(hessian=hessian)
