"""The distribution behind a declared block: all that the other layers ask of a family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._families.block import Block
from bayesmix._families.conjugate import SHARED, Density, Update
from bayesmix._families.parameters import Parameter
from bayesmix._types import Arrays, Flags, Floats

B = TypeVar("B", bound=Block)
D = TypeVar("D", bound=type)


class Sites(NamedTuple):
    """A block inside a NumPyro model: its parameters, and its (rows, k) log densities."""

    params: Arrays
    log_density: Any


@singledispatch
def distribution_of(block: Block) -> "Distribution[Any]":
    raise TypeError(f"{type(block).__name__} is not a family. Subclass Family.")


def implements(declaration: type[Block]) -> Callable[[D], D]:
    """Make a `Distribution` the one behind a kind of block, and behind its subclasses."""

    def register(kind: D) -> D:
        distribution_of.register(declaration, kind)
        return kind

    return register


@dataclass(frozen=True)
class Distribution(ABC, Generic[B]):
    """Cells are (rows, columns), and parameters are NumPy arrays with the component first.

    Cells are in the data's units. A `Profile` is of the `modelled` ones.
    """

    block: B

    # What `in_support` accepts, in words.
    support: ClassVar[str] = "values in its support"

    # Binding to a table

    @property
    def columns(self) -> tuple[Name, ...]:
        return tuple(self.block.columns)

    @property
    def levels(self) -> tuple[tuple[Level, ...] | None, ...]:
        """Each column's levels, or None where it holds numbers."""
        return (None,) * len(self.columns)

    @property
    def is_discrete(self) -> bool:
        return self.levels[0] is not None

    @property
    def correlated(self) -> bool:
        """Whether the columns depend on each other within a cluster."""
        return False

    @property
    def can_drop_columns(self) -> bool:
        """Whether nothing was declared column by column."""
        return self.block.prior is None and getattr(self.block, "levels", None) is None

    def with_columns(self, frame: pd.DataFrame) -> B:
        """The block over all the columns of `frame`, with whatever levels they have."""
        return self.block._changed(columns=tuple(frame.columns))

    def only(self, names: Sequence[Name]) -> B:
        """The block over some of its columns."""
        return self.block._changed(columns=names)

    def in_support(self, cells: Floats) -> Flags:
        return np.ones(cells.shape, bool)

    def refusal(self, name: Name, value: float) -> str:
        """Why a cell is not `in_support`, and the remedy."""
        return (
            f"{type(self.block).__name__} takes {self.support}. Correct the cell, or choose "
            "another family for the column."
        )

    def modelled(self, cells: Floats) -> Floats:
        """On the parameters' scale, and missing where those have no part in a cell."""
        return cells

    def restored(self, cells: Floats) -> Floats:
        """From that scale back to the data's units."""
        return cells

    @property
    def expects_outliers(self) -> bool:
        return False

    def can_model_constant(self, value: float) -> bool:
        return True

    @abstractmethod
    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        """From the `modelled` cells of a sample of the rows, and its profile."""

    # Fitting

    @abstractmethod
    def density(self, most_missing: int, centre: Floats | None) -> Density:
        """For rows with at most so many missing cells. A `centre` trades some digits for speed."""

    @abstractmethod
    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        """(k, rows). It checks the compiled `density`, so the two share as little as they can."""

    @abstractmethod
    def update(self) -> Update: ...

    @abstractmethod
    def initial(self, profile: Profile, k: int) -> Arrays:
        """Any valid parameters, the same for every component."""

    def nearest_allowed(self, params: Arrays) -> Arrays:
        """Given parameters from a similar block, such as one with a freer covariance."""
        return params

    def lay_out(self, cells: Floats) -> Floats:
        """The cells as the `Density` reads them, rows last."""
        return cells.T

    def embed(self, cells: Floats) -> Floats:
        """Coordinates in which distance means something, for starting points."""
        return cells

    def ill_conditioned(self, params: Arrays, profile: Profile) -> Flags | bool:
        """The components for which the density about a common centre loses too many digits."""
        return False

    def share_modelled(self, params: Arrays) -> Floats | float:
        """(k, columns): the share of a component's cells that have a `modelled` value."""
        return 1.0

    def collapsed(self, params: Arrays, profile: Profile) -> Flags:
        """(k or 1, columns): where a component has shrunk onto repeated values."""
        return np.zeros((1, len(self.columns)), bool)

    def piles(self, params: Arrays, profile: Profile) -> Floats:
        """(k or 1, columns): the one value that a component sits on, or NaN."""
        return np.full((1, len(self.columns)), np.nan)

    def too_coarse(self, params: Arrays, profile: Profile) -> Flags:
        """(k or 1, columns): where a component is as narrow as a column of few values allows."""
        return np.zeros((1, len(self.columns)), bool)

    def widening(self, params: Arrays, summary: Any, profile: Profile) -> tuple[Floats, Floats]:
        """(k, columns) each: a component's variance over its rows' own, and how many those are."""
        nothing = np.zeros((len(params[next(iter(self.parameters()))]), len(self.columns)))
        return nothing, nothing

    @property
    def is_bounded(self) -> bool:
        """Whether the prior keeps a collapsed component from gaining more than its rows deserve."""
        return False

    def log_grid_gain(self, params: Arrays) -> Floats | float:
        """For each component, the most that a row's log density may owe to rounded values."""
        return 0.0

    def log_mode_volume(self, params: Arrays) -> Floats | float:
        """For each component, the log volume of a posterior mode, as far as its spread sets it."""
        return 0.0

    @property
    def fewest_rows(self) -> float:
        """A component with no more rows than this has no trustworthy maximum likelihood."""
        return -np.inf

    # Results

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """By their keys in `params`."""

    def of_columns(self, params: Arrays, positions: list[int]) -> Arrays:
        """The parameters of the block over `only` these columns, with any leading axes."""
        return {name: v[..., positions] for name, v in params.items() if name not in SHARED}

    def n_parameters(self, k: int) -> int:
        """The free ones. A hyperparameter, which belongs to no component, is not counted."""
        sizes = {axis: len(labels) for axis, labels in self.coordinates().items()}
        return sum(
            own.count((k, *(sizes[axis] for axis in own.axes[1:])))
            for own in self.parameters().values()
            if own.axes[0] == "component"
        )

    def coordinates(self) -> dict[str, list[Any]]:
        mixed = len({type(name) for name in self.columns}) > 1
        return {"column": [str(name) if mixed else name for name in self.columns]}

    def location(self, params: Arrays) -> Floats:
        """A number for each component, by which components are put in order."""
        return np.asarray(params[min(params)][..., 0])

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        """One row for each entry along the parameters' first axis."""

    @property
    def has_moments(self) -> bool:
        """Whether a cell's mean and variance stay finite when they are averaged over draws."""
        return True

    @abstractmethod
    def predict_cells(self, params: Arrays, shares: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """Best guesses for missing cells and their uncertainty, both (rows, columns).

        Each row is a mixture over the parameters' first axis, with `shares` (that axis, rows).
        """

    # NumPyro

    @abstractmethod
    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        """Declare the block's priors in the NumPyro model being traced."""

    def site_values(self, params: Arrays) -> Arrays:
        """The values of the sampled sites, by unprefixed name, that give these parameters."""
        return params


def mix_moments(shares: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """A mixture's mean and standard deviation, from (components, rows or 1, columns) moments."""
    share = shares[..., None]
    mean = (share * means).sum(axis=0)
    squares = np.where(share > 0, variances + (means - mean) ** 2, 0.0)  # some may be infinite
    return mean, np.sqrt((share * squares).sum(axis=0))
