"""Where an algorithm's rows come from: this process's memory, or Dask."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from bayesmix._data.encoding import UNLABELLED, Encoded, Table
from bayesmix._engine.rows import Rows, for_sampling
from bayesmix._engine.shards import ShardShape, shape_for
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.columns import encode
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import count_moments, k_varies, max_components
from bayesmix._types import Integers

S = TypeVar("S", bound="Source")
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
    def shape(self) -> ShardShape:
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


def shape_of(binding: Binding, n_rows: int) -> ShardShape:
    (tile, n_spare), model, unit = binding.tiling, binding.numeric, 0
    if binding.declared.unit is not None:
        spells_out = any(term.draws_cells or term.draws_for_every_row for term in model.terms)
        unit = binding.unit_sizes.most_repeated if spells_out else binding.unit_sizes.most
        n_spare = n_rows // 4
    return shape_for(binding.declared, model, binding.padded_k, n_rows + n_spare, tile, unit)


def sharing_programs(source: Source) -> Source:
    """With an odd k padded by an idle component, where that costs less than compiling for it."""
    binding, k = source.binding, source.binding.padded_k
    if k_varies(binding.model) or not source.shape.is_cheap:
        return source
    return source.rebound(replace(binding, padded_k=k + k % 2))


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


def without_blank_rows(bound: Callable[[Callable[[Table], Table], list[Finding]], S]) -> S:
    """A row with no cell and no class gets a weight of 0, so that it counts in nothing.

    `bound` gives the source after a change to its table, with some more findings.
    """
    source = bound(lambda table: table, [])
    if not (all(source.binding.most_missing) and (count := source.summed(_blanks)["count"])):
        return source
    return bound(partial(_without_blanks, source.binding), [found(Kind.BLANK_ROWS, count=count)])


def _blanks(rows: Encoded) -> dict[str, int]:
    return {"count": int(rows.blank.sum())}


def _without_blanks(binding: Binding, table: Table) -> Table:
    rows = encode(binding.declared, table, binding.classes).without_blanks()
    return replace(table, weights=np.array(rows.frequencies))
