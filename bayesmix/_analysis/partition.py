"""The partition that minimises an expected loss.

Both losses have the form sum φ(sizes of a) + sum φ(sizes of b) - 2 sum φ(their cross-table), so a
search needs one small table for each sampled partition and nothing of size rows x rows. It moves
rows, merges clusters and splits them, in the spirit of Dahl, Johnson and Müller (2022).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesmix._analysis.predictive import assignments
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.threads import checkpoint, parallel_map
from bayesmix._limits import require_memory
from bayesmix._types import Floats, Integers

# φ of a cluster's share of the rows: variation of information in bits, and Binder's loss as the
# share of ordered pairs on which two partitions disagree.
LOSSES: dict[str, Callable[[Floats], Any]] = {
    "vi": lambda share: special.xlogy(share, share) / np.log(2),
    "binder": np.square,
}

_GAIN = 1e-13  # a smaller fall in the loss is taken for rounding error


def sample_partitions(ensemble: Ensemble, rows: Encoded) -> Integers:
    """(partitions, rows), drawn afresh from the parameters. Few rows get several for each draw."""
    n_rows = len(rows)
    # Set by hand: more partitions give a less noisy expected loss, and cost time and memory.
    count = min(np.clip(1e6 / n_rows, 200, 20_000), max(len(ensemble), 2e5 / n_rows))
    count = int(max(min(count, 2e7 / ensemble.k**2, 4e7 / n_rows), 20))
    require_memory(24 * count * n_rows, "Searching for a partition", "Use predict instead.")
    return assignments(ensemble.take(np.arange(count) * len(ensemble) // count), rows)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Sampled partitions under one loss."""

    partitions: Integers  # (samples, rows)
    loss: str

    @cached_property
    def _k(self) -> int:
        return int(self.partitions.max()) + 1

    @cached_property
    def _phi(self) -> Floats:
        """φ of every possible size."""
        n_rows = self.partitions.shape[1]
        return np.asarray(LOSSES[self.loss](np.arange(n_rows + 2) / n_rows))

    @cached_property
    def _membership(self) -> Any:
        """(rows, samples x k): a 1 for each sampled cluster that a row is in."""
        samples, n_rows = self.partitions.shape
        columns = (self.partitions.T + self._k * np.arange(samples, dtype=np.int32)).ravel()
        starts = np.arange(n_rows + 1, dtype=np.int32) * samples
        shape = (n_rows, samples * self._k)
        return sparse.csr_array((np.ones(len(columns)), columns, starts), shape)

    def tables(self, labels: Integers) -> Integers:
        """(samples x k, clusters + 1) cross-tables. The last column is an empty cluster."""
        return np.asarray(self._membership.T @ np.eye(labels.max() + 2)[labels], np.intp)

    def distances(self, labels: Integers) -> Floats:
        tables = self.tables(labels).reshape(len(self.partitions), self._k, -1)
        own = self._phi[tables.sum(axis=2)].sum(axis=1) + self._phi[np.bincount(labels)].sum()
        return np.asarray(own - 2 * self._phi[tables].sum(axis=(1, 2))).clip(0)

    def expected(self, labels: Integers) -> float:
        return float(self.distances(labels).mean())

    def _best_moves(self, labels: Integers, tables: Integers) -> tuple[Integers, Floats]:
        """For each row on its own, the cluster to move to and what that would gain."""
        step, sizes = np.diff(self._phi), tables[: self._k].sum(axis=0)
        weight, rows = 2 / len(self.partitions), np.arange(len(labels))
        cost = step[sizes] - weight * (self._membership @ step[tables])
        staying = step[sizes - 1] - weight * (self._membership @ step[tables - 1])
        cost[rows, labels] = staying[rows, labels]
        if len(sizes) > max(2 * self._k, 32):
            cost[:, -1] = np.inf
        return cost.argmin(axis=1), staying[rows, labels] - cost.min(axis=1)

    def _move_in_turn(self, labels: Integers, tables: Integers, rows: Integers) -> Integers:
        labels, tables, step = labels.copy(), tables.copy(), np.diff(self._phi)
        offsets = self._k * np.arange(len(self.partitions))
        for row in rows:
            own = offsets + self.partitions[:, row]
            tables[own, labels[row]] -= 1
            cost = step[tables[: self._k].sum(axis=0)] - 2 * step[tables[own]].mean(axis=0)
            if cost.min() < cost[labels[row]] - _GAIN:
                labels[row] = cost.argmin()
            tables[own, labels[row]] += 1
        return labels

    def _best_merge(self, labels: Integers, tables: Integers) -> Integers | None:
        sizes, phi = tables[: self._k].sum(axis=0), self._phi
        tables = tables[tables.any(axis=1)]
        alone = phi[sizes] - 2 * phi[tables].sum(axis=0) / len(self.partitions)
        options: list[tuple[float, Any, Any]] = []
        for a, b in zip(*np.triu_indices(len(sizes) - 1, 1), strict=True):
            shared = phi[tables[:, a] + tables[:, b]].sum() / len(self.partitions)
            options.append((phi[sizes[a] + sizes[b]] - 2 * shared - alone[a] - alone[b], a, b))
        change, kept, absorbed = min(options, default=(0.0, 0, 0))
        return np.where(labels == absorbed, kept, labels) if change < -_GAIN else None

    def descend(self, labels: Integers) -> Integers:
        """Until neither moving one row nor merging two clusters lowers the expected loss."""
        for _ in range(200):
            checkpoint()
            labels = compact(labels)
            tables = self.tables(labels)
            targets, gains = self._best_moves(labels, tables)
            movers = np.flatnonzero(gains > 2 * _GAIN)
            at_once = np.where(gains > 2 * _GAIN, targets, labels)
            if len(movers) > 8 and self.expected(at_once) < self.expected(labels):
                labels = at_once
            elif len(movers):
                by_gain = movers[np.argsort(-gains[movers], kind="stable")]
                labels = self._move_in_turn(labels, tables, by_gain[:20_000])
            elif (merged := self._best_merge(labels, tables)) is not None:
                labels = merged
            else:
                break
        return compact(labels)

    def search(self) -> Integers:
        samples, n_rows = self.partitions.shape
        effort = int(np.clip(1e7 / self.partitions.size, 0, 12))
        rng = np.random.default_rng(0)
        votes = np.stack([(self.partitions == label).sum(axis=0) for label in range(self._k)])
        drawn = self.partitions[rng.choice(samples, min(1 + 4 * effort, samples), replace=False)]
        ranked = sorted(drawn, key=self.expected)
        starts = [votes.argmax(axis=0), np.zeros(n_rows, int), *ranked[: 1 + effort]]
        starts += [np.arange(n_rows)] if n_rows <= 32 else []
        best = min(parallel_map(self.descend, starts), key=self.expected)

        # Split a cluster as some sampled partition does, in case that leads somewhere better.
        clusters = rng.permutation(np.resize(np.arange(best.max() + 1), effort))
        splits = [
            np.where(best == cluster, best.max() + 1 + sample, best)
            for cluster, sample in zip(clusters, drawn[::-1], strict=False)
        ]
        return min([best, *parallel_map(self.descend, splits)], key=self.expected)

    def certainty(self, labels: Integers) -> Floats:
        """How often a row is where most of its cluster-mates are, or alone if it has none."""
        tables = self.tables(labels).reshape(len(self.partitions), self._k, -1)
        alone, hits = np.bincount(labels)[labels] == 1, np.zeros(len(labels))
        for sample, table in zip(self.partitions, tables, strict=True):
            mates, most = table[sample, labels] - 1, table.max(axis=0)[labels]
            # Without the row itself, its own cluster may lose a tie for the most mates.
            tied = (table == table.max(axis=0)).sum(axis=0)[labels] > 1
            with_most = (mates + 1 == most) & ~tied & (mates > 0)
            hits += np.where(alone, table.sum(axis=1)[sample] == 1, with_most)
        return hits / len(self.partitions)


def compact(labels: Integers) -> Integers:
    """The same partition, numbered from 0 without gaps."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
