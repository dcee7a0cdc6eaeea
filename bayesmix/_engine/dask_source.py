"""Rows on Dask. Workers run the same compiled pass, and only statistics come back."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import dask
import jax
import numpy as np

from bayesmix._data.encoding import Encoded, Table
from bayesmix._engine import dask_tables
from bayesmix._engine.dask_tables import Extract, compute, lazy
from bayesmix._engine.rows import LocalRows, Steps, Task, merge
from bayesmix._engine.shards import Shape
from bayesmix._engine.source import prepared, require_room_for_statistics, shape_of
from bayesmix._limits import available_memory
from bayesmix._model.binding import Binding, Bound, bind, sample_positions
from bayesmix._model.columns import choose_columns, encode
from bayesmix._model.mixture import Mixture
from bayesmix._types import Integers

T = TypeVar("T")

_FAN_IN = 16
_SHARDS_PER_PARTITION = 2**12
# Rows stay on the workers if they fill at most this share of memory. If not, each pass rereads.
_CACHED_SHARE = 0.25


@dataclass(frozen=True)
class DaskRows:
    binding: Binding
    shape: Shape
    parts: list[Any]  # lazy Encoded rows
    most_steps: int = 1

    def reduce(self, task: Task) -> Steps:
        run = partial(_run, self.binding, self.shape, task)
        outcomes = [lazy(run, part, number) for number, part in enumerate(self.parts)]
        while len(outcomes) > 1:
            groups = range(0, len(outcomes), _FAN_IN)
            outcomes = [lazy(_merged, *outcomes[start : start + _FAN_IN]) for start in groups]
        outcome: Steps = compute(outcomes[0])[0]
        return outcome


def _run(binding: Binding, shape: Shape, task: Task, rows: Encoded, number: int) -> Steps:
    ran = LocalRows.of(binding, rows, shape, first_serial=number * _SHARDS_PER_PARTITION).reduce(
        task
    )
    shared, summed = jax.tree.map(lambda record: record[:1].copy(), (ran.shared, ran.summed))
    return ran._replace(shared=shared, summed=summed)


def _merged(*outcomes: Steps) -> Steps:
    return functools.reduce(merge, outcomes)


@dataclass(frozen=True)
class DaskSource:
    binding: Binding
    n_rows: int
    total_weight: float
    subsampled: bool
    parts: list[Any]  # lazy Encoded rows, for the partitions in which some row counts
    spans: list[slice]
    bound: Any  # a lazy Bound, which holds the sample
    data: None = None

    @property
    def shape(self) -> Shape:
        return shape_of(self.binding, self.n_rows)

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> DaskRows:
        def ready(span: slice) -> Any:
            own = None if assignment is None else assignment[span]
            return partial(prepared, self.binding, sampling=sampling, assignment=own)

        parts = [lazy(ready(span), part) for span, part in zip(self.spans, self.parts, strict=True)]
        return DaskRows(self.binding, self.shape, parts)

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        outcome: T = compute(lazy(task, self.bound.sample))[0]
        return outcome

    def rebound(self, binding: Binding) -> "DaskSource":
        return replace(self, binding=binding)


def open_dask(
    model: Mixture, data: Any, labels: object, sample_weight: object, sampling: bool
) -> DaskSource:
    tables, edges = dask_tables.tables(data, labels, sample_weight)
    (chosen, skipped), *counts = compute(
        lazy(partial(_choose_columns, model), tables[0]),
        *(lazy(dask_tables.census, table, sampling) for table in tables),
    )
    require_room_for_statistics(chosen)
    counted, weights = np.array(counts).T
    ends = counted.astype(int).cumsum()
    sample = sample_positions(int(ends[-1]))
    shares = np.split(sample, np.searchsorted(sample, ends[:-1]))
    extracts = [
        lazy(partial(dask_tables.extract, chosen, share - (end - int(count))), table)
        for share, end, count, table in zip(shares, ends, counted, tables, strict=True)
    ]
    (bound,) = dask.persist(lazy(partial(_bind, chosen), *extracts))
    binding = compute(bound.binding)[0]

    used = np.flatnonzero(counted)
    encoder = partial(encode, binding.declared, classes=binding.classes)
    parts = [lazy(encoder, tables[number]) for number in used]
    width = 2 + sum(len(block.columns) for block in binding.declared.blocks)
    if 8 * width * edges[-1] < _CACHED_SHARE * _cluster_memory():
        parts = list(dask.persist(*parts))
    return DaskSource(
        replace(binding, remarks=(*skipped, *binding.remarks)),
        n_rows=int(edges[-1]),
        total_weight=float(weights.sum()),
        subsampled=bool(len(sample) < ends[-1]),
        parts=parts,
        spans=[slice(edges[number], edges[number + 1]) for number in used],
        bound=bound,
    )


def _choose_columns(model: Mixture, table: Table) -> tuple[Mixture, list[str]]:
    return choose_columns(model, table.frame)


def _bind(model: Mixture, *extracts: Extract) -> Bound:
    return bind(model, *dask_tables.combine(list(extracts)))


def _cluster_memory() -> float:
    try:
        from distributed import get_client

        workers = get_client().scheduler_info(n_workers=-1)["workers"].values()
    except (ImportError, ValueError):  # no client, so the local scheduler
        return available_memory()
    return float(sum(worker["memory_limit"] or available_memory() for worker in workers))
