"""The blocked Gibbs sampler's compiled loop, and running chains with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.trace import Trace, joined
from bayesmix._engine.compiler import compiled
from bayesmix._engine.data_pass import Totals, data_pass, no_totals, one_draw, repeated_draws
from bayesmix._engine.rows import Rows, Steps, run_steps
from bayesmix._engine.shards import Shard, is_small
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import Kernel
from bayesmix._model.params import Params
from bayesmix._numerics import random
from bayesmix._types import Integers

_CHEAP_ROW = 200  # nanoseconds
_MOST_RECORDED = 2**17  # numbers in one call's record of parameters


def draw_parameters(key: Array, kernel: Kernel, params: Params, totals: Totals) -> Params:
    """Weights and components, given the assignments that `totals` sums up."""
    order_key, weights_key, *keys = jax.random.split(key, 2 + len(kernel.updates))
    order = kernel.mixing.reorder(order_key, totals.counts, params.mixing)
    counts, statistics = totals.counts, totals.statistics
    if order is not None:
        params = params.per_component(lambda value: value[order])
        counts, statistics = counts[order], tuple(sums[order] for sums in statistics)
    parts = zip(keys, kernel.densities, kernel.updates, statistics, params.blocks, strict=True)
    return Params(
        kernel.mixing.draw(weights_key, counts, params.mixing),
        tuple(update.draw(k, d.summarize(sums, own), own) for k, d, update, sums, own in parts),
    )


@compiled("weighted", hurried=is_small)
def sweep(
    shard: Shard,
    *,
    kernel: Kernel,
    lanes: tuple[Params, Totals, Any],
    fresh: Any,
    first: Any,
    steps: Any,
    weighted: bool,
) -> Steps:
    """Parameters, then assignments, `steps` times. If `fresh`, keep the first parameters.

    `lanes` stacks the parameters, totals and random streams of chains that run side by side. Keys
    depend on the stream, the sweep's number and the shard alone. So the draws are the same however
    the sweeps are divided into calls, and a task that is run again repeats itself.
    Records the parameters, and sums the log-likelihood and the counts, as (step, lane, ...).
    """
    size = min(max(_MOST_RECORDED // sum(leaf.size for leaf in jax.tree.leaves(lanes[0])), 1), 512)
    allocate = repeated_draws if weighted else one_draw

    def one_sweep(
        taken: Array, old: Params, totals: Totals, stream: Array
    ) -> tuple[Params, Totals]:
        parameter_key, row_key = jax.random.split(
            jax.random.fold_in(random.as_key(stream), first + taken)
        )
        drawn = draw_parameters(parameter_key, kernel, old, totals)
        new = jax.tree.map(lambda a, b: jnp.where(fresh & (taken == 0), a, b), old, drawn)
        return new, data_pass(kernel.densities, new, shard, allocate, row_key)

    def entries(params: Params, totals: Totals) -> list[Any]:
        return [params, (totals.log_likelihood, totals.counts)]

    def step(_: Array, state: Steps) -> Steps:
        params, totals, taken, *records = state
        params, totals = jax.vmap(partial(one_sweep, taken))(params, totals, lanes[2])
        records = jax.tree.map(
            lambda r, entry: r.at[taken].set(entry), records, entries(params, totals)
        )
        return Steps(params, totals, taken + 1, *records)

    records = jax.tree.map(lambda e: jnp.zeros((size, *e.shape), e.dtype), entries(*lanes[:2]))
    start = Steps(*lanes[:2], 0, *records)
    return jax.lax.fori_loop(0, jnp.minimum(steps, size), step, start)  # type: ignore[no-any-return]


class Chain(NamedTuple):
    params: Params
    totals: Totals
    stream: np.uint64
    sweeps: int


@dataclass(frozen=True)
class Sweeper:
    """Runs chains over some rows."""

    binding: Binding
    rows: Rows

    @property
    def _width(self) -> int:
        """A sweep of a small table is nearly all overhead, which two chains can share."""
        shape = self.rows.shape
        return 2 if shape.is_small and shape.row_cost <= _CHEAP_ROW else 1

    def _call(self, lanes: Any, first: int, steps: int, fresh: bool = False) -> Steps:
        program = partial(
            sweep,
            kernel=self.binding.kernel,
            lanes=lanes,
            fresh=np.bool_(fresh),
            first=np.int64(first),
            weighted=self.binding.weighted,
        )
        return run_steps(self.rows, program, steps)

    def _stacked(self, team: Sequence[Chain]) -> Any:
        padded = [chain[:3] for chain in [*team, *team][: self._width]]
        return jax.tree.map(lambda *values: np.array(values), *padded)

    def begin(self, params: Params, stream: np.uint64, sweeps: int = 0) -> Chain:
        """Draw the assignments that go with `params`, as sweep number `sweeps` would have."""
        chain = Chain(
            params, no_totals(self.binding.kernel.densities, self.binding.slots), stream, sweeps
        )
        ran = self._call(self._stacked([chain]), sweeps, 1, fresh=True)
        return chain._replace(totals=_lane(ran.totals, 0))

    def advance(
        self, chains: Sequence[Chain], sweeps: int, keep: Callable[[Integers], Any] = np.isfinite
    ) -> list[tuple[Chain, Trace]]:
        """Each chain `sweeps` further on, and its draws at the sweep numbers that `keep` marks."""
        teams = [
            chains[first : first + self._width] for first in range(0, len(chains), self._width)
        ]
        moved = parallel_map(partial(self._advance_team, sweeps, keep), teams)
        return [member for team in moved for member in team]

    def _advance_team(
        self, sweeps: int, keep: Callable[[Integers], Any], team: Sequence[Chain]
    ) -> list[tuple[Chain, Trace]]:
        params, totals, streams = self._stacked(team)
        done, end, parts = team[0].sweeps, team[0].sweeps + sweeps, []
        while done < end:
            ran = self._call((params, totals, streams), done + 1, end - done)
            kept = keep(done + 1 + np.arange(ran.taken))
            parts.append(Trace(ran.shared, *ran.summed).each(itemgetter(kept)))
            params, totals, done = ran.params, ran.totals, done + ran.taken
        trace = joined(parts)
        return [
            (
                Chain(_lane(params, n), _lane(totals, n), chain.stream, end),
                trace.each(itemgetter(np.s_[:, n])),
            )
            for n, chain in enumerate(team)
        ]


def _lane(stacked: Any, number: int) -> Any:
    return jax.tree.map(itemgetter(number), stacked)
