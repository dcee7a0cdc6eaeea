"""Where an algorithm's rows come from: this process's memory, or Dask."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.rows import Rows, for_sampling
from bayesmix._engine.shards import Shape, shape_for
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import count_moments, max_components
from bayesmix._types import Integers

T = TypeVar("T")


class Source(Protocol):
    @property
    def binding(self) -> Binding: ...

    @property
    def data(self) -> Encoded | None:
        """All the rows, if this process holds them."""

    @property
    def n_rows(self) -> int: ...

    @property
    def total_weight(self) -> float: ...

    @property
    def mean_weight(self) -> float:
        """Of the rows that count."""

    @property
    def shape(self) -> Shape:
        """Of the shards, for the sample as for all the rows, so that both run one program."""

    @property
    def subsampled(self) -> bool:
        """Whether a fit to the sample is only a start for a fit to `rows`."""

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> Rows:
        """The rows for a compiled loop, pinned to components if there is an `assignment`."""

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        """Run `task` where the sample of rows is."""

    def summed(self, task: Callable[[Encoded], T]) -> T:
        """Run `task` on each part of the table, and add up the dicts of arrays that it gives."""

    def rebound(self, binding: Binding) -> "Source": ...


def shape_of(binding: Binding, n_rows: int) -> Shape:
    return shape_for(binding.declared, binding.numeric.densities, binding.padded_k, n_rows)


def prepared(
    binding: Binding, rows: Encoded, sampling: bool, assignment: Integers | None
) -> Encoded:
    if assignment is not None:
        rows = replace(rows, labels=np.where(rows.classes == UNLABELLED, assignment, rows.classes))
    return for_sampling(binding, rows.counted()) if sampling else rows.counted()


def require_room_for_statistics(model: Mixture) -> None:
    # Starts each keep their own parameters and statistics, and a pass has working copies.
    require_memory(
        8 * 64 * max_components(model) * count_moments(model),
        f"Fitting {max_components(model)} components",
        "Lower k, use fewer columns, or use covariance='diag'.",
    )
