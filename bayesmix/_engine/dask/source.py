"""Rows on Dask. Workers run the same compiled pass, and only statistics come back."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import dask
import jax
import numpy as np

from bayesmix._data.encoding import Encoded, Table
from bayesmix._engine.dask import tables as dask_tables
from bayesmix._engine.dask.parts import Parts, compute, fold, lazy, unstable
from bayesmix._engine.dask.tables import Extract
from bayesmix._engine.rows import LocalRows, Steps, Task, merge
from bayesmix._engine.shards import ShardShape
from bayesmix._engine.source import (
    prepared,
    require_room_for_statistics,
    shape_of,
    without_blank_rows,
)
from bayesmix._findings.finding import Finding
from bayesmix._limits import available_memory
from bayesmix._model.bind import Bound, bind, sample_positions
from bayesmix._model.binding import Binding
from bayesmix._model.checks import missing_codes, weight_total, with_missing_codes
from bayesmix._model.columns import choose_columns, encode
from bayesmix._model.mixture import Mixture
from bayesmix._model.tiles import UnitSizes
from bayesmix._types import Integers

T = TypeVar("T")

_ROUNDING = 1e-10
_SHARDS_PER_PARTITION = 2**12
# Rows that fill at most this share of memory stay on the workers, with a packed copy. If not, each
# pass reads and packs them again.
_CACHED_SHARE = 0.25


class Count(NamedTuple):
    """Rows of positive weight, and the sum of their weights or of their units'."""

    rows: int
    weight: float


@dataclass(frozen=True)
class DaskRows:
    shape: ShardShape
    parts: list[Any]  # lazy outcomes of `_pack`
    counted: Count
    is_whole: bool = False
    most_steps: int = 1

    def reduce(self, task: Task) -> Steps:
        """Every pass on Dask comes through here, and must have seen every row once."""
        outcome: tuple[Steps, Count] = fold(
            _merged, [lazy(partial(_run, task), p) for p in self.parts]
        )
        steps, packed = outcome
        # A start that has run off to infinity has no weight to compare, and is dropped anyway.
        summed = np.nan_to_num(steps.state.statistics.counts.sum(axis=-1), nan=packed.weight)
        weights = np.append(summed, packed.weight)
        wrong = weights[~np.isclose(weights, self.counted.weight, rtol=_ROUNDING, atol=0)]
        if packed.rows != self.counted.rows or wrong.size:
            raise unstable(
                f"A pass summed {packed.rows:,} rows of weight {[*wrong, packed.weight][0]:,.12g}, "
                f"where {self.counted.rows:,} of weight {self.counted.weight:,.12g} were counted"
            )
        return steps


def _run(task: Task, part: tuple[LocalRows, Count]) -> tuple[Steps, Count]:
    ran = part[0].reduce(task)
    shared, summed = jax.tree.map(lambda record: record[:1].copy(), (ran.shared, ran.summed))
    return ran._replace(shared=shared, summed=summed), part[1]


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
    n_units: int
    resident: bool  # whether the workers keep the rows between passes
    data: None = None

    @property
    def total_weight(self) -> float:
        return self.counted.weight

    @property
    def mean_weight(self) -> float:
        return self.counted.weight / self.n_units

    @property
    def shape(self) -> ShardShape:
        return shape_of(self.binding, self.n_rows)

    def rows(self, sampling: bool, split: bool, assignment: Integers | None = None) -> DaskRows:
        pack, parts = partial(_pack, self.binding, self.shape, sampling), []
        for number, (span, part) in enumerate(zip(self.spans, self.parts, strict=True)):
            own = None if assignment is None else assignment[span]
            parts.append(lazy(partial(pack, own, number), part))
        if self.resident and assignment is None:  # pinned rows serve one pass only
            parts = list(dask.persist(*parts))
        return DaskRows(self.shape, parts, self.counted)

    def on_sample(self, task: Callable[[Encoded], T]) -> T:
        outcome: T = compute(lazy(task, self.bound.sample))[0]
        return outcome

    def summed(self, task: Callable[[Encoded], T]) -> T:
        total: T = fold(_added, [lazy(task, part) for part in self.parts])
        return total

    def rebound(self, binding: Binding) -> "DaskSource":
        return replace(self, binding=binding)


def _added(*parts: dict[Any, Any]) -> dict[Any, Any]:
    return {name: sum(part[name] for part in parts) for name in parts[0]}


def _pack(
    binding: Binding,
    shape: ShardShape,
    sampling: bool,
    assignment: Integers | None,
    number: int,
    rows: Encoded,
) -> tuple[LocalRows, Count]:
    """In NumPy, since a JAX array that moved to another worker would arrive as float32."""
    ready = prepared(binding, rows, sampling, assignment)
    count = Count(int(np.count_nonzero(rows.frequencies)), float(ready.unit_frequencies.sum()))
    packed = LocalRows.of(binding, ready, shape, first_serial=number * _SHARDS_PER_PARTITION)
    return packed, count


def open_dask(
    model: Mixture, data: Any, labels: object, sample_weight: object, sampling: bool
) -> DaskSource:
    frames = dask_tables.frames(data)
    tables = dask_tables.tables(frames, labels, sample_weight)
    chosen, skipped = choose_columns(model, dask_tables.columns([table.frame for table in tables]))
    require_room_for_statistics(chosen)
    if chosen.unit is not None:
        dask_tables.require_units_within(chosen.unit, frames.pieces)

    def bound(change: Callable[[Table], Table], more: list[Finding]) -> DaskSource:
        changed = [lazy(change, table) for table in tables]
        return _bound_source(chosen, frames, changed, skipped + more, sampling)

    return without_blank_rows(bound)


def _bound_source(
    chosen: Mixture, frames: Parts, tables: list[Any], skipped: list[Finding], sampling: bool
) -> DaskSource:
    counts = compute(
        *(lazy(partial(dask_tables.census, chosen, sampling), table) for table in tables)
    )
    counted, weights, n_units = np.array([own[:3] for own in counts]).T
    means, *largest = np.array([own.unit_sizes for own in counts]).T
    unit_sizes = UnitSizes(
        means @ weights / max(weights.sum(), 1e-300), *(int(own.max()) for own in largest)
    )
    ends = counted.astype(int).cumsum()
    sample = sample_positions(int(ends[-1]))
    shares = np.split(sample, np.searchsorted(sample, ends[:-1]))
    extracts = [
        lazy(partial(dask_tables.extract, chosen, share - (end - int(count))), table)
        for share, end, count, table in zip(shares, ends, counted, tables, strict=True)
    ]
    (bound,) = dask.persist(lazy(partial(_bind, chosen), *extracts))
    total = Count(int(ends[-1]), float(weights.sum()))
    check = partial(weight_total, n_rows=total.rows, total=total.weight * unit_sizes.mean)
    binding, doubts = compute(bound.binding, lazy(check, bound.sample))
    # Only a sample that is the whole table can count a code's cells.
    subsampled, count_codes = bool(len(sample) < ends[-1]), partial(missing_codes, binding.declared)
    codes = [] if subsampled else compute(lazy(count_codes, bound.sample))[0]
    findings = with_missing_codes(binding.data_findings, codes)

    used, spans = np.flatnonzero(counted), frames.spans
    encoder = partial(encode, binding.declared, classes=binding.classes)
    parts = [lazy(encoder, tables[number]) for number in used]
    width = 2 + sum(len(block.columns) for block in binding.declared.blocks)
    resident = 8 * width * frames.n_rows < _CACHED_SHARE * _cluster_memory()
    if resident:
        parts = list(dask.persist(*parts))
    return DaskSource(
        replace(binding, data_findings=(*skipped, *findings, *doubts), unit_sizes=unit_sizes),
        n_rows=frames.n_rows,
        counted=total,
        subsampled=subsampled,
        parts=parts,
        spans=[spans[number] for number in used],
        bound=bound,
        n_units=int(n_units.sum()),
        resident=resident,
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
