"""Rows packed for the compiled pass.

A shard has a fixed shape and says how much of it is filled, so the number of rows is an argument
to a program and not a reason to compile another. Padding has weight zero.
"""

import functools
import math
import mmap
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesmix._contract.term import Batch
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._model.columns import batches_of, log_base
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel
from bayesmix._model.structure import designs
from bayesmix._numerics.settings import precise

_SMALL_TABLE = 4096  # rows, set by hand: up to here, a call costs more than its pass
_CHEAP_ROW = 200  # nanoseconds, set by hand
_NUMBERS_IN_CACHE = 2**15  # 256 kB, which fits a core's second-level cache
_NUMBERS_IN_SHARD = 2**21  # 16 MB, so that a pass over a shard takes milliseconds
# Each shard repeats the update of the parameters, which costs as much as a few thousand rows.
_FEWEST_ROWS = 16_000


class Shard(NamedTuple):
    batches: tuple[Batch, ...]  # for the weights and each block, as (row blocks, ..., rows)
    weights: Any  # (row blocks, rows), or (row blocks, starts, rows) where starts differ in them
    labels: Any  # likewise
    log_base: Any  # the part of its log-likelihood that is free of parameters
    n_blocks: Any
    serial: Any  # tells this shard's random numbers from another's


def is_small(shard: Shard) -> bool:
    return bool(len(shard.weights) * shard.weights.shape[-1] <= _SMALL_TABLE)


class ShardShape(NamedTuple):
    block_rows: int
    n_blocks: int
    row_cost: int  # roughly the nanoseconds that a row takes in one pass
    tile: int = 1  # rows that must stay together

    @property
    def capacity(self) -> int:
        return self.block_rows * self.n_blocks

    @property
    def is_small(self) -> bool:
        return self.capacity <= _SMALL_TABLE

    @property
    def is_cheap(self) -> bool:
        """Whether a step is mostly overhead, so that a little more work in it hardly shows."""
        return self.is_small and self.row_cost <= _CHEAP_ROW


def power_of_two(at_most: float) -> int:
    return 1 << max(int(at_most), 1).bit_length() - 1


def shape_for(
    model: Mixture, numeric: NumericModel, k: int, n_rows: int, tile: int = 1, unit: int = 0
) -> ShardShape:
    """Blocks that stay in the cache. Small tables get short ones, which waste less on padding.

    `unit` is the most rows in one, if the model has units. A block then has room for a few.
    """
    numbers = numeric.footprint(k)
    longest = 128 if n_rows <= _SMALL_TABLE else 1024
    block_rows = min(max(power_of_two(_NUMBERS_IN_CACHE / numbers), 64), longest)
    if tile > 1:  # a block then has more kernels, whose overhead matters more than the cache
        block_rows = min(2 * block_rows, longest)
    block_rows = max(min(block_rows, power_of_two(2**24 / numbers)), tile)
    if unit:
        block_rows = tile = max(
            block_rows, power_of_two(2 * unit - 1), min(power_of_two(8 * unit), longest)
        )
    width = 2 + sum(len(block.columns) for block in model.blocks)
    width += sum(len(design.terms) - 1 for design in designs(model))
    capacity = _SMALL_TABLE if n_rows <= _SMALL_TABLE else _NUMBERS_IN_SHARD
    capacity = min(capacity, power_of_two(_NUMBERS_IN_SHARD / width))
    features = sum(term.n_features for term in numeric.terms[1:])
    return ShardShape(
        block_rows, max(capacity // block_rows, 1), numbers + 2 * k + k * features // 16, tile
    )


def spans(n_rows: int, shape: ShardShape, split: bool) -> list[slice]:
    """Equal runs of rows that each fit a shard; if `split`, enough to keep the cores busy.

    They never depend on the machine, so neither do the results.
    """
    count = math.ceil(n_rows / shape.capacity)
    milliseconds = n_rows * shape.row_cost / 1e6
    if split and milliseconds > 3:  # each further shard costs a call, about half a millisecond
        count = max(count, 2, power_of_two(min(milliseconds / 10, n_rows / _FEWEST_ROWS, 16)))
    n_tiles = n_rows // shape.tile
    count = min(count + (count % 2 if count > 1 else 0), n_tiles)
    edges = [n_tiles * i // count * shape.tile for i in range(count + 1)]
    return [slice(*ends) for ends in pairwise(edges)]


def pack(model: Mixture, rows: Encoded, shape: ShardShape, serial: int) -> Shard:
    blocked = functools.partial(_blocked, shape=shape, dtype=np.float64, repeat=True)
    batches = jax.tree.map(blocked, batches_of(model, rows))
    base = np.float64((rows.frequencies * log_base(model, rows)).sum())
    n_blocks = np.int64(math.ceil(len(rows) / shape.block_rows))
    weights, labels = _plain_rows(len(rows), shape)
    if rows.weights is not None or rows.units is not None:
        weights = _blocked(rows.unit_frequencies, shape, np.float64)
    if rows.units is not None:
        firsts = rows.for_each_row(rows.units.firsts) % shape.block_rows
        batches[0]["first"] = _blocked(firsts, shape, np.int32)
        batches[0]["repeats"] = _blocked(rows.units.repeats, shape, np.float64)
    labels = labels if rows.labels is None else _blocked(rows.labels, shape, np.int32)
    return Shard(batches, weights, labels, base, n_blocks, np.uint32(serial))


def on_device(shard: Shard) -> Shard:
    """Handed to JAX once, and not in every call."""
    if is_small(shard):
        return shard
    with precise():
        placed: Shard = jax.device_put(shard, may_alias=True)
    return placed


def annotate(shard: Shard, labels: Any, weights: Any, shape: ShardShape) -> Shard:
    return shard._replace(
        weights=_blocked(weights, shape, np.float64), labels=_blocked(labels, shape, np.int32)
    )


def repeated(shard: Shard, starts: int) -> Shard:
    """With the same labels and weights for each start, unless they have their own already."""

    def repeat(values: Any) -> Any:
        copies = _aligned_zeros((len(values), starts, values.shape[-1]), values.dtype)
        copies[: shard.n_blocks] = values[: shard.n_blocks, None]
        return copies

    if shard.weights.ndim == 3:
        return shard
    return shard._replace(weights=repeat(shard.weights), labels=repeat(shard.labels))


def for_start(shard: Shard, number: Any) -> Shard:
    if shard.weights.ndim == 2:
        return shard
    return shard._replace(weights=shard.weights[:, number], labels=shard.labels[:, number])


@functools.lru_cache(maxsize=4)
def _plain_rows(n_rows: int, shape: ShardShape) -> tuple[Any, Any]:
    """Weights of 1 and no labels. Shards of one length share them, which saves 12 bytes a row."""
    ones, unknown = np.ones(n_rows), np.full(n_rows, UNLABELLED)
    return _blocked(ones, shape, np.float64), _blocked(unknown, shape, np.int32)


def _blocked(values: Any, shape: ShardShape, dtype: Any, repeat: bool = False) -> Any:
    """From (..., rows) to (row blocks, ..., block rows), padded with zeros or the last row."""
    *lead, n_rows = values.shape
    size = shape.block_rows
    whole, rest = divmod(n_rows, size)
    blocked = _aligned_zeros((shape.n_blocks, *lead, size), dtype)
    blocked[:whole] = np.moveaxis(values[..., : whole * size].reshape(*lead, whole, size), -2, 0)
    if rest:
        blocked[whole] = values[..., -1:] if repeat else 0
        blocked[whole, ..., :rest] = values[..., whole * size :]
    return blocked


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    """JAX adopts memory on a 64-byte boundary without a copy, and untouched pages cost nothing."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > 2**20:  # straight from the system, so that it goes back when the shard is dropped
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
