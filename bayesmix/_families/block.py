"""A block: one family over some columns. This is all that the other layers ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._errors import ModelError
from bayesmix._families.conjugate import Density, Update
from bayesmix._priors.arguments import Declaration
from bayesmix._types import Arrays, Flags, Floats

# Families by class name. A file names a family and never says where to import it from.
FAMILIES: dict[str, type["Block"]] = {}


class Sites(NamedTuple):
    """A block inside a NumPyro model: its parameters, and its (rows, k) log densities."""

    params: Arrays
    log_density: Any


@dataclass(frozen=True, repr=False)
class Block(Declaration, ABC):
    """Outside the compiled kernel, cells are (rows, columns) and parameters are NumPy."""

    columns: Any = None
    _: KW_ONLY
    prior: Any = None
    name: str | None = None

    # What `_valid` accepts, in words.
    _support: ClassVar[str] = "values in its support"

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.__name__] = cls

    def __post_init__(self) -> None:
        if self.columns is not None:
            self._settle(columns=_column_names(self.columns, type(self).__name__))
        name = self.name
        if name is not None and not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"A block's name must be letters, digits and _, not {name!r}.")

    def _require_prior(self, *kinds: type, owner: str | None = None) -> None:
        if self.prior is not None and not isinstance(self.prior, kinds):
            raise ModelError(
                f"The prior of {owner or type(self).__name__} must be "
                f"{' or '.join(kind.__name__ for kind in kinds)}, not {self.prior!r}."
            )

    # Binding to a table

    @property
    def _levels(self) -> tuple[tuple[Level, ...] | None, ...]:
        """Each column's levels, or None where it holds numbers."""
        return (None,) * len(self.columns)

    @property
    def _correlated(self) -> bool:
        """Whether the columns depend on each other within a cluster."""
        return False

    def _with_columns(self, frame: pd.DataFrame) -> Self:
        """Take all the columns of `frame`, with whatever levels they have."""
        return replace(self, columns=tuple(frame.columns))

    @property
    def _fits_any_columns(self) -> bool:
        """Whether nothing was declared column by column, so that one can be left out."""
        return self.prior is None and getattr(self, "levels", None) is None

    def _valid(self, cells: Floats) -> Flags:
        return np.ones(cells.shape, bool)

    def _can_model_constant(self, value: float) -> bool:
        return True

    @abstractmethod
    def _default_prior(self, profile: Profile, k: int) -> Any: ...

    # Fitting

    @abstractmethod
    def _density(self, holes: int, centre: Floats | None) -> Density:
        """`holes` bounds a row's missing cells. Given a `centre`, speed may cost some digits."""

    @abstractmethod
    def _update(self) -> Update: ...

    @abstractmethod
    def _initial(self, profile: Profile, k: int) -> Arrays:
        """Any valid parameters, the same for every component."""

    def _adopt(self, params: Arrays) -> Arrays:
        """The nearest parameters that this block allows, given ones from a similar block."""
        return params

    def _lay_out(self, cells: Floats) -> Floats:
        """The cells as the `Density` reads them, rows last."""
        return cells.T

    def _embed(self, cells: Floats) -> Floats:
        """Coordinates in which distance means something, for starting points."""
        return cells

    def _strained(self, params: Arrays, profile: Profile) -> Flags | bool:
        """The components for which the fast density, about the centre, loses too many digits."""
        return False

    def _collapsed(self, params: Arrays, profile: Profile) -> Flags | bool:
        """The components that have shrunk onto repeated values."""
        return False

    def _log_width(self, params: Arrays) -> Floats | float:
        """For each component, the log of the room around a mode, as far as its spread sets it."""
        return 0.0

    @property
    def _least_rows(self) -> float:
        """A component with no more rows than this has no trustworthy maximum likelihood."""
        return -np.inf

    # Results

    @abstractmethod
    def _parameter_names(self) -> list[str]: ...

    @abstractmethod
    def _n_parameters(self, k: int) -> int: ...

    def _dimensions(self, variable: str) -> tuple[str, ...]:
        """The axes of a parameter, after the component's."""
        return ("column",)

    def _coordinates(self) -> dict[str, list[Any]]:
        mixed = len({type(name) for name in self.columns}) > 1
        return {"column": [str(name) if mixed else name for name in self.columns]}

    def _location(self, params: Arrays) -> Floats:
        """A number for each component, by which components are put in order."""
        return np.asarray(params[min(params)][..., 0])

    @abstractmethod
    def _simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        """One row for each entry along the parameters' first axis."""

    @abstractmethod
    def _predict_cells(
        self, params: Arrays, shares: Floats, cells: Floats
    ) -> tuple[Floats, Floats]:
        """Best guesses for missing cells and their uncertainty, both (rows, columns).

        Each row is a mixture over the parameters' first axis, with `shares` (that axis, rows).
        """

    # NumPyro

    @abstractmethod
    def _sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        """Declare the block's priors in the NumPyro model being traced."""

    def _site_values(self, params: Arrays) -> Arrays:
        """The values of the sampled sites, by unprefixed name, that give these parameters."""
        return params


def _column_names(columns: object, family: str) -> tuple[Name, ...]:
    listed = [columns] if isinstance(columns, str | Integral) else columns
    if not isinstance(listed, Iterable) or isinstance(listed, Declaration | set | dict):
        raise ModelError(
            f"{family} columns must be a list of column names, not {columns!r}. "
            "Give the other arguments by keyword."
        )
    names = tuple(int(name) if isinstance(name, Integral) else str(name) for name in listed)
    if not names:
        raise ModelError(f"{family} columns is empty. Name a column, or leave the argument out.")
    return names


def mix_moments(shares: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """A mixture's mean and standard deviation, from (components, rows or 1, columns) moments."""
    share = shares[..., None]
    mean = (share * means).sum(axis=0)
    return mean, np.sqrt((share * (variances + (means - mean) ** 2)).sum(axis=0))
