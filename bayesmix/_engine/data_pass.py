"""One pass over a shard: rows to components, and components' rows to statistics.

EM, hard EM and Gibbs differ here only in their `Allocate` rule.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._engine.shards import Shard
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, Statistics, member
from bayesmix._numerics import elementary, random

# From a key, (k, rows) odds whose largest is 1, and row weights, to the memberships z.
Allocate = Callable[[Any, Array, Array], Array]


def responsibilities(key: None, odds: Array, weights: Array) -> Array:
    return odds * (weights / elementary.total(odds))


def most_probable(key: None, odds: Array, weights: Array) -> Array:
    return _one_hot(odds.argmax(axis=0), len(odds)) * weights


def one_draw(key: Array, odds: Array, weights: Array) -> Array:
    return _one_hot(random.categorical(key, odds), len(odds)) * weights


def repeated_draws(key: Array, odds: Array, weights: Array) -> Array:
    """A component for each repeat of each row."""
    p = (odds / odds.sum(axis=0)).T
    return jnp.transpose(jax.random.multinomial(random.as_jax_key(key), weights, p))


def drawing(weighted: bool) -> Allocate:
    return repeated_draws if weighted else one_draw


def _one_hot(components: Array, k: int) -> Array:
    return jnp.asarray(components == np.arange(k)[:, None])


def joint_odds(log_joint: Array, labels: Array) -> tuple[Array, Array]:
    """p(row, component) as (k, rows) odds against the best component, and the best one's log."""
    log_joint = jnp.where((labels < 0) | _one_hot(labels, len(log_joint)), log_joint, -jnp.inf)
    best = log_joint.max(axis=0)
    return jnp.exp(log_joint - best), best


def data_pass(
    model: NumericModel,
    params: Params,
    shard: Shard,
    allocate: Allocate,
    key: Any = None,
    at: Params | None = None,
) -> Statistics:
    """The rows are allocated under `params`, and their statistics are taken `at` the same."""
    prepared = model.prepared(params)
    collected = prepared if at is None else model.prepared(at)

    def keys(block: Array) -> Any:
        if key is None:
            return None, None
        return random.split(random.fold_in(random.fold_in(key, shard.serial), block))

    def add_block(block: Array, totals: Statistics) -> Statistics:
        batches, weights, labels = member(shard[:3], block)
        odds, best = joint_odds(model.log_joint(prepared, batches), labels)
        allocation_key, latent_key = keys(block)
        z = allocate(allocation_key, odds, weights)
        new = Statistics(
            weights * (best + elementary.log(elementary.total(odds))),
            weights * best,
            model.statistics(collected, batches, z, latent_key),
        )
        return jax.tree.map(jnp.add, totals, new)  # type: ignore[no-any-return]

    # The log-likelihoods stay as vectors until the end, which saves reductions in every block.
    by_row = jnp.zeros(shard.weights.shape[1])
    zeros = Statistics(by_row, by_row, model.no_statistics(len(params)).sums)
    *totals, sums = jax.lax.fori_loop(0, shard.n_blocks, add_block, zeros)
    log_likelihood, classified = (total.sum() + shard.log_base for total in totals)
    return Statistics(log_likelihood, classified, sums)
