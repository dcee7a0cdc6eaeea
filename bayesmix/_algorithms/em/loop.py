"""EM's compiled loop, and its stopping rule."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._engine.compiler import compiled
from bayesmix._engine.data_pass import Totals, data_pass, most_probable, responsibilities
from bayesmix._engine.rows import Steps
from bayesmix._engine.shards import Shard, is_small
from bayesmix._families.conjugate import IMPOSSIBLE
from bayesmix._model.numeric import Kernel
from bayesmix._model.params import Params

STEPS_PER_CALL = 256
# The stopping rule looks at this many objectives.
WINDOW = 5


def has_settled(recent: Any, tol: Any, magnitude: Any) -> Any:
    """Whether all that is left to gain is under `tol`, three iterations running.

    Near an optimum the gains g shrink by a ratio r, and the rest sum to g / (1 - r) (Aitken). A
    small gain alone proves nothing, since r may be 0.9999. This takes NumPy or JAX arrays.
    """
    gains = recent[1:] - recent[:-1]
    last, now = gains[:-1], gains[1:]
    rounding = now <= 1e-15 * magnitude
    return (tol > 0) & (rounding | ((now < last) & (now * last < tol * (last - now)))).all()


def maximize(kernel: Kernel, params: Params, totals: Totals, strength: Array) -> Params:
    """The M step. A parameter that neither rows nor prior determine stays where it is."""
    parts = zip(kernel.densities, kernel.updates, totals.statistics, params.blocks, strict=True)
    best = Params(
        kernel.mixing.mode(totals.counts, params.mixing, strength),
        tuple(u.mode(d.summarize(s, own), own, kernel.active, strength) for d, u, s, own in parts),
    )
    return jax.tree.map(lambda new, old: jnp.where(jnp.isnan(new), old, new), best, params)  # type: ignore[no-any-return]


def log_prior(kernel: Kernel, params: Params) -> Array:
    parts = zip(kernel.updates, params.blocks, strict=True)
    blocks = [update.log_prior(own, kernel.active) for update, own in parts]
    return sum(blocks, kernel.mixing.log_prior(params.mixing))


def improvement(kernel: Kernel, totals: Totals, old: Params, new: Params) -> tuple[Array, Array]:
    """How much an M step raised the expected log-likelihood, and the size of that sum's terms.

    The bound touched the likelihood before the step, so this is all it takes to find it after.
    The size says how much of any change in the objective may be rounding.
    """
    terms = [(totals.counts, old.mixing["log_weights"], new.mixing["log_weights"])]
    for d, sums, a, b in zip(
        kernel.densities, totals.statistics, old.blocks, new.blocks, strict=True
    ):
        terms.append((sums, d.coefficients(a, a), d.coefficients(b, a)))
    sums, before, after = (
        jnp.concatenate([part.ravel() for part in row]) for row in zip(*terms, strict=True)
    )
    counted = (sums != 0) & (jnp.minimum(before, after) > IMPOSSIBLE)
    gain, size = jnp.where(counted, sums * jnp.stack([after - before, after]), 0.0)
    return gain.sum(), jnp.abs(size).sum()


@compiled("hard", hurried=is_small)
def iterate(
    shard: Shard,
    *,
    kernel: Kernel,
    params: Params,
    totals: Totals,
    fresh: Any,
    recent: Any,
    strength: Any,
    tol: Any,
    steps: Any,
    hard: bool,
) -> Steps:
    """M step, then E step, until `steps` or the stopping rule. If `fresh`, skip the first M step.

    Records (log prior, gain, magnitude), and sums (log-likelihood, classified log-likelihood).
    """

    def step(state: tuple[Steps, Array, Array]) -> tuple[Steps, Array, Array]:
        (old, totals, taken, shared, summed), recent, _ = state
        best = maximize(kernel, old, totals, strength)
        new = jax.tree.map(lambda a, b: jnp.where(fresh & (taken == 0), a, b), old, best)
        gain, magnitude = improvement(kernel, totals, old, new)
        totals = data_pass(
            kernel.densities, new, shard, most_probable if hard else responsibilities
        )

        prior = jnp.where(strength > 0, log_prior(kernel, new), 0.0)
        objective = prior + (totals.classified if hard else totals.log_likelihood)
        recent = jnp.append(recent[1:], objective)
        shared = shared.at[taken].set(jnp.stack([prior, gain, magnitude]))
        summed = summed.at[taken].set(jnp.stack([totals.log_likelihood, totals.classified]))
        stop = has_settled(recent, tol, magnitude) | ~jnp.isfinite(objective)
        return Steps(new, totals, taken + 1, shared, summed), recent, stop

    def unfinished(state: tuple[Steps, Array, Array]) -> Array:
        return (state[0].taken < jnp.minimum(steps, STEPS_PER_CALL)) & ~state[2]  # type: ignore[no-any-return]

    start = Steps(params, totals, 0, jnp.zeros((STEPS_PER_CALL, 3)), jnp.zeros((STEPS_PER_CALL, 2)))
    return jax.lax.while_loop(unfinished, step, (start, recent, jnp.array(False)))[0]
