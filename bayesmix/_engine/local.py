"""Rows in this process's memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bayesmix._data.encoding import Encoded, Table, as_table, require_whole_weights
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import ShardShape
from bayesmix._engine.source import (
    prepared,
    require_room_for_statistics,
    shape_of,
    without_blank_rows,
)
from bayesmix._engine.threads import serial_blas
from bayesmix._files.read import read_if_path
from bayesmix._findings.finding import Finding
from bayesmix._limits import require_memory
from bayesmix._model.bind import bind, starting_sample
from bayesmix._model.binding import Binding
from bayesmix._model.checks import missing_codes, weight_total, with_missing_codes
from bayesmix._model.columns import Columns, choose_columns
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._types import Integers

T = TypeVar("T")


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
        return float(self.data.unit_frequencies.sum())

    @property
    def mean_weight(self) -> float:
        return self.total_weight / int(np.count_nonzero(self.data.unit_frequencies))

    @property
    def shape(self) -> ShardShape:
        return shape_of(self.binding, self.shaped_for or self.n_rows)

    @property
    def subsampled(self) -> bool:
        return bool(len(self.sample) < np.count_nonzero(self.data.frequencies))

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> LocalRows:
        rows = prepared(self.binding, self.data, sampling, assignment)
        return LocalRows.of(self.binding, rows, self.shape, split).on_device()

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        return task(self.sample)

    def summed(self, task: Callable[[Encoded], T]) -> T:
        return task(self.data)

    def rebound(self, binding: Binding) -> "LocalSource":
        return replace(self, binding=binding)


def open_local(
    model: Mixture, data: object, labels: object, sample_weight: object, sampling: bool
) -> LocalSource:
    return open_table(model, as_table(read_if_path(data), labels, sample_weight), sampling)


@serial_blas()
def open_table(model: Mixture, table: Table, sampling: bool) -> LocalSource:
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
    return without_blank_rows(lambda change, more: _bound(chosen, change(table), skipped + more))


def _bound(model: Mixture, table: Table, skipped: list[Finding]) -> LocalSource:
    binding, rows, sample = bind(model, table)
    weights = weight_total(sample, int(table.counted.sum()), float(rows.frequencies.sum()))
    codes = missing_codes(binding.declared, rows.counted())
    findings = (*skipped, *with_missing_codes(binding.data_findings, codes), *weights)
    return LocalSource(replace(binding, data_findings=findings), rows, sample)
