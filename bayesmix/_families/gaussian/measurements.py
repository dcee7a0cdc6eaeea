"""What the `Gaussian` and `StudentT` declarations share."""

from collections.abc import Callable, Iterable, Sized
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any

import numpy as np

from bayesmix._contract.block import column_names
from bayesmix._contract.design import Regressable
from bayesmix._data.table import Name, find_column
from bayesmix._errors import DataError, ModelError, listing, suggestion
from bayesmix._families.gaussian.structure import STRUCTURES
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._priors.arguments import (
    ByColumn,
    brief,
    by_column,
    exact_values,
    numbers,
    positive_definite,
)
from bayesmix._priors.distributions import (
    Gamma,
    Independent,
    Normal,
    NormalGamma,
    NormalWishart,
    Wishart,
)
from bayesmix._types import Flags

# The options that name some columns, and those that give each of some columns a setting.
MARKS, BY_COLUMN = ("log", "zeros"), ("asinh", "piles", "resolution")


@dataclass(frozen=True, repr=False)
class Measurements(Regressable, declarable=False):
    """Real-valued columns about a mean, with ellipses for contours."""

    _: KW_ONLY
    covariance: Any = "full"
    log: Any = None
    zeros: Any = None
    asinh: Any = None
    piles: Any = None
    resolution: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(log=self._some_columns("log"), zeros=self._some_columns("zeros"))
        self._settle(
            asinh=self._by_column("asinh", "{'income': (0, 5000)}", _centre_and_width),
            piles=self._by_column("piles", "{'dose': 0.5}", exact_values),
            resolution=self._by_column("resolution", "{'age': 5}", _step),
        )
        family = type(self).__name__
        if both := [*compress(self.asinh or (), marked(self.log, self.asinh or ()))]:
            raise ModelError(
                f"{family} has {listing(both)} under both log and asinh. Give each column one."
            )
        if not isinstance(self.covariance, str):
            self._settle(covariance=positive_definite(self.covariance, f"{family} covariance"))
            self._require_prior(Normal, owner=f"a {family} with known covariance")
            return
        if self.covariance not in STRUCTURES:
            hint = suggestion(self.covariance, STRUCTURES)
            raise ModelError(f"{family} covariance {self.covariance!r} is not known. {hint}")
        owner = f"{family}(covariance={self.covariance!r})"
        matrix = STRUCTURES[self.covariance].matrix
        joint, alone = (NormalWishart, Wishart) if matrix else (NormalGamma, Gamma)
        self._require_prior(joint, Independent, owner=owner)
        if isinstance(self.prior, Independent) and not isinstance(self.prior.precision, alone):
            other = "diag" if matrix else "full"
            raise ModelError(
                f"The prior's precision must be a {alone.__name__} for {owner}. "
                f"Change it, or use covariance={other!r}."
            )

    def _some_columns(self, option: str) -> tuple[Name, ...] | bool | None:
        """True for all, None for none, or names as the block's own columns spell them."""
        given, argument = getattr(self, option), f"{type(self).__name__} {option}"
        if given is None or isinstance(given, bool | np.bool_):
            return True if given else None
        if isinstance(given, Sized) and not isinstance(given, str) and not len(given):
            return None
        if isinstance(given, list | tuple) and any(isinstance(name, bool) for name in given):
            raise ModelError(f"{argument} must be True or a list of column names, not {given!r}.")
        names = column_names(given, argument)
        if self.columns is None:
            return names
        chosen = {_among(self.columns, name, argument) for name in names}
        return tuple(name for name in self.columns if name in chosen)

    def _by_column(
        self, option: str, example: str, checked: Callable[[Any, str], Any]
    ) -> ByColumn | None:
        argument = f"{type(self).__name__} {option}"
        given = by_column(getattr(self, option), argument, example, checked)
        if given is None or self.columns is None:
            return given
        return ByColumn({_among(self.columns, name, argument): given[name] for name in given})


def marked(option: tuple[Name, ...] | bool | None, names: Iterable[Name]) -> Flags:
    """Which of these columns `log` or `zeros` takes in."""
    own = set(map(str, option)) if isinstance(option, tuple) else None
    return np.array([bool(option) if own is None else str(name) in own for name in names], bool)


def _centre_and_width(given: object, name: str) -> tuple[float, ...]:
    pair = numbers(given, name, positive=False)
    if np.shape(pair) != (2,) or pair[1] < 1 / MAX_MAGNITUDE:
        raise ModelError(f"{name} must be a centre and a width above 0, not {brief(given)}.")
    return tuple(pair)


def _step(given: object, name: str) -> Any:
    return numbers(given, name, dimensions=0)


def _among(columns: tuple[Name, ...], name: Name, argument: str) -> Name:
    try:
        return find_column(columns, name)
    except DataError:
        raise ModelError(
            f"{argument} names {name!r}, which is not a column of that block. "
            f"{suggestion(name, columns)}"
        ) from None
