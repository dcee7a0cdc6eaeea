"""A density of logarithms, as one of the values themselves: p(x) = p(log x) / x."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesmix._families.conjugate import Collect, Density, Score
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays


@pytree
class LoggedDensity(Density):
    """The cells are the `inner` density's, and then a row with the log of the Jacobian."""

    inner: Density

    def scorer(self, params: Arrays) -> Score:
        inner = self.inner.scorer(params)

        def score(cells: Array) -> tuple[Array, Collect]:
            log_density, collect = inner(cells[:-1])
            return log_density + cells[-1], collect

        return score

    def complete(self, key: Array, params: Arrays, cells: Array, shares: Array) -> Array:
        return jnp.vstack([self.inner.complete(key, params, cells[:-1], shares), cells[-1]])

    @property
    def completed(self) -> Density:
        return LoggedDensity(self.inner.completed)

    # No parameter enters the Jacobian, so the rest is the inner density's.

    @property
    def n_features(self) -> int:
        return self.inner.n_features

    @property
    def summary_size(self) -> int:
        return self.inner.summary_size

    @property
    def draws_cells(self) -> bool:
        return self.inner.draws_cells

    @property
    def draws_for_every_row(self) -> bool:
        return self.inner.draws_for_every_row

    def footprint(self, k: int) -> int:
        return self.inner.footprint(k)

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        return self.inner.coefficients(params, about)

    def summarize(self, statistics: Array, about: Arrays) -> Any:
        return self.inner.summarize(statistics, about)

    def units(self, summary: Any) -> Any:
        return self.inner.units(summary)
