"""The binomial family: successes out of a known number of trials."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesmix._contract.design import Regressable
from bayesmix._contract.distribution import implements
from bayesmix._contract.uniform import Uniform
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._errors import ModelError
from bayesmix._families.logistic import LogisticRegression
from bayesmix._limits import whole_number
from bayesmix._priors.distributions import Beta
from bayesmix._types import Arrays, Flags, Floats


@dataclass(frozen=True, repr=False)
class Binomial(Regressable):
    """A block of counts of successes, out of n trials that each have the probability q.

        p(x) = C(n, x) q^x (1 - q)^(n - x)

    Results have q as `probability` (component, column). With covariates they have `coefficient`
    (component, term, column) in its place, on the logit scale. MAP takes the mode over the logit.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        trials: A whole number, or the name of the column that holds each row's.
        prior: A `Beta` on q, by default `Beta(1.5, 1.5)`.
        given: Covariates that have a slope in each cluster.
        shared: Covariates whose slope is the same in every cluster.
        slopes: A `Slopes` prior on those slopes. `prior` then describes a row whose covariates are
            at their means.
        covariate_levels: A dict from a covariate to its levels, with the reference first. By
            default, a covariate of text or categories has the levels that are in the data.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"guessing": {"probability": 0.25}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Binomial(["deaths"], trials="patients", given=["treated"])
    Binomial(columns=['deaths'], given=['treated'], trials='patients')
    """

    _: KW_ONLY
    trials: Any
    _size_option: ClassVar[str] = "trials"

    def __post_init__(self) -> None:
        if isinstance(self.trials, Real) and not isinstance(self.trials, bool):
            self._settle(trials=whole_number(self.trials, "Binomial trials", 1))
        elif not isinstance(self.trials, str):
            raise ModelError(
                f"Binomial trials must be a whole number or a column's name, not {self.trials!r}."
            )
        super().__post_init__()
        self._require_prior(Beta)

    @property
    def _size(self) -> Name | None:
        return self.trials if isinstance(self.trials, str) else None

    def _without_covariates(self) -> Any:
        return super()._without_covariates()._changed(trials=1 if self._size else self.trials)


@implements(Binomial)
class _Distribution(LogisticRegression):
    support = "whole numbers from 0 up to the number of trials"

    @property
    def size(self) -> Floats:
        return super().size if self.design.size else np.full((1, 1), float(self.block.trials))

    def log_prob(self, params: Arrays, x: Any) -> Any:
        return self.log_prob_at(self.link(params["probability"]), params, x, self.size)

    def log_base(self, cells: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            ways = -np.log1p(self.size) - special.betaln(cells + 1, self.size - cells + 1)
        return np.asarray(np.nansum(ways, axis=1))

    def in_support(self, cells: Floats) -> Flags:
        most = np.inf if self.design.size else self.block.trials
        return np.asarray((cells >= 0) & (cells == np.floor(cells)) & (cells <= most))

    def misfit(self, cells: Floats) -> tuple[int, str] | None:
        is_wrong = (cells > self.size) | ((self.size % 1 > 0) & ~np.isnan(cells))
        if not is_wrong.any():
            return None
        row, column = np.argwhere(is_wrong)[0]
        return int(row), (
            f"{self.columns[column]!r} has {cells[row, column]:g} successes, and "
            f"{self.block.trials!r} has {self.size[row, 0]:g} trials. The trials must be a whole "
            "number that counts both the successes and the failures."
        )

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Beta:
        return Beta(1.5, 1.5)

    @property
    def needs_range(self) -> bool:
        return False

    def uniform(self, ends: Any) -> Uniform:
        return Uniform(np.zeros(1), np.nan_to_num(self.size), True, self.scales, self.piles)

    @property
    def per(self) -> str:
        return " per trial"

    @property
    def details(self) -> list[str]:
        return [f"{self.block.trials!r} trials", *super().details]
