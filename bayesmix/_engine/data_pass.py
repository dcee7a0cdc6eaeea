"""One pass over a shard: rows to components, and components' rows to statistics.

EM, hard EM and Gibbs differ here only in their `Allocate` rule.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._engine.shards import Shard
from bayesmix._families.conjugate import Density
from bayesmix._model.params import Params, Statistics
from bayesmix._numerics import elementary, random


def no_statistics(densities: Sequence[Density], k: int) -> Statistics:
    statistics = tuple(np.zeros((k, density.n_features)) for density in densities)
    return Statistics(np.zeros(()), np.zeros(()), np.zeros(k), statistics)


# From a key, (k, rows) odds whose largest is 1, and row weights, to each component's share.
Allocate = Callable[[Any, Array, Array], Array]


def responsibilities(key: None, odds: Array, weights: Array) -> Array:
    return odds * (weights / odds.sum(axis=0))


def most_probable(key: None, odds: Array, weights: Array) -> Array:
    return _one_hot(odds.argmax(axis=0), len(odds)) * weights


def one_draw(key: Array, odds: Array, weights: Array) -> Array:
    """A component for each row, by inverting the cumulative odds."""
    cumulative = np.tri(len(odds)) @ odds
    point = random.uniform(key, weights.shape) * cumulative[-1]
    return _one_hot(jnp.sum(cumulative <= point, axis=0), len(odds)) * weights


def repeated_draws(key: Array, odds: Array, weights: Array) -> Array:
    """A component for each repeat of each row."""
    chances = (odds / odds.sum(axis=0)).T
    return jnp.transpose(jax.random.multinomial(random.as_jax_key(key), weights, chances))


def drawing(weighted: bool) -> Allocate:
    return repeated_draws if weighted else one_draw


def _one_hot(components: Array, k: int) -> Array:
    return jnp.asarray(components == np.arange(k)[:, None])


def joint_odds(
    params: Params, log_densities: Sequence[Array], labels: Array
) -> tuple[Array, Array]:
    """p(row, component) as (k, rows) odds against the best component, and the best one's log."""
    log_joint = sum(log_densities, params.mixing["log_weights"][:, None])
    log_joint = jnp.where((labels < 0) | _one_hot(labels, len(log_joint)), log_joint, -jnp.inf)
    # Left in its order, the exponential is taken in place, and LLVM then won't vectorise it.
    flipped = log_joint[::-1]
    best = flipped.max(axis=0)
    return elementary.exp(flipped - best)[::-1], best


def data_pass(
    densities: Sequence[Density], params: Params, shard: Shard, allocate: Allocate, key: Any = None
) -> Statistics:
    scorers = [d.scorer(own) for d, own in zip(densities, params.blocks, strict=True)]

    def keys(block: Array) -> Any:
        if key is None:
            return [None] * (1 + len(scorers))
        own = random.fold_in(random.fold_in(key, shard.serial), block)
        return random.split(own, 1 + len(scorers))

    def add_block(block: Array, totals: Statistics) -> Statistics:
        weights, (allocation_key, *cell_keys) = shard.weights[block], keys(block)
        scored = [score(cells[block]) for score, cells in zip(scorers, shard.cells, strict=True)]
        odds, best = joint_odds(params, [density for density, _ in scored], shard.labels[block])
        shares = allocate(allocation_key, odds, weights)
        statistics = tuple(
            collect(shares, k) for (_, collect), k in zip(scored, cell_keys, strict=True)
        )
        new = Statistics(
            weights * (best + elementary.log(odds.sum(axis=0))), weights * best, shares, statistics
        )
        return jax.tree.map(jnp.add, totals, new)  # type: ignore[no-any-return]

    # Per-row sums stay as vectors until the end, which saves three reductions in every block.
    k, size = len(params.mixing["log_weights"]), shard.weights.shape[1]
    zeros = Statistics(
        jnp.zeros(size), jnp.zeros(size), jnp.zeros((k, size)), no_statistics(densities, k).sums
    )
    *by_row, statistics = jax.lax.fori_loop(0, shard.n_blocks, add_block, zeros)
    log_likelihood, classified, counts = (total.sum(axis=-1) for total in by_row)
    return Statistics(log_likelihood, classified, counts, statistics)
