"""Running chains: in batches, on threads, over rows wherever they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesmix._algorithms.gibbs.loop import second_pass, sweep
from bayesmix._algorithms.gibbs.moves import Moves
from bayesmix._algorithms.init import Start, unscored
from bayesmix._algorithms.trace import Trace, joined
from bayesmix._data.encoding import Encoded
from bayesmix._engine.rows import LocalRows, Rows, Steps, for_sampling, run_steps
from bayesmix._engine.self_check import require_agreement
from bayesmix._engine.shards import Shard, ShardShape
from bayesmix._engine.source import Source
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.params import State, member, stack
from bayesmix._results.checkpoint import MOVES
from bayesmix._types import Integers

NO_MOVES = (0,) * len(MOVES)
# From sweep numbers, to which of those sweeps' draws to keep.
Keep = Callable[[Integers], Any]


class Chain(NamedTuple):
    state: State
    stream: np.uint64
    sweeps: int
    tried: Any = NO_MOVES  # of each kind, since the run began
    accepted: Any = NO_MOVES


@dataclass(frozen=True)
class ChainRunner:
    binding: Binding
    rows: Rows
    moves: Moves | None = None

    @property
    def _per_call(self) -> int:
        """A sweep of a small table is nearly all overhead, which two chains can share."""
        return 2 if self.rows.shape.is_cheap else 1

    def begin(self, start: Start, stream: np.uint64, sweeps: int = 0) -> Chain:
        """Draw the assignments that go with the start, as sweep number `sweeps` would have."""
        runner, params = replace(self, rows=start.rows, moves=None), start.params
        if start.steps:  # on a stream of their own, so that no key is used twice
            chain = runner.begin(start._replace(steps=0), ~stream)
            params = runner.advance([chain], start.steps, keep=np.isnan)[0][0].state.params
            runner = replace(runner, rows=self.rows)
        chain = Chain(unscored(self.binding, params), stream, sweeps)
        ran = runner._call(*self._stacked([chain]), sweeps, 1, assignments_only=True)
        return chain._replace(state=member(ran.state, 0))

    def advance(
        self, chains: Sequence[Chain], sweeps: int, keep: Keep = np.isfinite
    ) -> list[tuple[Chain, Trace]]:
        """Each chain `sweeps` further on, and its draws at the sweep numbers that `keep` marks."""
        # On Dask they all share each round trip, and each reading of a partition.
        size = self._per_call if isinstance(self.rows, LocalRows) else len(chains)
        batches = [chains[first : first + size] for first in range(0, len(chains), size)]
        moved = parallel_map(partial(self._advance_batch, sweeps, keep), batches)
        return [member for batch in moved for member in batch]

    def check(self, chains: Sequence[Chain], source: Source) -> None:
        """Their log-likelihoods, or for a large table this program's on the sample."""
        # Each place in a call has its own machine code. If digits are lost, the run is made again.
        batch = [
            chain
            for chain in chains[: self._per_call]
            if not self.binding.ill_conditioned(chain.state.params, chain.state.statistics.counts)
        ]
        if batch:
            shape = self.rows.shape if source.subsampled else None
            source.on_sample(partial(_check, self.binding, self.moves, shape, batch))

    def _advance_batch(
        self, sweeps: int, keep: Keep, batch: Sequence[Chain]
    ) -> list[tuple[Chain, Trace]]:
        states, streams = self._stacked(batch)
        done, end, parts = batch[0].sweeps, batch[0].sweeps + sweeps, []
        tried, accepted = np.zeros(len(MOVES), int), np.zeros((len(streams), len(MOVES)), int)
        while done < end:
            ran = self._call(states, streams, done + 1, end - done)
            numbers, (params, outcomes) = done + 1 + np.arange(ran.taken), ran.shared
            if self.moves is not None:
                tried += self.moves.due(numbers[:, None]).sum(axis=0)
                accepted += outcomes.sum(axis=0)
            parts.append(Trace(params, *ran.summed).each(itemgetter(keep(numbers))))
            states, done = ran.state, done + ran.taken
        trace = joined(parts)
        return [
            (
                Chain(member(states, n), c.stream, end, c.tried + tried, c.accepted + accepted[n]),
                trace.each(itemgetter(np.s_[:, n])),
            )
            for n, c in enumerate(batch)
        ]

    def _stacked(self, batch: Sequence[Chain]) -> tuple[State, Any]:
        """A short batch is filled with a copy, so that it needs no program of its own."""
        filled = [*batch, *batch[: -len(batch) % self._per_call]]
        return stack([chain.state for chain in filled]), np.array(
            [chain.stream for chain in filled]
        )

    def _call(
        self, states: State, streams: Any, first: int, steps: int, assignments_only: bool = False
    ) -> Steps:
        chains: dict[str, Any] = {"states": states, "streams": streams}
        shared: dict[str, Any] = {"model": self.binding.numeric, "first": np.int64(first)}
        shared |= {"weighted": self.binding.weighted}
        proposed = None
        if not (self.binding.numeric.is_conjugate or self.rows.is_whole):
            task = partial(_in_turn, partial(second_pass, **shared), self._per_call, chains)
            proposed = self.rows.reduce(task).state
        program = partial(
            sweep, moves=self.moves, assignments_only=np.bool_(assignments_only), **shared
        )
        chains |= {"proposed": proposed}
        return run_steps(self.rows, partial(_in_turn, program, self._per_call, chains), steps)


def _check(
    binding: Binding,
    moves: Moves | None,
    shape: ShardShape | None,
    batch: list[Chain],
    sample: Encoded,
) -> None:
    if shape is not None:
        rows = LocalRows.of(binding, for_sampling(binding, sample), shape)
        idle = moves and moves._replace(tries=0 * moves.tries)  # the same program, at less cost
        batch = [chain for chain, _ in ChainRunner(binding, rows, idle).advance(batch, 1)]
    for params, statistics in (chain.state for chain in batch):
        require_agreement(sweep, statistics.log_likelihood, binding.model, params, sample)


def _in_turn(
    program: Callable[..., Steps], size: int, chains: dict[str, Any], shard: Shard, **rest: Any
) -> Steps:
    """A program for `size` chains, on any number of them. More than that take only one step."""
    if len(chains["streams"]) == size:
        return program(shard, **chains, **rest)
    groups = (slice(first, first + size) for first in range(0, len(chains["streams"]), size))
    ran = [program(shard, **member(chains, own), **rest) for own in groups]
    records = jax.tree.map(
        lambda *parts: np.concatenate([part[:1] for part in parts], axis=1),
        *((own.shared, own.summed) for own in ran),
    )
    return Steps(joined([own.state for own in ran]), 1, *records)
