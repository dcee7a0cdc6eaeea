"""Covariates: how they are declared, the matrix that they make, and the prior on their slopes."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from bayesmix._contract.block import Block, column_names
from bayesmix._data.cells import Level
from bayesmix._data.table import Name
from bayesmix._errors import ModelError, listing
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._priors.arguments import ByColumn, as_matrix, as_vector, brief, by_column
from bayesmix._priors.distributions import Slopes
from bayesmix._types import Floats

INTERCEPT = "intercept"
# A slope is running off to infinity if its standard error is above this, in logits or logs for a
# standard deviation of its covariate. It was set by hand: finite ones seldom reach a tenth of it.
LOOSE = 50.0
# An indicator's prior is as if it had at least this variance, or a rare level's would have no grip
# on a cluster that it separates. It was set by hand.
_LEAST_VARIANCE = 0.1


@dataclass(frozen=True)
class Design:
    """The columns that a part of a model is conditional on."""

    given: tuple[Name, ...] = ()
    shared: tuple[Name, ...] = ()
    size: tuple[Name, ...] = ()  # the exposure or the trials, which has no slope
    levels: Mapping[Any, Sequence[Level]] | None = None  # of the covariates that are not numbers
    errors: tuple[Name, ...] = ()  # of measurement, which have no slopes either

    @property
    def covariates(self) -> tuple[Name, ...]:
        return (*self.given, *self.shared)

    @property
    def columns(self) -> tuple[Name, ...]:
        return (*self.covariates, *self.size, *self.errors)

    @property
    def is_regression(self) -> bool:
        return bool(self.covariates or self.size)

    @cached_property
    def column_levels(self) -> list[tuple[Level, ...] | None]:
        own = [(self.levels or {}).get(name) for name in self.covariates]
        numbers = [None] * len(self.size + self.errors)
        return [*(tuple(levels) if levels else None for levels in own), *numbers]

    @cached_property
    def sources(self) -> list[tuple[int, int | None]]:
        """For each slope, the position of its column and the code of its level."""
        return [
            (position, code)
            for position, levels in enumerate(self.column_levels[: len(self.covariates)])
            for code in (range(1, len(levels)) if levels else [None])
        ]

    @property
    def terms(self) -> list[str]:
        """The intercept, each cluster's own slopes, and then the shared ones."""
        names, levels = self.columns, self.column_levels
        slopes = [
            str(names[n]) if code is None else f"{names[n]}={(levels[n] or ())[code]}"
            for n, code in self.sources
        ]
        return [INTERCEPT, *slopes]

    @property
    def n_shared(self) -> int:
        return sum(position >= len(self.given) for position, _ in self.sources)

    def matrix(self, cells: Floats) -> Floats:
        """From (rows, columns) of numbers and codes, to (rows, slopes)."""
        matrix = cells[:, [position for position, _ in self.sources]]
        for slope, (_, code) in enumerate(self.sources):
            if code is not None:
                matrix[:, slope] = np.where(np.isnan(own := matrix[:, slope]), np.nan, own == code)
        return np.asarray(matrix)


@dataclass(frozen=True, repr=False)
class Regressable(Block, declarable=False):
    """A block whose location may be a regression on other columns."""

    _: KW_ONLY
    given: Any = None
    shared: Any = None
    slopes: Any = None
    covariate_levels: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        family = type(self).__name__
        if not self._may_regress():
            options = (getattr(self, name, None) for name in ("given", "shared", "exposure"))
            if any(
                np.asarray(own, str).size and np.asarray(own).dtype.kind == "U" for own in options
            ):
                raise ModelError(
                    f"{family} is a family of your own, and can't take covariates. Use the "
                    "built-in family, or put them on membership with weights=Logit([...])."
                )
            return
        self._settle(
            given=covariate_names(self.given, f"{family} given"),
            shared=covariate_names(self.shared, f"{family} shared"),
            covariate_levels=checked_levels(self.covariate_levels, family),
        )
        if both := set(self.given or ()) & set(self.shared or ()):
            raise ModelError(
                f"{family} has {listing(both)} under both given and shared. Put it under given for "
                "a slope in each cluster, or under shared for one slope."
            )
        if self.slopes is not None and not (
            isinstance(self.slopes, Slopes) and self._design.covariates
        ):
            raise ModelError(
                f"{family} slopes is a prior such as Slopes(2.5), for a block that has given or "
                f"shared. It is {self.slopes!r}."
            )

    def _may_regress(self) -> bool:
        return True

    @property
    def _size(self) -> Name | None:
        """The column of exposures or of trials."""
        return None

    @property
    def _design(self) -> Design:
        if not self._may_regress():
            return Design()
        size = () if self._size is None else (self._size,)
        return Design(self.given or (), self.shared or (), size, self.covariate_levels)

    def _without_covariates(self) -> Any:
        return self._changed(given=None, shared=None, slopes=None, covariate_levels=None)


def covariate_names(given: object, argument: str) -> tuple[Name, ...] | None:
    if given is None or (
        isinstance(given, Sized) and not isinstance(given, str) and not len(given)
    ):
        return None
    names = column_names(given, argument)
    if len(set(names)) < len(names):
        raise ModelError(f"{argument} names a column twice: {brief(names)}. Name each once.")
    return names


def one_column(given: object, argument: str) -> Name | None:
    if given is not None and (isinstance(given, bool) or not isinstance(given, str | int)):
        raise ModelError(f"{argument} must be the name of one column, not {brief(given)}.")
    return given


def checked_levels(given: object, owner: str) -> ByColumn | None:
    def checked(levels: Any, name: str) -> tuple[Level, ...]:
        own = tuple(np.asarray(levels, object).ravel().tolist())
        if len(set(own)) < max(len(own), 2) or not all(isinstance(v, Level) for v in own):
            raise ModelError(f"{name} must list two or more different values, not {levels!r}.")
        return own

    return by_column(given, f"{owner} covariate_levels", "{'site': ['A', 'B']}", checked)


def default_slopes(design: Design, cells: Floats, weights: Floats, scale: Any) -> Slopes:
    """Zellner's (1986) g-prior, under which the covariates together move the linear predictor by
    about `scale` for each slope, however they are shifted, scaled or combined."""
    x = design.matrix(cells)
    is_whole = ~np.isnan(x).any(axis=1)
    x, shares = x[is_whole], weights[is_whole] / weights[is_whole].sum()
    centre = shares @ x
    covariance = (shares * (x - centre).T) @ (x - centre)
    # In a sample or a fold, a covariate may be constant or collinear.
    span = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
    is_indicator = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    shortfall = np.where(is_indicator, _LEAST_VARIANCE * span**2 - np.diagonal(covariance), 0.0)
    covariance += np.diag(np.maximum(shortfall, 1e-12 * np.diagonal(covariance)))
    units = np.outer(*[np.sqrt(np.diagonal(covariance))] * 2)
    inverse = np.linalg.inv(covariance / units) / units
    return Slopes(scale, covariance=_apart((inverse + inverse.T) / 2, design), centre=centre)


def _apart(covariance: Floats, design: Design) -> Floats:
    """Shared slopes are independent of a cluster's own."""
    is_own = np.arange(len(covariance)) < len(covariance) - design.n_shared
    return np.where(is_own == is_own[:, None], covariance, 0.0)


def with_defaults(given: Slopes | None, default: Slopes) -> Slopes:
    """A covariance that is given is in the data's units, so by default it is not scaled."""
    given = given or Slopes()
    scale = default.scale if given.covariance is None else 1.0
    others = {"scale": scale, "covariance": default.covariance, "centre": default.centre}
    return replace(
        given, **{name: own for name, own in others.items() if getattr(given, name) is None}
    )


@pytree
class SlopePrior:
    """Slopes are `lower` times coordinates u, which are independent Normals.

    Under the default prior, the covariates that multiply u are uncorrelated, with a variance of 1.
    Coefficients are (k, terms, columns), and coordinates are the same with the linear predictor at
    the `centre` in place of the intercept.
    """

    centre: Any
    lower: Any
    inverse: Any
    loc: Any  # (slopes, 1): of u
    scale: Any  # (columns,)
    n_shared: int = static()

    @staticmethod
    def of(prior: Slopes | None, design: Design, n_columns: int) -> "SlopePrior":
        size = len(design.sources)
        if prior is None or not size:
            nothing = np.zeros(size), np.eye(size), np.eye(size), np.zeros((size, 1))
            return SlopePrior(*nothing, np.ones(n_columns), design.n_shared)
        of = f"slopes ({listing(design.terms[1:])})"
        loc, centre = (
            as_vector(own or 0.0, size, f"Slopes {name}", of)
            for name, own in (("loc", prior.loc), ("centre", prior.centre))
        )
        if np.shape(prior.covariance) not in ((), (size,), (size, size)):
            raise ModelError(
                f"Slopes covariance has shape {np.shape(prior.covariance)}, which doesn't suit "
                f"{size} {of}. Give one number, one for each, or a matrix."
            )
        lower = np.linalg.cholesky(_apart(as_matrix(prior.covariance, size, "Slopes"), design))
        inverse = linalg.solve_triangular(lower, np.eye(size), lower=True)
        scale = as_vector(prior.scale, n_columns, "Slopes scale")
        return SlopePrior(centre, lower, inverse, (inverse @ loc)[:, None], scale, design.n_shared)

    @property
    def n_own(self) -> int:
        return len(self.centre) - self.n_shared

    def _centred(self, design: Array) -> Array:
        """A covariate is missing only in a row that has no need of it."""
        return jnp.where(design == design, design - self.centre[:, None], 0.0)

    def features(self, design: Array) -> Array:
        """(terms, rows): what multiplies each coordinate."""
        return jnp.vstack([jnp.ones((1, design.shape[1])), self.lower.T @ self._centred(design)])

    def at_centre(self, coefficients: Any) -> Any:
        """(..., columns): the linear predictor there."""
        return coefficients[..., 0, :] + (coefficients[..., 1:, :] * self.centre[:, None]).sum(
            axis=-2
        )

    def shift(self, coefficients: Array, design: Array) -> Array:
        """(k, columns, rows): what the covariates add to it."""
        return jnp.asarray(jnp.matmul(coefficients[:, 1:].mT, self._centred(design)))

    def coordinates(self, coefficients: Any) -> Any:
        xp = coefficients.__array_namespace__()
        return xp.concat(
            [self.at_centre(coefficients)[:, None], self.inverse @ coefficients[:, 1:]], axis=1
        )

    def coefficients(self, point: Array) -> Array:
        slopes = self.lower @ point[:, 1:]
        intercepts = point[:, 0] - (slopes * self.centre[:, None]).sum(axis=1)
        return jnp.concatenate([intercepts[:, None], slopes], axis=1)

    def log_densities(self, u: Array, which: slice) -> Array:
        """(..., columns), of some of the slopes' (..., slopes, columns) coordinates."""
        squares = ((u - self.loc[which]) / self.scale) ** 2
        return -jnp.sum(squares / 2 + jnp.log(self.scale * np.sqrt(2 * np.pi)), axis=-2)

    @property
    def own(self) -> slice:
        return slice(self.n_own)

    @property
    def shared(self) -> slice:
        return slice(self.n_own, None)

    def draw(self, key: Array, k: int, which: slice) -> Array:
        """(k, slopes, columns), of some of the slopes' coordinates."""
        loc = self.loc[which]
        return jnp.asarray(loc + self.scale * random.normal(key, (k, len(loc), len(self.scale))))

    def sites(self, prefix: str, k: int) -> Array:
        """(k, slopes, columns) of coordinates, declared in the NumPyro model being traced."""
        import numpyro

        parts = [jnp.zeros((k, 0, len(self.scale)))]
        for name, which, copies in ("slopes", self.own, k), ("shared_slopes", self.shared, 1):
            if len(loc := self.loc[which]):
                prior = numpyro.distributions.Normal(loc, self.scale)
                u = numpyro.sample(
                    prefix + name, prior.expand((copies, *prior.batch_shape)).to_event(3)
                )
                parts.append(jnp.broadcast_to(u, (k, *prior.batch_shape)))
        return jnp.concatenate(parts, axis=1)

    def site_values(self, coefficients: Floats) -> dict[str, Floats]:
        u = self.coordinates(coefficients)[:, 1:]
        return {"slopes": u[:, self.own], "shared_slopes": u[:1, self.shared]}


def centre_of(design: Design, prior: Slopes | None) -> tuple[float, ...]:
    given = None if prior is None else prior.centre
    return tuple(np.resize(given or 0.0, len(design.sources)).tolist())


def filled(design: Design, prior: Slopes | None, cells: Floats) -> Floats:
    """The design's matrix, with the centre in place of any covariate that is missing."""
    x = design.matrix(cells)
    return np.where(np.isnan(x), centre_of(design, prior), x)


def linear_predictor(coefficients: Floats, x: Floats) -> Floats:
    """(..., rows, columns), from (..., terms, columns) and a (rows, slopes) matrix."""
    return np.asarray(coefficients[..., :1, :] + x @ coefficients[..., 1:, :])


def each_rows_own(coefficients: Floats, x: Floats) -> Floats:
    """(rows, columns): the linear predictor, where each row has coefficients of its own."""
    return np.asarray(coefficients[:, 0] + np.einsum("rt,rtc->rc", x, coefficients[:, 1:]))
