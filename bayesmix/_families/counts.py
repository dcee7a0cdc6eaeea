"""What the regressions of counts share: a log link, and an exposure."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesmix._contract.design import Regressable, one_column
from bayesmix._contract.glm import GeneralizedLinear
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._types import Arrays, Floats


@dataclass(frozen=True, repr=False)
class Counts(Regressable, declarable=False):
    _: KW_ONLY
    exposure: Any = None
    _size_option: ClassVar[str] = "exposure"

    def __post_init__(self) -> None:
        if self._may_regress():
            one_column(self.exposure, f"{type(self).__name__} exposure")
        super().__post_init__()

    @property
    def _size(self) -> Name | None:
        name: Name | None = self.exposure
        return name

    def _without_covariates(self) -> Any:
        return super()._without_covariates()._changed(exposure=None)


class CountRegression(GeneralizedLinear):
    located, link_name = "rate", "log"

    def link(self, value: Any) -> Any:
        return np.log(np.maximum(value, 1e-300))

    def inverse_link(self, predictor: Any) -> Any:
        return np.exp(np.minimum(predictor, 300))

    def misfit(self, cells: Floats) -> tuple[int, str] | None:
        is_wrong = (self.size[:, 0] <= 0) & ~np.isnan(cells).all(axis=1)
        if not is_wrong.any():
            return None
        return (row := int(is_wrong.argmax())), (
            f"the exposure {self.design.size[0]!r} is {self.size[row, 0]:g}. It multiplies the "
            "mean, so it must be above 0, and must not be logged. If nothing could be counted in "
            "that row, make its count missing."
        )

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        """The plain one, whose rate is then for each unit of exposure."""
        prior = super().default_prior(profile, cells, weights)  # type: ignore[safe-super]
        if not self.design.size:
            return prior
        largest = np.fmax.reduce(np.maximum(cells, 0) / self.size, axis=0)
        largest = np.fmax(largest, 1 / np.nanmean(self.size))
        if isinstance(prior, dict):
            return prior | {"rate": replace(prior["rate"], rate=1 / largest)}
        return replace(prior, rate=1 / largest)

    def linearised(self, cells: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.log((cells + 0.5) / self.size))

    def _exposed(self, params: Arrays, size: Floats) -> Arrays:
        return params | {"rate": params["rate"] * size}

    def simulate_at(self, rng: np.random.Generator, params: Arrays, size: Floats) -> Floats:
        plain: Any = super(GeneralizedLinear, self)
        return np.asarray(plain.simulate(rng, self._exposed(params, np.maximum(size, 0))))

    def moments_at(self, params: Arrays, size: Floats) -> tuple[Floats, Floats]:
        return self.moments(self._exposed(params, size))
