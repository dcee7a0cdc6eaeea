"""Many EM steps, for each of several runs, in one compiled call."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from bayesmix._algorithms.em.anderson import Memory, next_start
from bayesmix._algorithms.em.progress import Progress, Rules, Step, after_step, has_stopped
from bayesmix._algorithms.em.step import e_step, m_step
from bayesmix._algorithms.em.stopping import LEAST_INVERSE_GAP, WINDOW
from bayesmix._contract.term import IMPOSSIBLE, Conjugate
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard, for_start
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, choose, member, with_member

_STEPS_PER_CALL = 256  # the length of a call's record of objectives


class Iterate(NamedTuple):
    """A run after its latest pass, which may be worse than an earlier one."""

    state: State
    memory: Memory
    progress: Progress


class _Loop(NamedTuple):
    current: Iterate
    taken: Any
    history: Any  # (steps, 3)
    latest: Step


def _increase_in_q(model: NumericModel, old: State, new: Params) -> tuple[Array, Array]:
    """How much an M step raised Q, the expected log-likelihood, and the size of that sum's terms.

    EM's lower bound equals the log-likelihood before the step, and rises by this much.
    The size says how much of any change in the objective may be rounding.
    """
    terms = [
        (sums, term.coefficients(a, a), term.coefficients(b, a))
        for term, sums, a, b in model.each(old.statistics.sums, *map(model.own, (old.params, new)))
        if isinstance(term, Conjugate)
    ]
    sums, before, after = (ravel_pytree(own)[0] for own in zip(*terms, strict=True))
    counted = (sums != 0) & (jnp.minimum(before, after) > IMPOSSIBLE)
    increase, size = jnp.where(counted, sums * jnp.stack([after - before, after]), 0.0)
    return increase.sum() if model.is_conjugate else jnp.array(jnp.nan), jnp.abs(size).sum()


def _step(
    model: NumericModel, shard: Shard, rules: Rules, e_step_only: Any, hard: bool, loop: _Loop
) -> _Loop:
    """M then E, so that the statistics, and the log-likelihood in them, go with the parameters."""
    state, memory, progress = loop.current
    # Once the gains are small, two plain steps show how much is left.
    is_checking = progress.objective - jnp.fmax(memory.threshold, progress.earlier[-1]) < rules.tol
    may_extrapolate = rules.may_extrapolate & ~(is_checking & (memory.plain_steps < WINDOW - 1))
    memory, summaries = next_start(model, memory, state, progress, may_extrapolate)

    old = memory.kept.params
    params = m_step(model, summaries, old, rules.prior_weight, progress.step_size)
    params = choose(e_step_only, old, params)
    state = State(params, e_step(model, params, shard, hard))

    step = Step(
        jax.lax.cond(rules.prior_weight > 0, model.log_prior, lambda _: 0.0, params),
        *_increase_in_q(model, memory.kept, params),
        memory.threshold,
        jnp.maximum(memory.trust.longest, LEAST_INVERSE_GAP),
    )
    progress = after_step(jnp, progress, step, state.statistics, rules.tol, hard)
    history = with_member(loop.history, loop.taken, jnp.stack(progress.history))
    return _Loop(Iterate(state, memory, progress), loop.taken + 1, history, step)


@compiled("hard", bundled=True)
def iterate(
    shard: Shard,
    *,
    model: NumericModel,
    current: Iterate,
    rules: Rules,
    allowances: Any,
    e_step_only: Any,
    steps: Any,
    hard: bool,
) -> Steps:
    """Each of the stacked runs in turn, until it stops, or has taken its allowance or `steps`.

    `e_step_only` skips the M step, so that a first pass needs no other program. The outcome's
    `rest` is a stacked `_Loop`.
    """

    def run(number: Array, loops: _Loop) -> _Loop:
        most = jnp.minimum(jnp.minimum(allowances[number], steps), _STEPS_PER_CALL)
        own = jax.lax.while_loop(
            lambda own: (own.taken < most) & ~has_stopped(own.current.progress, rules.may_stop),
            partial(_step, model, for_start(shard, number), rules, e_step_only, hard),
            member(loops, number),
        )
        return with_member(loops, number, own)

    count = len(allowances)
    latest = Step(*jnp.zeros((len(Step._fields), count)))
    loops = _Loop(current, jnp.zeros(count, int), jnp.zeros((count, _STEPS_PER_CALL, 3)), latest)
    wanted = jnp.argsort(allowances <= 0)
    loops = jax.lax.fori_loop(0, jnp.sum(allowances > 0), lambda n, x: run(wanted[n], x), loops)
    rest = loops._replace(current=loops.current._replace(state=None))
    return Steps(loops.current.state, loops.taken.max(), (), (), rest)
