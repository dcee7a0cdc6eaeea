"""Where an algorithm's rows come from: this process's memory, or Dask."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from bayesmix._data.encoding import UNLABELLED, Encoded, Table, as_table, require_whole_weights
from bayesmix._engine.rows import LocalRows, Rows, for_sampling
from bayesmix._engine.shards import Shape, shape_for
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding, bind, starting_sample
from bayesmix._model.columns import Columns, choose_columns
from bayesmix._model.mixture import Mixture, require_mixture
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
    def shape(self) -> Shape:
        """Of the shards, for the sample as for all the rows, so that both run one program."""

    @property
    def subsampled(self) -> bool:
        """Whether a fit to the sample is only a start for a fit to `rows`."""

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> Rows:
        """The rows for a compiled loop, pinned to components if there is an `assignment`."""

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        """Run `task` where the sample of rows is."""

    def rebound(self, binding: Binding) -> "Source": ...


def shape_of(binding: Binding, n_rows: int) -> Shape:
    return shape_for(binding.declared, binding.kernel.densities, binding.slots, n_rows)


def prepared(
    binding: Binding, rows: Encoded, sampling: bool, assignment: Integers | None
) -> Encoded:
    if assignment is not None:
        rows = replace(rows, labels=np.where(rows.classes == UNLABELLED, assignment, rows.classes))
    return for_sampling(binding, rows.counted()) if sampling else rows.counted()


@dataclass(frozen=True)
class LocalSource:
    binding: Binding
    data: Encoded
    sample: Encoded
    shaped_for: int = 0  # the rows of a whole table, of which this is a fold

    @staticmethod
    def of(binding: Binding, data: Encoded) -> "LocalSource":
        return LocalSource(binding, data, starting_sample(data.counted()))

    @property
    def n_rows(self) -> int:
        return len(self.data)

    @property
    def total_weight(self) -> float:
        return float(self.data.frequencies.sum())

    @property
    def shape(self) -> Shape:
        return shape_of(self.binding, self.shaped_for or self.n_rows)

    @property
    def subsampled(self) -> bool:
        return bool(len(self.sample) < np.count_nonzero(self.data.frequencies))

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> LocalRows:
        rows = prepared(self.binding, self.data, sampling, assignment)
        return LocalRows.of(self.binding, rows, self.shape, split)

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        return task(self.sample)

    def rebound(self, binding: Binding) -> "LocalSource":
        return replace(self, binding=binding)


def is_dask(data: object) -> bool:
    return hasattr(type(data), "__dask_graph__") and hasattr(data, "npartitions")


def columns_of(data: Any) -> Columns:
    """Of a pandas or Dask frame."""
    if not is_dask(data):
        return Columns.of(data)
    from bayesmix._engine import dask_tables

    return dask_tables.columns(dask_tables.frames(data).pieces)


def open_source(
    model: Mixture, data: object, labels: object, sample_weight: object, sampling: bool
) -> Source:
    """Check the data against the model, and bind the two."""
    require_mixture(model)
    source: Any
    if is_dask(data):
        from bayesmix._engine.dask_source import open_dask

        source = open_dask(model, data, labels, sample_weight, sampling)
    else:
        source = open_local(model, as_table(data, labels, sample_weight), sampling)
    return source  # type: ignore[no-any-return]


def open_local(model: Mixture, table: Table, sampling: bool) -> LocalSource:
    if sampling:
        require_whole_weights(table)
    chosen, skipped = choose_columns(require_mixture(model), Columns.of(table.frame))
    n_columns = sum(len(block.columns) for block in chosen.blocks)
    require_memory(
        8 * len(table.frame) * (2 * n_columns + 2),
        "Holding this table for a fit",
        "Pass it as a Dask array or frame, or fit a sample of its rows.",
    )
    require_room_for_statistics(chosen)
    binding, rows, sample = bind(chosen, table)
    return LocalSource(replace(binding, remarks=(*skipped, *binding.remarks)), rows, sample)


def require_room_for_statistics(model: Mixture) -> None:
    numbers = sum(len(b.columns) ** (2 if b._correlated else 1) for b in model.blocks)
    # Starts each keep their own parameters and statistics, and a pass has working copies.
    require_memory(
        8 * 64 * model._slots * numbers,
        f"Fitting {model._slots} components",
        "Lower k, use fewer columns, or use covariance='diag'.",
    )
