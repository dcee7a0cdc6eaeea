"""What every regression shares: a block's location is replaced by coefficients."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesmix._contract.design import SlopePrior, centre_of, each_rows_own, filled, linear_predictor
from bayesmix._contract.distribution import Distribution, distribution_of
from bayesmix._contract.parameters import Coefficients, Parameter
from bayesmix._contract.term import Batch
from bayesmix._data.table import Name
from bayesmix._errors import listing
from bayesmix._types import Arrays, Floats

COEFFICIENT = "coefficient"


class Regression(Distribution[Any]):
    """It goes before a family's plain `Distribution` among the bases of a class."""

    located: ClassVar[str]  # the parameter whose link is the linear predictor
    link_name: ClassVar[str]

    @abstractmethod
    def link(self, value: Any) -> Any: ...

    @abstractmethod
    def inverse_link(self, predictor: Any) -> Any: ...

    @property
    def has_slopes(self) -> bool:
        """Without any, as with only an exposure, the `located` parameter stays."""
        return bool(self.design.covariates)

    @cached_property
    def slope_prior(self) -> SlopePrior:
        return SlopePrior.of(self.block.slopes, self.design, len(self.columns))

    @property
    def matrix(self) -> Floats:
        """(rows, slopes), or one row at the centre if no rows are at hand."""
        if self.covariates is None:
            return np.array([centre_of(self.design, self.block.slopes)])
        return filled(self.design, self.block.slopes, self.covariates)

    def coefficients_in(self, params: Arrays) -> Any:
        """(..., terms, columns)"""
        return (
            params[COEFFICIENT]
            if self.has_slopes
            else self.link(params[self.located])[..., None, :]
        )

    def predictors(self, params: Arrays) -> Floats:
        """(k, rows, columns)"""
        return linear_predictor(self.coefficients_in(params), self.matrix)

    def for_each_row(self, params: Arrays) -> Arrays:
        return self._plain(params, each_rows_own(self.coefficients_in(params), self.matrix))

    def at_centre(self, params: Arrays) -> Arrays:
        """The plain parameters of a row with the central covariates."""
        return self._plain(params, self.slope_prior.at_centre(self.coefficients_in(params)))

    def _plain(self, params: Arrays, predictor: Floats) -> Arrays:
        others = {name: value for name, value in params.items() if name != COEFFICIENT}
        return others | {self.located: self.inverse_link(predictor)}

    def as_response(self, cells: Floats) -> Floats:
        """The cells in the terms of the `located` parameter."""
        return cells

    @property
    def per(self) -> str:
        """What that does, in words."""
        return "".join(f" / {name}" for name in self.design.size)

    def with_flat_slopes(self, plain: Arrays) -> Arrays:
        if not self.has_slopes:
            return plain
        first = np.eye(len(self.design.terms))[0][:, None]
        others = {name: value for name, value in plain.items() if name != self.located}
        return others | {COEFFICIENT: first * self.link(plain[self.located])[:, None]}

    # In place of the plain distribution's

    @property
    def plain(self) -> Distribution[Any]:
        if not self.design.is_regression:
            return self
        return replace(
            distribution_of(self.block._without_covariates()), covariates=self.covariates
        )

    def with_implied(self, held: Arrays) -> Arrays:
        """A component whose location is held has no slopes."""
        held = super().with_implied(held)
        return held | self.with_flat_slopes(held) if self.located in held else held

    def _leaves_the_regression(self, held: Arrays) -> bool:
        """Whether the plain family can estimate what is left."""
        return (
            self.located in held
            and not self.is_given_by(held)
            and self.has_slopes
            and not self.design.size
        )

    def holding(self, held: Arrays) -> Distribution[Any]:
        if self._leaves_the_regression(held):
            return self.plain.holding(held)
        return super().holding(held)

    @property
    def can_drop_columns(self) -> bool:
        return super().can_drop_columns and self.block.slopes is None

    def parameters(self) -> dict[str, Parameter]:
        return self._with_coefficients(super().parameters())  # type: ignore[safe-super]

    def _with_coefficients(self, own: dict[str, Parameter]) -> dict[str, Parameter]:
        if not self.has_slopes:
            return own
        support = Coefficients(self.design.n_shared, centre_of(self.design, self.block.slopes))
        del own[self.located]
        return {COEFFICIENT: Parameter(COEFFICIENT, ("component", "term", "column"), support)} | own

    def coordinates(self) -> dict[str, list[Any]]:
        return super().coordinates() | ({"term": self.design.terms} if self.has_slopes else {})

    def batch(self, cells: Floats) -> Batch:
        x = (
            np.zeros((len(cells), 0))
            if self.covariates is None
            else self.design.matrix(self.covariates)
        )
        return super().batch(cells) | {"design": x.T}

    def location(self, params: Arrays) -> Floats:
        return np.asarray(self.slope_prior.at_centre(self.coefficients_in(params))[..., 0])

    def marginal(self, params: Arrays, positions: Any) -> tuple[Any, Arrays]:
        """For a row with the central covariates."""
        if not self.design.is_regression:
            return super().marginal(params, positions)
        return self.plain.marginal(self.at_centre(params), positions)

    def only(self, names: Any) -> Any:
        if self.block.slopes and isinstance(self.block.slopes.scale, tuple):
            scale = [self.block.slopes.scale[self.columns.index(name)] for name in names]
            return super().only(names)._changed(slopes=replace(self.block.slopes, scale=scale))
        return super().only(names)

    def embed(self, cells: Floats) -> Floats:
        """Residuals from one regression for all the rows, and their products with the covariates,
        in which clusters with different slopes lie apart."""
        x = np.broadcast_to(
            self.matrix - self.matrix.mean(axis=0), (len(cells), len(self.design.sources))
        )
        residuals, _ = pooled_fit(x, self.linearised(cells))
        own = x[:, : len(self.design.sources) - self.design.n_shared]
        return np.hstack(
            [residuals, (residuals[:, :, None] * own[:, None]).reshape(len(cells), -1)]
        )

    @property
    def details(self) -> list[str]:
        design: dict[str, tuple[Name, ...]] = {
            "given": self.design.given,
            "with shared slopes for": self.design.shared,
        }
        return [
            *super().details,
            *(f"{what} {listing(own)}" for what, own in design.items() if own),
        ]


def pooled_fit(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each column's residuals by least squares on an intercept and `x`, and those intercepts."""
    spread = x.std(axis=0)
    x = np.column_stack([np.ones(len(x)), x / np.where(spread > 0, spread, 1)])
    residuals, intercepts = np.full(values.shape, np.nan), np.zeros(values.shape[1])
    for column, y in enumerate(values.T):
        if (seen := ~np.isnan(y)).any():
            coefficients = np.linalg.lstsq(x[seen], y[seen], rcond=None)[0]
            residuals[:, column], intercepts[column] = y - x @ coefficients, coefficients[0]
    return residuals, intercepts
