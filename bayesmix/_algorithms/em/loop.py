"""Many EM steps in one compiled call, with a record of each."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.em.anderson import Memory, next_start
from bayesmix._algorithms.em.step import em_step, m_step
from bayesmix._algorithms.em.stopping import LEAST_SLOWNESS, WINDOW, has_converged, is_progress
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard, is_small
from bayesmix._families.conjugate import IMPOSSIBLE
from bayesmix._model.numeric import NumericModel, log_prior
from bayesmix._model.params import Params, State, choose

_STEPS_PER_CALL = 256


def _improvement(model: NumericModel, old: State, new: Params) -> tuple[Array, Array]:
    """How much an M step raised the expected log-likelihood, and the size of that sum's terms.

    The bound touched the likelihood before the step, so this is all it takes to find it after.
    The size says how much of any change in the objective may be rounding.
    """
    params, statistics = old
    terms = [(statistics.counts, params.mixing["log_weights"], new.mixing["log_weights"])]
    for d, sums, a, b in zip(
        model.densities, statistics.sums, params.blocks, new.blocks, strict=True
    ):
        terms.append((sums, d.coefficients(a, a), d.coefficients(b, a)))
    sums, before, after = (
        jnp.concatenate([part.ravel() for part in row]) for row in zip(*terms, strict=True)
    )
    counted = (sums != 0) & (jnp.minimum(before, after) > IMPOSSIBLE)
    gain, size = jnp.where(counted, sums * jnp.stack([after - before, after]), 0.0)
    return gain.sum(), jnp.abs(size).sum()


class Record(NamedTuple):
    """Of a step's parameters."""

    log_prior: Any
    gain: Any
    magnitude: Any
    to_beat: Any  # -inf for a plain step


@compiled("hard", compile_fast=is_small)
def iterate(
    shard: Shard,
    *,
    model: NumericModel,
    state: State,
    memory: Memory,
    e_step_only: Any,
    may_leap: Any,
    recent: Any,
    prior_weight: Any,
    tol: Any,
    steps: Any,
    hard: bool,
) -> Steps:
    """Until `steps` or the stopping rule. `e_step_only` spares a first E step its own program.

    Keeps a `Record` of each step, and sums (log-likelihood, classified log-likelihood).
    """

    def step(carried: tuple[Steps, Array, Array]) -> tuple[Steps, Array, Array]:
        (latest, taken, shared, summed, memory), recent, _ = carried
        # Once the gains are small, two plain steps show how much is left.
        is_checking = (recent[-1] - memory.to_beat < tol) | (recent[-1] - recent[-2] < tol)
        leaps = may_leap & ~(is_checking & (memory.plain_steps < WINDOW - 1))
        memory, rows = next_start(model, memory, latest, recent[-1], leaps)
        old, to_beat = memory.kept, memory.to_beat

        def maximize(model: NumericModel, state: State) -> Params:
            best = m_step(model, rows, state.params, prior_weight)
            return choose(e_step_only, state.params, best)

        params, statistics = new = em_step(model, old, shard, maximize, hard)

        gain, magnitude = _improvement(model, old, params)
        prior = jnp.where(prior_weight > 0, log_prior(model, params), 0.0)
        objective = prior + (statistics.classified if hard else statistics.log_likelihood)
        shared = shared.at[taken].set(jnp.stack(Record(prior, gain, magnitude, to_beat)))
        summed = summed.at[taken].set(jnp.stack([statistics.log_likelihood, statistics.classified]))

        is_leap = to_beat > -jnp.inf
        objective = jnp.where(is_leap & ~is_progress(objective, to_beat), to_beat, objective)
        recent = jnp.append(jnp.where(is_leap, jnp.nan, recent[1:]), objective)
        slowness = jnp.maximum(memory.reach.proven, LEAST_SLOWNESS)
        stop = has_converged(recent, tol, magnitude, slowness) | ~jnp.isfinite(objective)
        return Steps(new, taken + 1, shared, summed, memory), recent, stop

    def unfinished(carried: tuple[Steps, Array, Array]) -> Array:
        return jnp.asarray((carried[0].taken < jnp.minimum(steps, _STEPS_PER_CALL)) & ~carried[2])

    records = jnp.zeros((_STEPS_PER_CALL, len(Record._fields))), jnp.zeros((_STEPS_PER_CALL, 2))
    start = Steps(state, 0, *records, memory)
    return jax.lax.while_loop(unfinished, step, (start, recent, jnp.array(False)))[0]
