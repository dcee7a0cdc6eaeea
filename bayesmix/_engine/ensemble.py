"""Scoring rows under many parameter draws, a tile at a time. A fit is an ensemble of one."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import IMPOSSIBLE
from bayesmix._data.encoding import Encoded
from bayesmix._engine.compiler import compiled, signature_of
from bayesmix._engine.data_pass import joint_odds
from bayesmix._engine.programs import Signature
from bayesmix._engine.self_check import require_agreement
from bayesmix._engine.shards import power_of_two
from bayesmix._engine.threads import lazy_map, parallel_map
from bayesmix._model.columns import batches_of, for_scoring, log_base
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member, padded, stack, with_member
from bayesmix._model.tiles import gaps_of
from bayesmix._numerics import elementary
from bayesmix._types import Floats, Integers

_TILES = (32, 128, 512)
_FEW_GAPS = 4  # in a row, set by hand: up to here, more calls cost more than they save
# Averages over a large table thin the draws to about this many row scores. Its posterior is tight.
_MOST_SCORES = 2.5e7
_MOST_SCORES_AT_A_GLANCE = 4e6

_checked: set[Signature] = set()  # the programs that have agreed with NumPy


class Scores(NamedTuple):
    draws: slice
    z: Floats  # (draws, k, rows): the probability of each component
    log_density: Floats  # (draws, rows)


@dataclass(frozen=True)
class Ensemble:
    model: Mixture
    params: Params  # each with a leading axis of draws
    padded_k: int = 0  # if more than k, scoring is padded so that several k share a program
    draws_per_call: int = 64  # at most. Part of a sample keeps it, and so keeps the same program.

    @staticmethod
    def of_point(model: Mixture, params: Params, padded_k: int = 0) -> "Ensemble":
        return Ensemble(model, stack([params]), padded_k, draws_per_call=1)

    def __len__(self) -> int:
        return len(self.params)

    @property
    def k(self) -> int:
        return int(self.params.log_weights.shape[1])

    @property
    def weights(self) -> Floats:
        return np.asarray(np.exp(self.params.log_weights))

    def take(self, draws: Any) -> "Ensemble":
        return replace(self, params=self.params.each(lambda value: value[draws]))

    def thinned(self, most: float) -> "Ensemble":
        return self if len(self) <= most else self.take(evenly(len(self), int(most)))

    def for_rows(self, n_rows: int) -> "Ensemble":
        return self.thinned(max(_MOST_SCORES / n_rows, 100))

    def for_glance(self, n_rows: int) -> "Ensemble":
        """Fewer still, for sums over the rows and for short lists of them."""
        return self.thinned(max(_MOST_SCORES_AT_A_GLANCE / n_rows, 32))

    def batches(self, rows: Encoded) -> Iterator[Scores]:
        """Scores of all the `rows`, for a few draws at a time. A row has its whole unit's."""
        if rows.unit_numbers is not None:
            return (_normalised(draws, sum(parts), rows) for draws, *parts in self.log_parts(rows))
        base = log_base(self.model, rows)
        return (
            Scores(draws, z, _possible(log_density) + base)
            for draws, z, log_density in self._scored(rows, apart=False)
        )

    def log_parts(self, rows: Encoded) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some draws, and (draws, k, rows) each of log p(component | covariates) and of
        log p(the cells of the row's unit | component)."""
        mates, places = rows.with_their_units()
        base, units = log_base(self.model, mates), mates.units
        for draws, of_weights, of_cells in self._scored(mates, apart=True):
            of_cells = of_cells + base
            of_cells = of_cells if units is None else units.totals(of_cells)[..., units.of_row]
            yield draws, of_weights[..., places], of_cells[..., places]

    def _scored(self, rows: Encoded, apart: bool) -> Iterator[tuple[slice, Floats, Floats]]:
        """What `_score` gives for each row alone."""
        k = max(self.k, self.padded_k)
        model, whole = for_scoring(self.model, rows, k), batches_of(self.model, rows)
        tile = next((size for size in _TILES if size >= len(rows)), _TILES[-1])
        tile = min(tile, power_of_two(2**24 / model.footprint(self.k)))
        # A tile costs the cube of the most cells that a row lacks, so like goes with like.
        n_gaps = gaps_of(self.model, rows).sum(axis=1)
        tile = (
            min(tile, _TILES[0]) if n_gaps.max() > _FEW_GAPS and self.draws_per_call > 1 else tile
        )
        order = np.argsort(n_gaps, kind="stable")
        places = np.argsort(order) if n_gaps.any() else slice(len(rows))
        positions = order[np.minimum(np.arange(math.ceil(len(rows) / tile) * tile), len(rows) - 1)]
        tiles = [
            (member(whole, np.s_[..., part]), rows.classes[part].astype(np.int32))
            for part in positions.reshape(-1, tile)
        ]
        params = padded(self.params.components_only(), self.padded_k)
        numbers = sum(leaf[0].size for leaf in jax.tree.leaves(params)) + k * tile
        size = min(power_of_two(2**19 / numbers), self.draws_per_call)

        def scores(start: int) -> tuple[slice, Floats, Floats]:
            count = min(size, len(self) - start)
            chosen = start + np.minimum(np.arange(size), count - 1)
            batch = params.each(lambda value: value[chosen])
            scored = [_score(model, batch, np.int64(count), *part, apart=apart) for part in tiles]
            first, second = (
                _join([part[:count] for part in parts])[..., places]
                for parts in zip(*scored, strict=True)
            )
            if not start:
                program, _ = signature_of(_score, (model, batch, tiles[0]), {}, (("apart", apart),))
                alone = replace(
                    rows.take(slice(tile)),
                    labels=None if apart else rows.classes[:tile],
                    unit_numbers=None,
                )
                claimed = _log_sum(first[0] + second[0]) if apart else second[0]
                self._check(program, alone, claimed[:tile])
            return (
                slice(start, start + count),
                first[:, : self.k],
                second[:, : self.k] if apart else second,
            )

        return lazy_map(scores, range(0, len(self), size))

    def _check(self, program: Signature, rows: Encoded, log_density: Floats) -> None:
        """Under the first draw, when the program is first used."""
        if program not in _checked:
            params, rows = member(self.params, 0), replace(rows, weights=None)
            claimed = _possible(log_density).sum() + log_base(self.model, rows).sum()
            require_agreement(_score, claimed, self.model, params, rows)
            _checked.add(program)

    def memberships(self, rows: Encoded) -> Floats:
        """(draws, k, rows), for a few rows."""
        return np.concatenate([scores.z for scores in self.batches(rows)])

    def by_run(self, rows: Encoded, reduce: Callable[[int, Iterator[Scores]], Any]) -> Any:
        """Apply `reduce` to each run of rows' start and batches, and join on the last axis."""
        size = _TILES[-1] * (16 if len(self) == 1 else 1)
        # Equal runs, so that a short last one does not need a program of its own.
        edges = np.linspace(0, len(rows), math.ceil(len(rows) / size) + 1).astype(int)
        # So that a unit's rows are scored together, and once.
        order = None if rows.units is None else np.argsort(rows.units.of_row, kind="stable")
        lock = threading.Lock()
        answer: list[Any] = []

        def fill(run: slice) -> None:
            own = run if order is None else order[run]
            part = reduce(run.start, self.batches(rows.take(own)))
            with lock:  # the first part to arrive shows the answer's shape
                if not answer:
                    answer.append(np.empty((*part.shape[:-1], len(rows)), part.dtype))
            answer[0][..., own] = part

        parallel_map(fill, map(slice, edges[:-1], edges[1:]))
        return answer[0]

    def by_row(self, rows: Encoded, reduce: Callable[[Iterator[Scores]], Any]) -> Any:
        return self.by_run(rows, lambda _, batches: reduce(batches))

    def mean_memberships(self, rows: Encoded) -> Floats:
        """(rows, k): each component's probability, averaged over the draws."""
        return np.asarray(self.by_row(rows, self._mean_memberships).T)

    def most_probable(self, rows: Encoded) -> Integers:
        """(rows,): the largest of `mean_memberships`, which are never all held at once."""
        return np.asarray(self.by_row(rows, lambda bs: self._mean_memberships(bs).argmax(axis=0)))

    def _mean_memberships(self, batches: Iterator[Scores]) -> Floats:
        return np.asarray(sum(scores.z.sum(axis=0) for scores in batches) / len(self))

    def log_density(self, rows: Encoded) -> Floats:
        """(rows,): the log of the density averaged over the draws."""

        def reduce(batches: Iterator[Scores]) -> Any:
            return np.logaddexp.reduce([_log_sum(scores.log_density) for scores in batches])

        return np.asarray(self.by_row(rows, reduce) - np.log(len(self)))

    def pointwise(self, rows: Encoded) -> Floats:
        """(draws, rows) of log densities."""
        return np.asarray(self.by_row(rows, lambda bs: np.concatenate([b.log_density for b in bs])))


def evenly(size: int, count: int) -> Integers:
    """At most `count` positions spread over `size`."""
    return np.linspace(0, size - 1, min(count, size)).round().astype(int)


def spaced(size: int, count: int) -> Integers:
    """`count` positions spread over `size`, with repeats if they must."""
    return ((np.arange(count) + 0.5) * size / count).astype(int)


def _join(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _possible(log_density: Floats) -> Floats:
    return np.where(log_density < IMPOSSIBLE / 10, -np.inf, log_density)


def _normalised(draws: slice, log_joint: Any, rows: Encoded) -> Scores:
    is_allowed = (rows.classes < 0) | (rows.classes == np.arange(log_joint.shape[1])[:, None])
    best = (log_joint := np.where(is_allowed, log_joint, -np.inf)).max(axis=1, keepdims=True)
    total = (odds := np.exp(log_joint - best)).sum(axis=1, keepdims=True)
    return Scores(draws, odds / total, _possible((best + np.log(total))[:, 0]))


def _log_sum(values: Floats) -> Floats:
    top = np.maximum(values.max(axis=0), IMPOSSIBLE)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(values - top).sum(axis=0)))


@compiled("apart", bundled=True)
def _score(
    model: NumericModel, draws: Params, count: Any, batches: Any, labels: Any, *, apart: bool
) -> tuple[Any, Any]:
    """Each draw's memberships and log densities, or if `apart` its `log_parts`."""
    size, k = draws.log_weights.shape
    shape = k, len(labels)

    def score_draw(draw: Array, out: tuple[Array, Array]) -> tuple[Array, Array]:
        first, second = model.log_parts(model.prepared(member(draws, draw)), batches)
        if apart:
            return with_member(out, draw, (jnp.broadcast_to(first, shape), second))
        odds, best = joint_odds(first + second, labels)
        total = odds.sum(axis=0)
        return with_member(out, draw, (odds / total, best + elementary.log(total)))

    empty = jnp.zeros((size, *shape)), jnp.zeros((size, *shape[not apart :]))
    return jax.lax.fori_loop(0, count, score_draw, empty)  # type: ignore[no-any-return]
