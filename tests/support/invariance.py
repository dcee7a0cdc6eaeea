"""Each of the sampler's steps, run on many tables, for tests that it keeps a joint distribution."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
from joint import K
from scipy import stats

from bayesmix._algorithms.gibbs import jump, loop, reassign, split_merge
from bayesmix._algorithms.gibbs.step import draw_assignments
from bayesmix._algorithms.gibbs.tailored import Tailored
from bayesmix._engine.compiler import compiled
from bayesmix._engine.proposals import proposal_from
from bayesmix._model.params import State, member
from bayesmix._model.structure import count_parameters
from bayesmix._model.unconstrained import Unconstrained
from bayesmix._numerics import random

SWEEP = inspect.unwrap(loop.sweep)


def swept(key, model, params, rows):
    state = stack_of_one(State(params, model.no_statistics(K)))

    def run(number, state):
        shared = {"model": model, "streams": key[None], "proposed": None, "moves": None}
        options = {"assignments_only": number == 0, "first": number, "steps": 1, "weighted": False}
        return SWEEP(rows, states=state, **shared, **options).state

    return member(jax.lax.fori_loop(0, 12, run, state).params, 0)


def stack_of_one(tree):
    return jax.tree.map(lambda own: jnp.asarray(own)[None], tree)


def moved_by(move, key, model, params, rows, initial, others):
    """The library is of clusterings under `others`, which owe nothing to the table."""
    if move == "sweep":
        return swept(key, model, params, rows)

    def proposal(own):
        state = State(own[0], draw_assignments(own[1], model, own[0], rows))
        return proposal_from(model, model.summaries(state), initial)

    library_key, key = random.split(key)
    if move == "jump":
        library = jax.lax.map(
            proposal, (others, random.fold_in(library_key, np.arange(len(others))))
        )
        return jump.jump(key, model, params, rows, library, initial, 60)[0]
    odds, tries = (
        split_merge.kind_probabilities(K, True),
        jnp.array([0, 4] if move == "transfer" else [6, 0]),
    )

    def turn(number, own):
        return reassign.reassign(
            random.fold_in(key, number), model, own, rows, False, initial, odds, tries
        )[0]

    return jax.lax.fori_loop(0, 10, turn, params)


@compiled("move")
def _replicated(tables, model, initial, starts, others, move):
    keys = random.fold_in(random.stream(6), np.arange(len(starts)))
    return jax.lax.map(
        lambda own: moved_by(move, own[2], model, own[1], own[0], initial, others),
        (tables, starts, keys),
    )


@compiled()
def _points(space, draws):
    return jax.vmap(space.point)(draws)


@compiled()
def jumped(tables, model, proposal, starts):
    keys = random.fold_in(random.stream(6), np.arange(len(starts)))
    return jax.lax.map(
        lambda own: jump.jump(own[2], model, own[1], own[0], proposal, own[1], 1000)[0],
        (tables, starts, keys),
    )


def after_tailored_jumps(tables, binding, starts):
    """From a t that is fitted to the prior, and so owes next to nothing to any one table."""
    space = Unconstrained.of(binding.model, binding.initial)
    points = _points(space, starts)
    assert space.size == count_parameters(binding.model, K) + sum(
        len(set(starts.parts[n][name][0])) for n, name in starts.shared
    )
    low, high = np.quantile(points, [0.05, 0.95], axis=0)  # since a prior's tails are heavy
    bulk = points.clip(low, high)
    proposal = Tailored.of(space, bulk.mean(axis=0), 0.9 * np.linalg.cholesky(np.cov(bulk.T)))
    return jumped(tables, binding.numeric, proposal, starts)


def after(move, tables, binding, starts, others):
    if move == "tailored":
        return after_tailored_jumps(tables, binding, starts)
    return _replicated(tables, binding.numeric, binding.initial, starts, others, move=move)


def largest_z_between(before, after, of_tables=0):
    """Of (replicates, functions) values. The first few may vary mostly with the table, which no
    move changes."""
    moves = (after - before).std(axis=0) > 0.3 * before.std(axis=0)
    assert moves[of_tables:].all(), "it hardly moves"
    return np.abs((after - before).mean(axis=0) / stats.sem(after - before)).max()
