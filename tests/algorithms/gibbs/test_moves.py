"""Each move alone, with no Gibbs sweep to cover for it: against enumeration, or the joint test."""

import inspect
from dataclasses import replace

import invariance
import jax
import jax.numpy as jnp
import joint
import numpy as np
import pytest
from oracles import coclustering, enumerate_posterior
from tiers import tiered
from tiny import BERNOULLI, BITS, CASES, WEIGHTS

import bayesmix as bm
from bayesmix._algorithms.gibbs import jump, reassign, split_merge
from bayesmix._algorithms.gibbs.step import draw_assignments, draw_parameters
from bayesmix._engine.compiler import compiled
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.opening import open_source
from bayesmix._engine.proposals import proposal_from
from bayesmix._engine.shards import ShardShape, pack
from bayesmix._families.gaussian.scaled import ScaledUpdate
from bayesmix._model.params import State, member, stack
from bayesmix._model.tiles import tiled
from bayesmix._numerics import random

MOVES = ["jump", "split_merge", "transfer"]


def step(move, key, model, params, rows, initial, library, weighted=False):
    if move == "jump":
        return jump.jump(key, model, params, rows, library, initial, 4)[0]
    odds = split_merge.kind_probabilities(len(model.active), k_varies=True)
    tries = jnp.array([0, 4] if move == "transfer" else [4, 0])
    return reassign.reassign(key, model, params, rows, weighted, initial, odds, tries)[0]


def random_library(key, model, initial, rows, weighted=False, size=48):
    """Of clusterings that ignore the data, so that only the ratio can put things right."""

    def proposal(key):
        weights_key, rows_key = random.split(key)
        log_weights = 1.5 * random.normal(weights_key, model.active.shape)
        params = initial.with_log_weights(log_weights)
        state = State(params, draw_assignments(rows_key, model, params, rows, weighted))
        if "df" in initial.blocks[0]:  # initial parameters give no row a precision of its own
            params = draw_parameters(random.fold_in(key, 8), model, state)
            statistics = draw_assignments(random.fold_in(key, 9), model, params, rows, weighted)
            state = State(params, statistics)
        return proposal_from(model, model.summaries(state), initial)

    return jax.lax.map(proposal, random.fold_in(key, np.arange(size)))


def chain(rows, model, initial, move, weighted):
    library_key, chain_key = random.split(jnp.asarray(random.stream(5)))
    # A chain can stick for long in a clustering that a smaller library lacks.
    library = move == "jump" and random_library(library_key, model, initial, rows, weighted, 256)

    def advance(params, key):
        move_key, count_key = random.split(key)
        params = step(move, move_key, model, params, rows, initial, library, weighted)
        return params, (params, draw_assignments(count_key, model, params, rows, weighted).counts)

    return jax.lax.scan(advance, initial, random.fold_in(chain_key, np.arange(40_000)))[1]


CHAIN = compiled("move", "weighted")(chain)


def one_block(binding, data):
    size = binding.tiling.size
    return pack(
        binding.declared, tiled(binding.declared, data, size)[0], ShardShape(8 * size, 1, 0), 0
    )


def error(move, model, x, labels=None, repeats=None, chain=CHAIN):
    """The largest, in a co-assignment or in the probability of a number of clusters."""
    source = open_source(model, x, labels, repeats, True)
    binding, rows = source.binding, one_block(source.binding, source.data)
    params, counts = chain(
        rows, binding.numeric, binding.initial, move=move, weighted=binding.weighted
    )
    shares = Ensemble(binding.model, params).memberships(source.data)
    found = np.einsum("ski,skj->ij", shares, shares) / len(shares)

    repeats = np.ones(len(x), int) if repeats is None else repeats
    ks, zs, probabilities = enumerate_posterior(model, np.repeat(x, repeats, axis=0), labels)
    first, counted = repeats.cumsum() - repeats, np.repeat(~np.isnan(x).all(axis=1), repeats)
    gaps = np.triu(found - coclustering(zs[:, first], probabilities), 1).ravel()
    occupied = np.count_nonzero(counts, axis=1), [len(set(z[counted])) for z in zs]
    for drawn, exact in [occupied, *([(params.mixing["k"], ks)] if "k" in params.mixing else [])]:
        mass = np.bincount(exact, probabilities, 5) - np.bincount(drawn, minlength=5) / len(drawn)
        gaps = np.append(gaps, mass)
    return np.abs(gaps).max()


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("case", tiered(CASES, slow=["full", "tied", "bernoulli"]))
def test_every_family_and_structure(case, move):
    block, x = CASES[case]
    assert error(move, bm.Mixture(block, k=3, weights=bm.Dirichlet(0.7)), x) < 0.02


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("case", tiered(WEIGHTS, slow=["unknown k", "unknown k, labels"]))
def test_every_prior_on_the_weights(case, move):
    model, labels = WEIGHTS[case]
    assert error(move, model, BITS, labels) < 0.02


@pytest.mark.parametrize("move", tiered(MOVES, always=MOVES))
def test_frequencies(move):
    repeats = np.array([3, 1, 2, 1])
    assert error(move, bm.Mixture(BERNOULLI, k=3), BITS[[0, 2, 3, 5]], repeats=repeats) < 0.02


def without_the_weight_of_the_proposal(real):
    return lambda *arguments, **named: (real(*arguments, **named)[0], jnp.zeros(()))


def without_the_odds_of_the_choice(real):
    def choose(*arguments):
        choice = real(*arguments)
        return choice._replace(log_ratio=jnp.where(choice.log_ratio > -jnp.inf, 0.0, -jnp.inf))

    return choose


def with_half_the_weight(real):
    return lambda *arguments: real(*arguments) / 2


BREAKS = {
    "jump": (jump, "importance_draw", without_the_weight_of_the_proposal),
    "split_merge": (split_merge, "_choose", without_the_odds_of_the_choice),
    "transfer": (reassign, "log_importance", with_half_the_weight),
}


@pytest.mark.parametrize("move", tiered(MOVES, always=MOVES))
def test_a_broken_ratio_would_be_noticed(move, monkeypatch):
    module, name, broken = BREAKS[move]
    monkeypatch.setattr(module, name, broken(getattr(module, name)))
    afresh = compiled("move", "weighted")(lambda *arguments, **static: chain(*arguments, **static))
    assert error(move, WEIGHTS["unknown k"][0], BITS, chain=afresh) > 0.04


@compiled("move")
def replicated(tables, model, initial, starts, move):
    def replicate(own):
        rows, params, (library_key, move_key) = own
        library = move == "jump" and random_library(library_key, model, initial, rows)
        return jax.lax.fori_loop(
            0,
            20 if move == "split_merge" else 8,
            lambda n, p: step(move, random.fold_in(move_key, n), model, p, rows, initial, library),
            params,
        )

    keys = random.fold_in(random.stream(6), np.arange(2 * len(tables.weights)).reshape(-1, 2))
    return jax.lax.map(replicate, (tables, starts, keys))


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(
    "case",
    tiered(joint.CASES, slow=["full, scaled", "tied, scaled"], always=["zeros, t, diag, missing"]),
)
def test_the_joint_distribution_is_preserved(case, move):
    # One case's first 2,000 tables give 4.06 by chance. A real bias would grow with more of them.
    count = 4000 if (case, move) == ("zeros, tied, scaled", "split_merge") else 2000
    assert largest_z(case, move, count) < 4


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(
    "case", tiered(["full, missing", "zeros, t, full"], slow=["full, missing"])
)
def test_it_is_preserved_with_the_rows_in_tiles(case, move, tiles_of):
    tiles_of(2)
    assert largest_z(case, move) < 4


# No one t comes near the prior of the cases with three columns, so their jumps are all refused.
TAILORABLE = [name for name, case in joint.CASES.items() if case[2] is not joint.WIDE_GAPS]


@pytest.mark.parametrize("case", tiered(TAILORABLE, slow=["full, scaled"]))
def test_tailored_jumps_preserve_it(case):
    assert largest_z(case, "tailored") < 4


@pytest.mark.exhaustive
def test_a_prior_over_the_wrong_coordinates_would_be_noticed(monkeypatch):
    unwrapped = inspect.unwrap(invariance.jumped)
    monkeypatch.setattr(ScaledUpdate, "log_jacobian", lambda own, *x: own.joint.log_jacobian(*x))
    monkeypatch.setattr(invariance, "jumped", compiled()(lambda *x: unwrapped(*x)))
    assert largest_z("diag, scaled", "tailored") > 4


def largest_z(case, move, count=2000):
    source = joint.source_for(*joint.CASES[case])
    binding, pairs = source.binding, list(joint.replicates(count, *joint.CASES[case]))
    tables = [one_block(binding, replace(source.data, blocks=(x,))) for _, x in pairs]
    starts = stack([params for params, _ in pairs])
    if move == "tailored":
        moved = invariance.after_tailored_jumps(stack(tables), binding, starts)
    else:
        moved = replicated(stack(tables), binding.numeric, binding.initial, starts, move=move)
    moved = [member(moved, n) for n in range(len(pairs))]
    return joint.largest_z(pairs, moved, *joint.CASES[case][3:])
