"""Many EM steps, from each of several starts, in one compiled call."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._algorithms.em.anderson import Memory, next_start
from bayesmix._algorithms.em.standing import Rules, Standing, Step, has_stopped, judged
from bayesmix._algorithms.em.step import em_step, m_step
from bayesmix._algorithms.em.stopping import LEAST_SLOWNESS, WINDOW
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard, for_start
from bayesmix._families.conjugate import IMPOSSIBLE
from bayesmix._model.numeric import NumericModel, log_prior
from bayesmix._model.params import Params, State, choose, member

_STEPS_PER_CALL = 256


class Underway(NamedTuple):
    """Where the passes are, which after a leap may be worse than where they have been."""

    state: State
    memory: Memory
    standing: Standing


class Ran(NamedTuple):
    underway: Underway
    taken: Any
    history: Any  # (steps, 3)
    latest: Step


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


def _step(
    model: NumericModel, shard: Shard, rules: Rules, e_step_only: Any, hard: bool, ran: Ran
) -> Ran:
    latest, memory, standing = ran.underway
    # Once the gains are small, two plain steps show how much is left.
    is_checking = standing.objective - jnp.fmax(memory.to_beat, standing.earlier[-1]) < rules.tol
    leaps = rules.may_leap & ~(is_checking & (memory.plain_steps < WINDOW - 1))
    memory, rows = next_start(model, memory, latest, standing.objective, leaps)

    def maximize(model: NumericModel, state: State) -> Params:
        best = m_step(model, rows, state.params, rules.prior_weight)
        return choose(e_step_only, state.params, best)

    new = em_step(model, memory.kept, shard, maximize, hard)
    step = Step(
        jax.lax.cond(rules.prior_weight > 0, partial(log_prior, model), lambda _: 0.0, new.params),
        *_improvement(model, memory.kept, new.params),
        memory.to_beat,
        jnp.maximum(memory.reach.proven, LEAST_SLOWNESS),
    )
    standing = judged(jnp, standing, step, new.statistics, rules.tol, hard)
    history = ran.history.at[ran.taken].set(jnp.stack(standing.history))
    return Ran(Underway(new, memory, standing), ran.taken + 1, history, step)


@compiled("hard")
def iterate(
    shard: Shard,
    *,
    model: NumericModel,
    underway: Underway,
    rules: Rules,
    allowances: Any,
    e_step_only: Any,
    steps: Any,
    hard: bool,
) -> Steps:
    """Each of the stacked starts in turn, until it stops, or has taken its allowance or `steps`.

    `e_step_only` spares a first E step its own program. The outcome's `memory` is a stacked `Ran`.
    """

    def run(number: Array, ran: Ran) -> Ran:
        most = jnp.minimum(jnp.minimum(allowances[number], steps), _STEPS_PER_CALL)
        own = jax.lax.while_loop(
            lambda own: (own.taken < most) & ~has_stopped(own.underway.standing, rules.may_stop),
            partial(_step, model, for_start(shard, number), rules, e_step_only, hard),
            member(ran, number),
        )
        updated: Ran = jax.tree.map(
            lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, number, 0), ran, own
        )
        return updated

    count = len(allowances)
    latest = Step(*jnp.zeros((len(Step._fields), count)))
    ran = Ran(underway, jnp.zeros(count, int), jnp.zeros((count, _STEPS_PER_CALL, 3)), latest)
    wanted = jnp.argsort(allowances <= 0)
    ran = jax.lax.fori_loop(0, jnp.sum(allowances > 0), lambda n, ran: run(wanted[n], ran), ran)
    rest = ran._replace(underway=ran.underway._replace(state=None))
    return Steps(ran.underway.state, ran.taken.max(), (), (), rest)
