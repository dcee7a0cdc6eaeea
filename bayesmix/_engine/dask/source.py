"""Rows on Dask. Workers run the same compiled pass, and only statistics come back."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import dask
import jax
import numpy as np

from bayesmix._data.encoding import Encoded
from bayesmix._engine.dask import tables as dask_tables
from bayesmix._engine.dask.parts import compute, fold, lazy, unstable
from bayesmix._engine.dask.tables import Extract
from bayesmix._engine.rows import LocalRows, Steps, Task, merge
from bayesmix._engine.shards import Shape
from bayesmix._engine.source import prepared, require_room_for_statistics, shape_of
from bayesmix._limits import available_memory
from bayesmix._model.binding import Binding, Bound, bind, sample_positions
from bayesmix._model.columns import choose_columns, encode
from bayesmix._model.mixture import Mixture
from bayesmix._types import Integers

T = TypeVar("T")

_ROUNDING = 1e-10
_SHARDS_PER_PARTITION = 2**12
# Rows stay on the workers if they fill at most this share of memory. If not, each pass rereads.
_CACHED_SHARE = 0.25


class Count(NamedTuple):
    """Rows of positive weight, and the sum of their weights."""

    rows: int
    weight: float


@dataclass(frozen=True)
class DaskRows:
    binding: Binding
    shape: Shape
    parts: list[Any]  # lazy outcomes of `_prepare`
    counted: Count
    most_steps: int = 1

    def reduce(self, task: Task) -> Steps:
        """Every pass on Dask comes through here, and must have seen every row once."""
        run = partial(_run, self.binding, self.shape, task)
        outcome: tuple[Steps, Count] = fold(_merged, [lazy(run, *p) for p in enumerate(self.parts)])
        steps, packed = outcome
        # A start that has run off to infinity has no weight to compare, and is dropped anyway.
        summed = np.nan_to_num(steps.totals.counts.sum(axis=-1), nan=packed.weight)
        weights = np.append(summed, packed.weight)
        wrong = weights[~np.isclose(weights, self.counted.weight, rtol=_ROUNDING, atol=0)]
        if packed.rows != self.counted.rows or wrong.size:
            raise unstable(
                f"A pass summed {packed.rows:,} rows of weight {[*wrong, packed.weight][0]:,.12g}, "
                f"where {self.counted.rows:,} of weight {self.counted.weight:,.12g} were counted"
            )
        return steps


def _run(
    binding: Binding, shape: Shape, task: Task, number: int, part: tuple[Encoded, int]
) -> tuple[Steps, Count]:
    rows, n_rows = part
    packed = LocalRows.of(binding, rows, shape, first_serial=number * _SHARDS_PER_PARTITION)
    ran = packed.reduce(task)
    shared, summed = jax.tree.map(lambda record: record[:1].copy(), (ran.shared, ran.summed))
    return ran._replace(shared=shared, summed=summed), Count(n_rows, float(rows.frequencies.sum()))


def _merged(*outcomes: tuple[Steps, Count]) -> tuple[Steps, Count]:
    steps, counts = zip(*outcomes, strict=True)
    return functools.reduce(merge, steps), Count(*map(sum, zip(*counts, strict=True)))


@dataclass(frozen=True)
class DaskSource:
    binding: Binding
    n_rows: int
    counted: Count
    subsampled: bool
    parts: list[Any]  # lazy Encoded rows, for the partitions in which some row counts
    spans: list[slice]
    bound: Any  # a lazy Bound, which holds the sample
    data: None = None

    @property
    def total_weight(self) -> float:
        return self.counted.weight

    @property
    def shape(self) -> Shape:
        return shape_of(self.binding, self.n_rows)

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> DaskRows:
        parts = []
        for span, part in zip(self.spans, self.parts, strict=True):
            own = None if assignment is None else assignment[span]
            parts.append(lazy(partial(_prepare, self.binding, sampling, own), part))
        return DaskRows(self.binding, self.shape, parts, self.counted)

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        outcome: T = compute(lazy(task, self.bound.sample))[0]
        return outcome

    def rebound(self, binding: Binding) -> "DaskSource":
        return replace(self, binding=binding)


def _prepare(
    binding: Binding, sampling: bool, assignment: Integers | None, rows: Encoded
) -> tuple[Encoded, int]:
    """With the number of rows that count, since a sampler may spell out their repeats."""
    return prepared(binding, rows, sampling, assignment), int(np.count_nonzero(rows.frequencies))


def open_dask(
    model: Mixture, data: Any, labels: object, sample_weight: object, sampling: bool
) -> DaskSource:
    frames = dask_tables.frames(data)
    tables = dask_tables.tables(frames, labels, sample_weight)
    chosen, skipped = choose_columns(model, dask_tables.columns([table.frame for table in tables]))
    require_room_for_statistics(chosen)
    counts = compute(*(lazy(dask_tables.census, table, sampling) for table in tables))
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

    used, spans = np.flatnonzero(counted), frames.spans
    encoder = partial(encode, binding.declared, classes=binding.classes)
    parts = [lazy(encoder, tables[number]) for number in used]
    width = 2 + sum(len(block.columns) for block in binding.declared.blocks)
    if 8 * width * frames.n_rows < _CACHED_SHARE * _cluster_memory():
        parts = list(dask.persist(*parts))
    return DaskSource(
        replace(binding, remarks=(*skipped, *binding.remarks)),
        n_rows=frames.n_rows,
        counted=Count(int(ends[-1]), float(weights.sum())),
        subsampled=bool(len(sample) < ends[-1]),
        parts=parts,
        spans=[spans[number] for number in used],
        bound=bound,
    )


def _bind(model: Mixture, *extracts: Extract) -> Bound:
    return bind(model, *dask_tables.combine(list(extracts)))


def _cluster_memory() -> float:
    try:
        from distributed import get_client

        workers = get_client().scheduler_info(n_workers=-1)["workers"].values()
    except (ImportError, ValueError):  # no client, so the local scheduler
        return available_memory()
    return float(sum(worker["memory_limit"] or available_memory() for worker in workers))
