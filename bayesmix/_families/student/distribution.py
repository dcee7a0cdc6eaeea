"""The distribution behind a `StudentT`.

Its scale keeps the Gaussian's name for a covariance until it reaches a result.
"""

import numpy as np
from scipy import special

from bayesmix._data.profile import Profile
from bayesmix._families.conjugate import Density, Update
from bayesmix._families.distribution import Sites
from bayesmix._families.gaussian.conditionals import Conditionals
from bayesmix._families.gaussian.distances import distances
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.parameters import Parameter, Positive
from bayesmix._families.student import degrees
from bayesmix._families.student.density import StudentDensity
from bayesmix._families.student.family import StudentT
from bayesmix._families.student.update import GivenDf, LearntDf
from bayesmix._types import Arrays, Floats

# For starting points, values beyond these percentiles are drawn in.
_BULK = (2.5, 97.5)


class StudentDistribution(GaussianDistribution):
    block: StudentT

    @property
    def expects_outliers(self) -> bool:
        return True

    def density(self, most_missing: int, centre: Floats | None) -> Density:
        return StudentDensity(self._gaussian_density(most_missing, centre), self.block.df is None)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        log_peak, distance = distances(params["mean"], params[self.structure.variable], cells)
        half, power = params["df"][:, None] / 2, (~np.isnan(cells)).sum(axis=1) / 2
        constant = special.gammaln(half + power) - special.gammaln(half) - power * np.log(half)
        return np.asarray(log_peak + constant - (half + power) * np.log1p(distance / (2 * half)))

    def update(self) -> Update:
        gaussian, df = self.gaussian_update(), self.block.df
        return LearntDf(gaussian) if df is None else GivenDf(gaussian, np.float64(df))

    def initial(self, profile: Profile, k: int) -> Arrays:
        return super().initial(profile, k) | {"df": np.full(k, degrees.UNFITTED)}

    def nearest_allowed(self, params: Arrays) -> Arrays:
        given = self.block.df
        df = np.clip(params["df"], given or degrees.LEAST, given or degrees.MOST)
        return super().nearest_allowed(params) | {"df": df}

    def embed(self, cells: Floats) -> Floats:
        """Or k-means would spend its clusters on the outliers."""
        seen = np.where(np.isnan(cells).all(axis=0), 0.0, cells)
        low, high = np.nanpercentile(seen, _BULK, axis=0)
        inside, unit = np.clip(cells, low, high), np.where(high > low, (high - low) / 10, 1.0)
        return np.asarray(inside + unit * np.arcsinh((cells - inside) / unit))

    def parameters(self) -> dict[str, Parameter]:
        own, spread = super().parameters(), self.structure.variable
        df = Parameter("df", ("component",), Positive() if self.block.df is None else None)
        return own | {spread: own[spread]._replace(label="scale"), "df": df}

    def of_columns(self, params: Arrays, positions: list[int]) -> Arrays:
        return super().of_columns(params, positions) | {"df": params["df"]}

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        mean, half = params["mean"], params["df"][:, None] / 2
        noise = super().simulate(rng, params | {"mean": np.zeros(mean.shape)})
        return np.asarray(mean + noise / np.sqrt(np.maximum(rng.gamma(half, 1 / half), 1e-100)))

    @property
    def has_moments(self) -> bool:
        return False

    def conditionals(self, params: Arrays, cells: Floats) -> Conditionals:
        """Also t, with a degree of freedom more for each cell that was seen."""
        location, squared_scale, _, distance = super().conditionals(params, cells)
        df = params["df"][:, None, None]
        own = df + (~np.isnan(cells)).sum(axis=1, keepdims=True)
        scatter = squared_scale * (df + distance)
        variance = np.divide(scatter, own - 2, out=np.full(scatter.shape, np.inf), where=own > 2)
        return Conditionals(location, scatter / own, variance, distance)

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        from bayesmix._families.student.sites import student_sites

        params, rows = self._gaussian_sites(prefix, k, cells)
        df, log_density = student_sites(prefix, self.block.df, k, rows, cells)
        return Sites(params | {"df": df}, log_density)

    def site_values(self, params: Arrays) -> Arrays:
        return super().site_values(params) | {"df": params["df"]}
