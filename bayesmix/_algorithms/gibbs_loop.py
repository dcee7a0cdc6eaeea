"""The blocked Gibbs sampler's compiled loop, and a chain that runs it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._engine.compiler import compiled
from bayesmix._engine.data_pass import Totals, data_pass, no_totals, one_draw, repeated_draws
from bayesmix._engine.rows import Rows, Steps, run_steps
from bayesmix._engine.shards import Shard, is_small
from bayesmix._model import random
from bayesmix._model.binding import Binding
from bayesmix._model.kernel import Kernel, Params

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
    params: Params,
    totals: Totals,
    fresh: Any,
    stream: Any,
    first: Any,
    steps: Any,
    weighted: bool,
) -> Steps:
    """Parameters, then assignments, `steps` times. If `fresh`, keep the first parameters.

    Keys depend on the stream, the sweep's number and the shard alone. So the draws are the same
    however the sweeps are divided into calls, and a task that is run again repeats itself.
    Records the parameters, and sums the log-likelihood and the counts.
    """
    size = min(max(_MOST_RECORDED // sum(leaf.size for leaf in jax.tree.leaves(params)), 1), 256)
    allocate = repeated_draws if weighted else one_draw

    def step(_: Array, state: Steps) -> Steps:
        old, totals, taken, *records = state
        key = jax.random.fold_in(random.as_key(stream), first + taken)
        parameter_key, row_key = jax.random.split(key)
        drawn = draw_parameters(parameter_key, kernel, old, totals)
        new = jax.tree.map(lambda a, b: jnp.where(fresh & (taken == 0), a, b), old, drawn)
        totals = data_pass(kernel.densities, new, shard, allocate, row_key)
        entries = [new, (totals.log_likelihood, totals.counts)]
        records = jax.tree.map(lambda record, entry: record.at[taken].set(entry), records, entries)
        return Steps(new, totals, taken + 1, *records)

    entries = [params, (totals.log_likelihood, totals.counts)]
    records = jax.tree.map(lambda entry: jnp.zeros((size, *entry.shape), entry.dtype), entries)
    start = Steps(params, totals, 0, *records)
    return jax.lax.fori_loop(0, jnp.minimum(steps, size), step, start)  # type: ignore[no-any-return]


class Trace(NamedTuple):
    """Draws, each with the log-likelihood and the component sizes that go with it."""

    params: Params
    log_likelihood: Any
    counts: Any

    def each(self, change: Any) -> "Trace":
        changed: Trace = jax.tree.map(change, self)
        return changed


def joined(traces: list[Trace], join: Any = np.concatenate) -> Trace:
    whole: Trace = jax.tree.map(lambda *parts: join(parts), *traces)
    return whole


@dataclass(frozen=True)
class Chain:
    binding: Binding
    stream: np.uint64
    params: Params
    totals: Totals
    sweeps: int

    @staticmethod
    def begin(
        binding: Binding, rows: Rows, params: Params, stream: np.uint64, sweeps: int = 0
    ) -> "Chain":
        """Draw the assignments that go with `params`, as sweep number `sweeps` would have."""
        blank = no_totals(binding.kernel.densities, binding.slots)
        ran = Chain(binding, stream, params, blank, sweeps - 1)._run(rows, 1, fresh=True)
        return Chain(binding, stream, params, ran.totals, sweeps)

    def _run(self, rows: Rows, steps: int, fresh: bool = False) -> Steps:
        program = partial(
            sweep,
            kernel=self.binding.kernel,
            params=self.params,
            totals=self.totals,
            fresh=np.bool_(fresh),
            stream=self.stream,
            first=np.int64(self.sweeps + 1),
            weighted=self.binding.weighted,
        )
        return run_steps(rows, program, steps)

    def stretches(self, rows: Rows, sweeps: int) -> Iterator[tuple["Chain", Trace]]:
        """The chain and its new draws after each call, until it has gone `sweeps` further."""
        chain, end = self, self.sweeps + sweeps
        while chain.sweeps < end:
            ran = chain._run(rows, end - chain.sweeps)
            chain = Chain(
                self.binding, self.stream, ran.params, ran.totals, chain.sweeps + ran.taken
            )
            yield chain, Trace(ran.shared, *ran.summed)

    def advance(self, rows: Rows, sweeps: int) -> tuple["Chain", Any]:
        """The chain `sweeps` further on, and the log-likelihoods along the way."""
        chain, seen = self, []
        for chain, trace in self.stretches(rows, sweeps):  # noqa: B007
            seen.append(trace.log_likelihood)
        return chain, np.concatenate(seen)
