"""Plain EM towards the posterior's mode, for many rough fits.

It has no acceleration and keeps no history, so it compiles in a third of the time of `loop.py`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesmix._algorithms.em.step import e_step, m_step
from bayesmix._algorithms.init import Start, unscored
from bayesmix._engine.compiler import compiled
from bayesmix._engine.rows import Rows, Steps, run_steps
from bayesmix._engine.shards import Shard
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import State, choose

_TOL = 0.02  # a step's gain in log-likelihood, set by hand: BIC is then good to a few units


class Rough(NamedTuple):
    state: State
    has_settled: bool = False

    @property
    def log_likelihood(self) -> float:
        return float(self.state.statistics.log_likelihood)


def begun(binding: Binding, start: Start) -> Rough:
    """Fitted to the start's own rows."""
    blank = Rough(unscored(binding, start.params))
    scored = _call(binding.numeric, start.rows, blank, 1, e_step_only=True)[0]
    return continued(binding.numeric, start.rows, Rough(scored.state), start.steps)._replace(
        has_settled=False
    )


def continued(model: NumericModel, rows: Rows, run: Rough, most_steps: int) -> Rough:
    while most_steps > 0 and not run.has_settled:
        run, taken = _call(model, rows, run, most_steps)
        most_steps -= taken
    return run


def _call(
    model: NumericModel, rows: Rows, run: Rough, steps: int, e_step_only: bool = False
) -> tuple[Rough, int]:
    program = partial(_iterate, model=model, state=run.state, e_step_only=np.bool_(e_step_only))
    outcome = run_steps(rows, program, steps)
    new = Rough(outcome.state)
    gain = outcome.rest if rows.is_whole else new.log_likelihood - run.log_likelihood
    return new._replace(has_settled=not abs(gain) > _TOL), outcome.taken


@compiled(bundled=True)
def _iterate(
    shard: Shard, *, model: NumericModel, state: State, e_step_only: Any, steps: Any
) -> Steps:
    """The outcome's `rest` is the gain of the last step."""

    def step(loop: tuple[State, Any, Any]) -> tuple[State, Any, Any]:
        old, taken, _ = loop
        one = jnp.ones(())
        best = m_step(model, model.summaries(old), old.params, prior_weight=one, step_size=one)
        params = choose(e_step_only, old.params, best)
        new = State(params, e_step(model, params, shard))
        return new, taken + 1, new.statistics.log_likelihood - old.statistics.log_likelihood

    state, taken, gain = jax.lax.while_loop(
        lambda loop: (loop[1] < steps) & (abs(loop[2]) > _TOL), step, (state, 0, jnp.inf)
    )
    return Steps(state, taken, (), (), gain)
