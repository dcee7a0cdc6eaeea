"""A library of proposals, one for each of some draws of the parameters."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._engine.compiler import compiled
from bayesmix._engine.data_pass import data_pass, drawing
from bayesmix._engine.proposals import Proposal, log_ratio_at, proposal_from
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.shards import Shard, power_of_two
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, Statistics, member, stack
from bayesmix._model.weights.mixing import sorted_by
from bayesmix._types import Floats

T = TypeVar("T")

_BATCH = 32  # proposals built in a call, set by hand
_MOST_NUMBERS = 2**21  # in a library, which is 16 MB


def library_size(binding: Binding, most: int) -> int:
    return max(min(power_of_two(_MOST_NUMBERS / binding.n_proposed), most), _BATCH)


def is_wide(binding: Binding) -> bool:
    """Whether even the smallest library would be a burden on memory."""
    return binding.n_proposed * _BATCH > 4 * _MOST_NUMBERS


def library_of(binding: Binding, rows: LocalRows, draws: Params, seed: int) -> Proposal:
    """Each proposal is built on assignments that are drawn given one of the `draws`."""
    size = len(draws)
    streams = np.random.default_rng([seed, 7]).integers(2**63, size=size, dtype=np.uint64)

    def build(batch: tuple[Params, Any]) -> Proposal:
        parts = [
            _assign(shard, binding.numeric, *batch, weighted=binding.weighted)
            for shard in rows.shards
        ]
        statistics = jax.tree.map(lambda *sums: sum(sums), *parts)
        return _proposals(binding.numeric, State(batch[0], statistics), binding.initial)[0]

    return in_batches(build, (draws, streams))


def log_masses(binding: Binding, states: Sequence[State]) -> Floats:
    """Chib's identity with one clustering z: log p(x | θ) p(θ) / q(θ | z), for draws of (θ, z).

    Its mean is the log of the mass of their mode, less the information that z holds about θ.
    """
    return in_batches(lambda s: _proposals(binding.numeric, s, binding.initial)[1], stack(states))


def in_batches(task: Callable[[Any], T], stacked: Any, size: int = _BATCH) -> T:
    """Apply a task for `size` members to any number of them, so that it compiles once."""
    count = len(jax.tree.leaves(stacked)[0])
    padded = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    first = task(member(stacked, padded[0]))
    rest = parallel_map(lambda batch: task(member(stacked, batch)), padded[1:])
    joined: T = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], first, *rest)
    return joined


@compiled("weighted")
def _assign(
    shard: Shard, model: NumericModel, draws: Params, streams: Any, weighted: bool
) -> Statistics:
    def assign(own: tuple[Params, Array]) -> Statistics:
        return data_pass(model, own[0], shard, drawing(weighted), own[1])

    statistics: Statistics = jax.lax.map(assign, (draws, streams))
    return statistics


@compiled()
def _proposals(model: NumericModel, states: State, initial: Params) -> tuple[Proposal, Floats]:
    def build(state: State) -> tuple[Proposal, Array]:
        # Large clusters come first, since they are the surest of their components.
        order = sorted_by(-state.statistics.counts, ~model.weights.pinned)
        proposal = proposal_from(model, model.summaries(model.reordered(state, order)), initial)
        log_ratio = log_ratio_at(model, proposal, state.params, order)
        # A proposal that misses θ would make the mass seem more than the likelihood allows.
        return proposal, state.statistics.log_likelihood - jnp.fmax(log_ratio, 0.0)

    built: tuple[Proposal, Floats] = jax.lax.map(build, states)
    return built
