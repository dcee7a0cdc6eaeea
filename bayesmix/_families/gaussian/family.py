"""The `Gaussian` declaration."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError, suggestion
from bayesmix._families.block import Block, Sites, mix_moments
from bayesmix._families.conjugate import Density, Update
from bayesmix._families.gaussian import soundness
from bayesmix._families.gaussian.density import DiagonalDensity, MatrixDensity
from bayesmix._families.gaussian.prior import conjugate_update, default_prior, expected_covariance
from bayesmix._families.gaussian.structure import STRUCTURES, Structure, structure_of
from bayesmix._priors.arguments import as_matrix, as_vector, positive_definite
from bayesmix._priors.distributions import (
    Gamma,
    Independent,
    Normal,
    NormalGamma,
    NormalWishart,
    Wishart,
)
from bayesmix._types import Arrays, Flags, Floats

# Past this many columns the expansion outgrows the cache, and centring is no slower.
_MOST_EXPANDED = 64


@dataclass(frozen=True, repr=False)
class Gaussian(Block):
    """Real-valued columns: x ~ Normal(mean, covariance).

    `covariance` is "full" or "tied", with a `NormalWishart` prior; "diag", "spherical",
    "tied_diag" or "tied_spherical", with a `NormalGamma`; any of those with an `Independent`
    prior; or a known number, vector or matrix, with a `Normal` prior on the mean.

    Results have `mean` (component, column), and either `covariance` (component, column, column_2)
    or `variance` (component, column). Shared values are repeated.

    >>> Gaussian(["height", "weight"], covariance="tied")
    Gaussian(columns=['height', 'weight'], covariance='tied')
    """

    _: KW_ONLY
    covariance: Any = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.covariance, str):
            self._settle(covariance=positive_definite(self.covariance, "Gaussian covariance"))
            self._require_prior(Normal, owner="a Gaussian with known covariance")
            return
        if self.covariance not in STRUCTURES:
            hint = suggestion(self.covariance, STRUCTURES)
            raise ModelError(f"Gaussian covariance {self.covariance!r} is not known. {hint}")
        owner = f"Gaussian(covariance={self.covariance!r})"
        joint, alone = (NormalWishart, Wishart) if self._structure.matrix else (NormalGamma, Gamma)
        self._require_prior(joint, Independent, owner=owner)
        if isinstance(self.prior, Independent) and not isinstance(self.prior.precision, alone):
            other = "diag" if self._structure.matrix else "full"
            raise ModelError(
                f"The prior's precision must be a {alone.__name__} for {owner}. "
                f"Change it, or use covariance={other!r}."
            )

    @property
    def _structure(self) -> Structure:
        return structure_of(self.covariance)

    @property
    def _correlated(self) -> bool:
        return self._structure.matrix

    @property
    def _fits_any_columns(self) -> bool:
        return self.prior is None and not isinstance(self.covariance, tuple)

    def _can_model_constant(self, value: float) -> bool:
        return self._structure.known

    def _default_prior(self, profile: Profile, k: int) -> Any:
        return default_prior(self._structure, profile, k)

    def _density(self, holes: int, centre: Floats | None) -> Density:
        size = len(self.columns)
        if not self._structure.matrix:
            return DiagonalDensity(centre, size, holes > 0)
        # Rounded up, so that tables with similar gaps share a program.
        slots = min(1 << (holes - 1).bit_length(), max(size - 1, 1)) if holes else 0
        return MatrixDensity(None if holes or size > _MOST_EXPANDED else centre, size, slots)

    def _update(self) -> Update:
        return conjugate_update(self.prior, self._structure, len(self.columns))

    def _known(self) -> Floats:
        expand = as_matrix if self._structure.matrix else as_vector
        return expand(self.covariance, len(self.columns), "Gaussian covariance")

    def _initial(self, profile: Profile, k: int) -> Arrays:
        structure = self._structure
        spread = self._known() if structure.known else expected_covariance(profile, k)
        if structure.spherical:
            spread = np.full_like(spread, spread.mean())
        params = {"mean": profile.centre, structure.variable: spread}
        params = {name: np.repeat(value[None], k, axis=0) for name, value in params.items()}
        return params | ({"precision_rate": spread} if self._has_random_rate else {})

    def _adopt(self, params: Arrays) -> Arrays:
        structure = self._structure
        spread = params[structure.variable]
        shared = (0,) * structure.tied + (1,) * structure.spherical
        if shared and np.ptp(spread, axis=shared).any():
            spread = spread.mean(axis=shared, keepdims=True)
        spread = self._known() if structure.known else spread
        return params | {
            structure.variable: np.broadcast_to(spread, params[structure.variable].shape)
        }

    @property
    def _has_random_rate(self) -> bool:
        precision = getattr(self.prior, "precision", None)
        return isinstance(precision, Gamma) and isinstance(precision.rate, Gamma)

    def _strained(self, params: Arrays, profile: Profile) -> Flags:
        return soundness.strained(params["mean"], params[self._structure.variable], profile)

    def _collapsed(self, params: Arrays, profile: Profile) -> Flags | bool:
        if self._structure.known:
            return False
        spread = params[self._structure.variable]
        return soundness.collapsed(spread, profile, self._structure.spherical)

    def _log_width(self, params: Arrays) -> Floats | float:
        # A mean is uncertain in proportion to the spread, and so is the spread itself.
        structure, size = self._structure, len(self.columns)
        spread = params[structure.variable]
        log_det = np.linalg.slogdet(spread)[1] if structure.matrix else np.log(spread).sum(axis=1)
        power = structure.n_parameters(1, size) / size
        copies = np.arange(len(spread)) == 0 if structure.tied else 1
        return np.asarray((0.5 + power * copies) * log_det)

    @property
    def _least_rows(self) -> float:
        # With one row more than it needs to exist, a covariance can still be spuriously thin.
        if self._structure.known or self._structure.tied:
            return -np.inf
        return (len(self.columns) if self._structure.matrix else 1) + 1.5

    def _parameter_names(self) -> list[str]:
        return ["mean", self._structure.variable, *["precision_rate"] * self._has_random_rate]

    def _n_parameters(self, k: int) -> int:
        return k * len(self.columns) + self._structure.n_parameters(k, len(self.columns))

    def _dimensions(self, variable: str) -> tuple[str, ...]:
        return ("column", "column_2") if variable == "covariance" else ("column",)

    def _coordinates(self) -> dict[str, list[Any]]:
        names = super()._coordinates()["column"]
        return {"column": names} | ({"column_2": names} if self._structure.matrix else {})

    def _location(self, params: Arrays) -> Floats:
        return np.asarray(params["mean"][..., 0])

    def _simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        noise = rng.standard_normal(params["mean"].shape)
        if not self._structure.matrix:
            return np.asarray(params["mean"] + np.sqrt(params["variance"]) * noise)
        lower = np.linalg.cholesky(soundness.definite(params["covariance"]))
        return np.asarray(params["mean"] + np.einsum("nij,nj->ni", lower, noise))

    def _predict_cells(
        self, params: Arrays, shares: Floats, cells: Floats
    ) -> tuple[Floats, Floats]:
        mean = params["mean"][:, None]
        if not self._structure.matrix:
            return mix_moments(shares, mean, params["variance"][:, None])
        covariance = soundness.definite(params["covariance"])
        filled, spread = cells.copy(), np.zeros(cells.shape)
        patterns, pattern_of = np.unique(np.isnan(cells), axis=0, return_inverse=True)
        for number, gap in enumerate(patterns):
            rows = np.flatnonzero(pattern_of.ravel() == number)
            cross = covariance[:, ~gap][:, :, gap]
            slopes = np.linalg.solve(covariance[:, ~gap][:, :, ~gap], cross)
            means = mean[..., gap] + (cells[rows][:, ~gap] - mean[..., ~gap]) @ slopes
            left = np.einsum("kii->ki", covariance)[:, gap] - (cross * slopes).sum(axis=1)
            where = np.ix_(rows, np.flatnonzero(gap))
            filled[where], spread[where] = mix_moments(shares[:, rows], means, left[:, None])
        return filled, spread

    def _sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        from bayesmix._families.gaussian.sites import gaussian_sites

        known = self._known() if self._structure.known else None
        return gaussian_sites(prefix, self._update(), self._structure, known, k, cells)

    def _site_values(self, params: Arrays) -> Arrays:
        from bayesmix._families.gaussian.sites import site_values

        return site_values(params, self._structure)
