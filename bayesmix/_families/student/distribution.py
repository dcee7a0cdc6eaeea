"""The distribution behind a `StudentT`.

Its scale keeps the Gaussian's name for a covariance until it reaches a result.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesmix._contract.distribution import Distribution, Sites, distribution_of
from bayesmix._contract.parameters import Parameter, Positive
from bayesmix._contract.term import Term
from bayesmix._data.profile import Profile
from bayesmix._families.gaussian.distances import Conditionals, distances
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.zeros import ZERO
from bayesmix._families.student import degrees
from bayesmix._families.student.term import StudentTerm
from bayesmix._types import Arrays, Floats

# For starting points, values beyond these percentiles are drawn in.
_BULK = (2.5, 97.5)


class StudentDistribution(GaussianDistribution):
    block: Any  # a `StudentT`
    expects_outliers = True

    def _term(self, *parts: Any) -> Term:
        return StudentTerm(*parts, self.block.df and np.float64(self.block.df))  # type: ignore[call-arg]

    def _log_density(self, params: Arrays, values: Floats) -> Floats:
        log_peak, distance = distances(params["mean"], params[self.structure.variable], values)
        half, power = params["df"][:, None] / 2, (~np.isnan(values)).sum(axis=1) / 2
        constant = special.gammaln(half + power) - special.gammaln(half) - power * np.log(half)
        return np.asarray(log_peak + constant - (half + power) * np.log1p(distance / (2 * half)))

    def initial(self, profile: Profile, k: int) -> Arrays:
        return super().initial(profile, k) | {"df": np.full(k, degrees.UNFITTED)}

    def nearest_allowed(self, params: Arrays) -> Arrays:
        given = self.block.df
        df = np.clip(params["df"], given or degrees.LEAST, given or degrees.MOST)
        return super().nearest_allowed(params) | {"df": df}

    def with_implied(self, held: Arrays) -> Arrays:
        given = {"df": np.array([self.block.df])} if self.block.df else {}
        return given | super().with_implied(held)

    def holding(self, held: Arrays) -> Distribution[Any]:
        own = super().holding(held)
        return distribution_of(own.block._changed(df=float(held["df"][0]))) if "df" in held else own

    def _embedded(self, values: Floats) -> Floats:
        """Or k-means would spend its clusters on the outliers."""
        seen = np.where(np.isnan(values).all(axis=0), 0.0, values)
        low, high = np.nanpercentile(seen, _BULK, axis=0)
        inside, unit = np.clip(values, low, high), np.where(high > low, (high - low) / 10, 1.0)
        return np.asarray(inside + unit * np.arcsinh((values - inside) / unit))

    def parameters(self) -> dict[str, Parameter]:
        own, spread = super().parameters(), self.structure.variable
        df = Parameter("df", ("component",), Positive() if self.block.df is None else None)
        zeros = {ZERO: own.pop(ZERO)} if self.piles.exist else {}
        return own | {spread: own[spread]._replace(label="scale"), "df": df} | zeros

    def _stretch(self, rng: np.random.Generator, params: Arrays, distance: Any, n_seen: Any) -> Any:
        precision = rng.gamma((params["df"] + n_seen) / 2, 2 / (params["df"] + distance))
        return np.maximum(precision, 1e-100)[:, None] ** -0.5

    def _noise(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(super()._noise(rng, params) * self._stretch(rng, params, 0, 0))

    def _conditionals(self, params: Arrays, values: Floats) -> Conditionals:
        """Also t, with a degree of freedom more for each cell that was seen."""
        location, squared_scale, _, distance = super()._conditionals(params, values)
        df = params["df"][:, None, None]
        own = df + (~np.isnan(values)).sum(axis=1, keepdims=True)
        scatter = squared_scale * (df + distance)
        variance = np.divide(scatter, own - 2, out=np.full(scatter.shape, np.inf), where=own > 2)
        return Conditionals(location, scatter / own, variance, distance)

    @property
    def details(self) -> list[str]:
        given = [f"{self.block.df:g} degrees of freedom"] if self.block.df else []
        return [*super().details, *given]

    def _tail_sites(self, prefix: str, k: int, rows: Any, values: Floats) -> Sites:
        from bayesmix._families.student.sites import student_sites

        df, log_density = student_sites(prefix, self.block.df, k, rows, values)
        return Sites({"df": df}, log_density)
