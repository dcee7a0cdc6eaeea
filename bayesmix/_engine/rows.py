"""Running an algorithm's compiled loop over rows, however they are held.

Every loop has the same body: update the parameters from the statistics, then pass over a shard for
new statistics. With one shard it runs many steps in a call. With several, each runs one step: all
make the same update, and their new statistics are added. So one program serves a small table,
threads and Dask.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from bayesmix._data.encoding import Encoded
from bayesmix._engine.shards import Shard, ShardShape, annotate, on_device, pack, repeated, spans
from bayesmix._engine.threads import checkpoint, parallel_map
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.columns import modelled
from bayesmix._model.params import State
from bayesmix._model.tiles import Order, tiled
from bayesmix._types import Floats, Integers

# A call comes back to Python about this often, so that Ctrl-C is heard.
_NANOSECONDS_PER_CALL = 2e8


class Steps(NamedTuple):
    """Where a loop ended, and its record of each step. Entries past `taken` are unused."""

    state: State
    taken: Any
    shared: Any  # records of the parameters, the same on every shard
    summed: Any  # records of the rows, which add across shards
    rest: Any = None  # whatever else the next call must be given, the same on every shard


def merge(a: Steps, b: Steps) -> Steps:
    statistics = jax.tree.map(np.add, a.state.statistics, b.state.statistics)
    summed = jax.tree.map(np.add, a.summed, b.summed)
    return a._replace(state=State(a.state.params, statistics), summed=summed)


Task = Callable[[Shard], Steps]


class Rows(Protocol):
    @property
    def shape(self) -> ShardShape: ...

    @property
    def is_whole(self) -> bool:
        """Whether one shard has them all."""

    @property
    def most_steps(self) -> int:
        """How many steps one call may take."""

    def reduce(self, task: Task) -> Steps:
        """Run `task` on every shard, and merge the outcomes in a fixed order."""


def run_steps(rows: Rows, program: Callable[..., Steps], steps: int) -> Steps:
    """Take from 1 to `steps` steps of `program(shard, steps=...)`."""
    checkpoint()
    outcome = rows.reduce(functools.partial(program, steps=np.int64(min(steps, rows.most_steps))))
    taken = int(outcome.taken)
    shared, summed = jax.tree.map(lambda record: record[:taken], (outcome.shared, outcome.summed))
    return outcome._replace(taken=taken, shared=shared, summed=summed)


@dataclass(frozen=True)
class LocalRows:
    shards: tuple[Shard, ...]
    spans: tuple[slice, ...]
    shape: ShardShape
    order: Order | None  # if the rows were sorted into tiles
    _for_starts: dict[int, "LocalRows"] = field(default_factory=dict, init=False)

    @staticmethod
    def of(
        binding: Binding,
        rows: Encoded,
        shape: ShardShape,
        split: bool = False,
        first_serial: int = 0,
    ) -> "LocalRows":
        rows, order = tiled(binding.declared, rows, shape.tile)
        parts = spans(len(rows), shape, split)
        shards = parallel_map(
            lambda i: pack(binding.declared, rows.take(parts[i]), shape, first_serial + i),
            range(len(parts)),
        )
        return LocalRows(tuple(shards), tuple(parts), shape, order)

    def on_device(self) -> "LocalRows":
        return replace(self, shards=tuple(map(on_device, self.shards)))

    @property
    def n_rows(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds that one pass takes."""
        return self.n_rows * self.shape.row_cost

    @property
    def is_whole(self) -> bool:
        return len(self.shards) == 1

    @property
    def most_steps(self) -> int:
        return max(int(_NANOSECONDS_PER_CALL / self.cost), 1) if self.is_whole else 1

    def reduce(self, task: Task) -> Steps:
        return functools.reduce(merge, parallel_map(task, self.shards))

    def annotated(self, labels: Integers, weights: Floats) -> "LocalRows":
        """The same cells under other labels and weights, each (rows,) or (starts, rows)."""
        if self.order is not None:
            positions, is_real = self.order
            labels, weights = labels[..., positions], weights[..., positions] * is_real
        shards = tuple(
            annotate(shard, labels[..., span], weights[..., span], self.shape)
            for shard, span in zip(self.shards, self.spans, strict=True)
        )
        return replace(self, shards=shards)

    def for_starts(self, count: int) -> "LocalRows":
        """With labels and weights for each of so many starts, if it has only one set."""
        if count not in self._for_starts:
            shards = tuple(repeated(shard, count) for shard in self.shards)
            self._for_starts[count] = replace(self, shards=shards)
        return self._for_starts[count]


def for_sampling(binding: Binding, rows: Encoded) -> Encoded:
    """Spell out repeats of rows for which something is drawn, since each repeat has its own."""
    if rows.weights is None:
        return rows
    model, blocks = binding.numeric, modelled(binding.model, rows).blocks
    drawn = [
        np.isnan(blocks[owner - 1]).any(axis=1) | term.draws_for_every_row
        for term, owner in model.each(model.owners)
        if term.draws_cells or term.draws_for_every_row
    ]
    if not drawn:
        return rows
    repeats = np.where(np.any(drawn, axis=0), rows.weights, 1)
    require_memory(
        repeats.sum() * 8 * (4 + 2 * sum(cells.shape[1] for cells in rows.blocks)),
        "Drawing missing cells, or StudentT's weights, for every repeat in sample_weight",
        "Use a Gaussian with covariance='diag', which needs no such draws, or use em.",
    )
    positions = np.repeat(np.arange(len(rows)), repeats.astype(int))
    return replace(rows.take(positions), weights=(rows.weights / repeats)[positions])
