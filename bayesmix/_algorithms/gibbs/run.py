"""Running the chains in rounds, and keeping their draws."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.gibbs.chains import NO_MOVES, Chain, ChainRunner
from bayesmix._algorithms.trace import Trace, joined
from bayesmix._types import Flags, Integers

# All chains stop in step about this often. Ctrl-C keeps everything up to the last such stop.
_SECONDS_PER_ROUND = 0.25
_WARMUP_DRAWS_KEPT = 100  # for Ctrl-C to hand back


class Lengths(NamedTuple):
    draws: int = 1000
    warmup: int = 1000
    thin: int = 1

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


@dataclass(frozen=True)
class Run:
    """The chains, some way into their `lengths`."""

    chains: list[Chain]
    rounds: tuple[Sequence[Trace], ...]  # each with a trace for each chain
    lengths: Lengths
    sweeps: int

    @property
    def complete(self) -> bool:
        return self.sweeps == self.lengths.sweeps

    @property
    def in_warmup(self) -> bool:
        return self.sweeps < self.lengths.warmup + self.lengths.thin

    @property
    def traces(self) -> list[Trace]:
        return [joined(parts) for parts in zip(*self.rounds, strict=True)]

    def stretched(self, thin: int) -> "Run":
        """A complete run as the start of a longer one, with as many of its draws as suit that."""
        draws, warmup, earlier_thin = self.lengths
        count = draws * earlier_thin // thin
        kept = np.arange(1, count + 1) * draws // count - 1
        traces = [trace.each(itemgetter(kept)) for trace in self.traces]
        return Run(self.chains, (traces,), Lengths(draws, warmup, thin), warmup + count * thin)


def new_run(chains: Sequence[Chain], lengths: Lengths) -> Run:
    return Run(
        [chain._replace(tried=NO_MOVES, accepted=NO_MOVES) for chain in chains], (), lengths, 0
    )


def in_rounds(runner: ChainRunner, run: Run) -> Iterator[Run]:
    """The run after each round, until it is complete."""
    lengths, origin = run.lengths, run.chains[0].sweeps - run.sweeps
    first_kept = lengths.warmup + lengths.thin

    def keep(last: int, numbers: Integers) -> Flags:
        """Until the first real draw, the latest sweeps, so as to have something to hand back."""
        if last < first_kept:
            return numbers - origin > last - _WARMUP_DRAWS_KEPT
        return np.asarray((numbers - origin - first_kept) % lengths.thin == 0)

    sweeps = 16 if runner.rows.most_steps > 100 else 1
    while not run.complete:
        end = first_kept - 1 if run.sweeps < first_kept - 1 else lengths.sweeps
        sweeps, started = min(sweeps, end - run.sweeps), time.perf_counter()
        last = run.sweeps + sweeps
        chains, traces = zip(*runner.advance(run.chains, sweeps, partial(keep, last)), strict=True)
        run = Run(
            list(chains), (traces,) if run.in_warmup else (*run.rounds, traces), lengths, last
        )
        pace = _SECONDS_PER_ROUND / (time.perf_counter() - started)
        sweeps = math.ceil(sweeps * min(pace, 16))
        yield run
