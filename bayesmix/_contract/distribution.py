"""The distribution behind a declared block: all that the other layers ask of a family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, singledispatch
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from bayesmix._contract.block import Block
from bayesmix._contract.design import Design, Regressable
from bayesmix._contract.parameters import Parameter
from bayesmix._contract.scales import Piles, Scales
from bayesmix._contract.soundness import Soundness
from bayesmix._contract.term import Batch, Term
from bayesmix._contract.uniform import Uniform
from bayesmix._data.cells import Level
from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._errors import ModelError, listing
from bayesmix._priors.arguments import as_vector, numbers
from bayesmix._types import Arrays, Flags, Floats, Integers

B = TypeVar("B", bound=Block)
D = TypeVar("D", bound=type)


class Layout(NamedTuple):
    """What a block's terms may assume of its rows."""

    most_missing: int  # cells, in any row
    centre: Floats | None = None  # near enough to all clusters, if some digits may go for speed
    tile: int = 1  # rows come in runs of so many that lack the same cells, if it is `correlated`


class Sites(NamedTuple):
    """A block inside a NumPyro model: its parameters, and (rows, k) of `log_density`."""

    params: Arrays
    log_density: Any


class Ellipsoids(NamedTuple):
    """The contours of components whose `modelled` cells are Gaussian or Student's t."""

    centre: Floats  # (..., columns)
    scale: Floats  # (..., columns, columns)
    df: Floats | None  # None for Gaussian tails


@singledispatch
def distribution_of(block: Block) -> "Distribution[Any]":
    raise TypeError(f"{type(block).__name__} is not a family. Subclass Family.")


def implements(declaration: type[Block]) -> Callable[[D], D]:
    """Make a `Distribution` the one behind a kind of block, and behind its subclasses."""

    def register(kind: D) -> D:
        distribution_of.register(declaration, kind)
        return kind

    return register


def with_covariates(declaration: type[Regressable]) -> Callable[[D], D]:
    """Make a `Distribution` the one behind such a block when it is conditional on other columns."""
    plain = distribution_of.dispatch(declaration)

    def register(kind: D) -> D:
        distribution_of.register(
            declaration, lambda block: (kind if block._design.is_regression else plain)(block)
        )
        return kind

    return register


@dataclass(frozen=True)
class Distribution(ABC, Generic[B]):
    """Cells are (rows, columns), and parameters are NumPy arrays with the component first.

    Cells are in the data's units. A `Profile` is of the `modelled` ones.
    """

    block: B
    # Of the rows at hand, as (rows, the `design`'s columns). `on` supplies them.
    covariates: Any = field(default=None, compare=False, repr=False)
    # If it is for one fixed component, the parameters that are held. `holding` supplies them.
    held: Arrays = field(default_factory=dict, compare=False, repr=False)

    # What `in_support` accepts, in words.
    support: ClassVar[str] = "values in its support"
    # Whether its block has `levels`, for which its cells are codes.
    is_discrete: ClassVar[bool] = False
    expects_outliers: ClassVar[bool] = False
    # Whether it is conditional on each row's total over its columns.
    needs_totals: ClassVar[bool] = False

    @property
    def reserved(self) -> tuple[str, ...]:
        """Names that a result never gives a parameter without its block's name in front."""
        return ()

    # Binding to a table

    @property
    def columns(self) -> tuple[Name, ...]:
        return tuple(self.block.columns)

    @property
    def levels(self) -> tuple[tuple[Level, ...] | None, ...]:
        """Each column's levels, or None where it holds numbers."""
        declared: Any = self.block
        return tuple(declared.levels) if self.is_discrete else (None,) * len(self.columns)

    @cached_property
    def design(self) -> Design:
        return self.block._design if isinstance(self.block, Regressable) else Design()

    def on(self, covariates: Floats) -> Self:
        """Conditional on some rows' covariates. Its methods then take those rows' cells."""
        return replace(self, covariates=covariates) if self.design.columns else self

    @property
    def plain(self) -> "Distribution[Any]":
        """Without any regression."""
        return self

    @property
    def exact(self) -> "Distribution[Any]":
        """Without any errors of measurement."""
        return self

    @property
    def correlated(self) -> bool:
        """Whether the columns depend on each other within a cluster."""
        return False

    @property
    def can_drop_columns(self) -> bool:
        """Whether nothing was declared column by column."""
        declared = self.block.prior, getattr(self.block, "levels", None)
        return declared == (None, None) and not self.block._fixed

    def with_columns(self, frame: pd.DataFrame) -> B:
        """The block over all the columns of `frame`, with whatever levels they have."""
        return self.block._changed(columns=tuple(frame.columns))

    def only(self, names: Sequence[Name]) -> B:
        """The block over some of its columns."""
        return self.block._changed(columns=names)

    def in_support(self, cells: Floats) -> Flags:
        return np.ones(cells.shape, bool)

    def misfit(self, cells: Floats) -> tuple[int, str] | None:
        """The first row whose covariates don't suit its cells, and why."""
        return None

    def refusal(self, name: Name, value: float) -> str:
        """Why a cell is not `in_support`, and the remedy."""
        return (
            f"{type(self.block).__name__} takes {self.support}. Correct the cell, or choose "
            "another family for the column."
        )

    @cached_property
    def scales(self) -> Scales:
        return Scales.plain(len(self.columns))

    @cached_property
    def piles(self) -> Piles:
        return Piles.of([()] * len(self.columns))

    @property
    def resolution(self) -> Floats:
        """(columns,): steps that were declared, which may be coarser than the cells show."""
        return np.zeros(len(self.columns))

    def modelled(self, cells: Floats) -> Floats:
        """On the parameters' scale, and missing where a cell is in a pile."""
        if self.piles.exist:
            cells = np.where(self.piles.hold(cells), np.nan, cells)
        return self.scales.forward(cells)

    def can_model_constant(self, value: float) -> bool:
        return True

    @abstractmethod
    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        """From the `modelled` cells of a sample of the rows, and its profile."""

    def slope_scale(self, profile: Profile) -> Floats | float:
        """The default `Slopes.scale`: here, a usual one for a logit (Gelman and others 2008)."""
        return 2.5

    @property
    def needs_default_prior(self) -> bool:
        return self.block.prior is None

    def with_default_prior(self, default: Any) -> B:
        return self.block._changed(prior=default) if self.needs_default_prior else self.block

    @cached_property
    def without_prior(self) -> "Distribution[B]":
        """Its terms can only score rows."""
        return distribution_of(self.block._all_free()._changed(prior=None))

    # Fitting

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """By their keys in `params`."""

    @abstractmethod
    def terms(self, layout: Layout) -> tuple[Term, ...]: ...

    def estimated_by_term(self) -> list[set[str]]:
        """For each of its `terms`, the parameters of a component that it updates."""
        each = self.parameters().items()
        return [{name for name, own in each if own.support is not None and not own.is_shared}]

    def batch(self, cells: Floats) -> Batch:
        """The rows as the terms read them."""
        return {"cells": cells.T}

    def log_base(self, cells: Floats) -> Floats | float:
        """(rows,): the part of the log density that is free of the parameters."""
        return 0.0

    @abstractmethod
    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        """(k, rows): the terms' `log_prob` again, in NumPy, as a check on the compiler."""

    @abstractmethod
    def initial(self, profile: Profile, k: int) -> Arrays:
        """Any valid parameters, the same for every component."""

    def nearest_allowed(self, params: Arrays) -> Arrays:
        """Given parameters from a similar block, such as one with a freer covariance."""
        return params

    def embed(self, cells: Floats) -> Floats:
        """Coordinates in which distance means something, for starting points."""
        return cells

    def linearised(self, cells: Floats) -> Floats:
        """Roughly the linear predictor that each cell suggests, in a regression."""
        return self.modelled(cells)

    def pile_chances(self, params: Arrays) -> Floats:
        """(k, piles), if it has `piles`."""
        raise NotImplementedError

    def share_modelled(self, params: Arrays) -> Floats | float:
        """(k, columns): the share of a component's cells that have a `modelled` value."""
        return self.piles.shares(self.pile_chances(params))[1] if self.piles.exist else 1.0

    def soundness(self, profile: Profile) -> Soundness:
        return Soundness(profile)

    # Fixed components, and noise

    @property
    def aliases(self) -> dict[str, str]:
        """Further names under which a parameter may be fixed."""
        return {}

    def as_parameter(self, name: str, given: Any, where: str) -> Floats:
        """One component's, from numbers that a user gave."""
        axes = self.parameters()[name].axes[1:]
        if not axes:
            return np.array(numbers(given, where, dimensions=0, positive=False))
        size = len(self.coordinates()[axes[0]])
        return as_vector(numbers(given, where, positive=False), size, where)

    def admits(self, name: str, value: Floats) -> bool:
        support = self.parameters()[name].support
        return support is not None and support.admits(value)

    def with_implied(self, held: Arrays) -> Arrays:
        """With any parameters that mean nothing once these are held."""
        return held

    def is_given_by(self, held: Arrays) -> bool:
        """Whether they leave nothing to estimate."""
        return all(names <= set(held) for names in self.estimated_by_term())

    def holding(self, held: Arrays) -> "Distribution[Any]":
        """For one component, whose terms estimate the parameters that these leave free."""
        if not self.is_given_by(held):
            raise ModelError(
                f"{type(self.block).__name__} can fix all of a component's parameters or none, as "
                f"it is declared here. It has {listing(self.parameters())}."
            )
        return self

    @property
    def has_counts(self) -> bool:
        """Whether its cells can only be whole numbers."""
        whole, halves = self.in_support(np.array([1, 1.5])[:, None] + np.zeros(len(self.columns)))
        return self.is_discrete or bool(whole.all() and not halves.any())

    @property
    def needs_range(self) -> bool:
        """Whether only the table can say how far noise spreads."""
        return not self.is_discrete

    def uniform(self, ends: Any) -> Uniform:
        """Between (2, columns) `ends`, which are None unless it `needs_range`."""
        if self.is_discrete:
            ends = np.array([(0, len(levels or ()) - 1) for levels in self.levels], float).T
        low, high = self.scales.forward(ends)
        return Uniform(low, high, self.has_counts, self.scales, self.piles)

    # Results

    def to_average(self, cells: Floats) -> Floats:
        """The cells in a form whose mean says where they lie."""
        return cells

    def columns_along(self, axis: str) -> Integers:
        """For each entry along an axis of the parameters, the position of its column."""
        return np.arange(len(self.columns))

    def marginal(self, params: Arrays, positions: Sequence[int]) -> tuple[B, Arrays]:
        """The block over some of its columns, in their order, and its parameters."""
        names, levels = [self.columns[n] for n in positions], [self.levels[n] for n in positions]
        own, kept = self.without_prior, {}
        block = (
            own.block._changed(columns=names, levels=levels)
            if self.is_discrete
            else own.only(names)
        )
        for name, parameter in distribution_of(block).parameters().items():
            kept[name] = params[name]
            for place, axis in enumerate(parameter.axes, -len(parameter.axes)):
                if axis != "component":
                    wanted = np.isin(self.columns_along(axis), positions)
                    kept[name] = np.compress(wanted, kept[name], axis=place)
        return block, kept

    def n_parameters(self, k: int, parameters: dict[str, Parameter]) -> int:
        """The free ones. A hyperparameter, which belongs to no component, is not counted."""
        sizes = {axis: len(labels) for axis, labels in self.coordinates().items()}
        return sum(
            own.count((k, *(sizes[axis] for axis in own.axes[1:])))
            for own in parameters.values()
            if not own.is_shared
        )

    def coordinates(self) -> dict[str, list[Any]]:
        mixed = len({type(name) for name in self.columns}) > 1
        return {"column": [str(name) if mixed else name for name in self.columns]}

    def location(self, params: Arrays) -> Floats:
        """A number for each component, by which components are put in order."""
        return np.asarray(params[next(iter(self.parameters()))][..., 0])

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        """One row for each entry along the parameters' first axis."""

    def simulate_with(self, rng: np.random.Generator, params: Arrays, totals: Floats) -> Floats:
        """The same, for rows that are to have these totals if it `needs_totals`."""
        return self.simulate(rng, params)

    def fill_gaps(self, rng: np.random.Generator, params: Arrays, cells: Floats) -> Floats:
        """The same again, for rows that keep the cells that they have."""
        return np.where(np.isnan(cells), self.simulate_with(rng, params, cells.sum(axis=1)), cells)

    def for_each_row(self, params: Arrays) -> Arrays:
        """The `plain` parameters, where each row has an entry along the first axis of `params`."""
        return params

    @property
    def has_moments(self) -> bool:
        """Whether a cell's mean and variance stay finite when they are averaged over draws."""
        return True

    @abstractmethod
    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """Best guesses for missing cells and their uncertainty, both (rows, columns).

        Each row is a mixture over the parameters' first axis, with `z` (that axis, rows).
        """

    @property
    def squared_errors(self) -> Floats | float:
        """(rows, columns): of measurement. With any, `predict_cells` is of the true values."""
        return 0.0

    # Plots and reports

    is_elliptical: ClassVar[bool] = False  # whether it has `ellipsoids`
    has_exponential_tail: ClassVar[bool] = False  # which is a straight line on a log scale
    implied_levels: ClassVar[int] = 0  # so many of a column's first levels need not be shown

    def ellipsoids(self, params: Arrays) -> Ellipsoids:
        """For parameters with any leading axes."""
        raise NotImplementedError

    @property
    def details(self) -> list[str]:
        """Its settings, in words."""
        return []

    # NumPyro

    @abstractmethod
    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        """Declare the block's priors in the NumPyro model being traced."""

    def site_values(self, params: Arrays) -> Arrays:
        """The values of the sampled sites, by unprefixed name, that give these parameters."""
        return params


def mix_moments(z: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """A mixture's mean and standard deviation, from (components, rows or 1, columns) moments."""
    share = z[..., None]
    mean = (share * means).sum(axis=0)
    squares = np.where(share > 0, variances + (means - mean) ** 2, 0.0)  # some may be infinite
    return mean, np.sqrt((share * squares).sum(axis=0))
