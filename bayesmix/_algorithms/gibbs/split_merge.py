"""A split-merge move: deal the rows of one to three clusters into one to three new ones.

    draw       the assignments z given θ, and choose some clusters
    propose    z' by sequential allocation of their rows, and then θ' ~ q(θ | z')
    accept     with probability  min(1, ω(z', θ') / ω(z, θ)),  where
               ω = p(x, z, θ) / (q(θ | z) q(z) P(choosing those clusters))

Under a conjugate prior θ cancels from ω, and this is the collapsed move of Dahl and Newcomb (2022).
It finds modes that nothing else has, and changes the number of clusters.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.gibbs.allocation import MOST_CLUSTERS, Pool, deal
from bayesmix._algorithms.gibbs.clustering import completed, draw_rows, log_weight, state_of
from bayesmix._engine.data_pass import Allocate, drawing
from bayesmix._engine.proposals import Proposed, proposal_from, propose
from bayesmix._engine.shards import Shard
from bayesmix._families.conjugate import SHARED
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, choose, member, pair
from bayesmix._numerics import random
from bayesmix._types import Floats

# The numbers of clusters before and after. Each is as likely as its reverse.
_KINDS = np.array([(1, 2), (2, 1), (2, 3), (3, 2), (2, 2), (3, 3)])


def odds_of_kinds(k: int, k_varies: bool) -> Floats:
    odds = np.array([3, 3, 1, 1, 1, 0.5] if k_varies else [1, 1, 1, 1, 2, 2], float)
    odds[_KINDS.max(axis=1) > k] = 0
    return np.asarray(odds / max(odds.sum(), 1))


class _Choice(NamedTuple):
    sizes: Array  # the numbers of clusters before and after
    components: Array  # (k, 3): marks the one for each of those clusters
    log_odds: Array  # of choosing the reverse move, against this one


def split_merge(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    weighted: bool,
    initial: Params,
    odds: Array,
    tries: Array,
) -> tuple[Params, Array]:
    """The parameters after some tries, and how many of those were accepted. `rows` is one block."""

    def attempt(number: Array, here: tuple[Params, Array]) -> tuple[Params, Array]:
        own_key = random.fold_in(key, number)
        params, accepted = _try(own_key, model, here[0], rows, initial, odds, drawing(weighted))
        return params, here[1] + accepted

    end: tuple[Params, Array] = jax.lax.fori_loop(0, tries, attempt, (params, jnp.zeros((), int)))
    return end


def _try(
    key: Array,
    model: NumericModel,
    params: Params,
    rows: Shard,
    initial: Params,
    odds: Array,
    draw: Allocate,
) -> tuple[Params, Array]:
    keys = random.split(key, 5)
    shares, cells = draw_rows(keys[0], model, params, rows, draw)
    model = completed(model)
    choice = _choose(keys[1], model, shares.sum(axis=1), odds)

    marks = choice.components.astype(float)
    is_class = np.arange(len(marks)) < model.mixing.n_classes
    pinned = (choice.components & is_class[:, None]).any(axis=0)
    pool = Pool(cells, marks.T @ shares, rows.labels[0] >= 0, pinned)
    dealt = deal(keys[2], model, pool, choice.sizes, initial, draw)

    # The new clusters' sums are centred on their own rough estimates, which keeps every digit.
    involved, source = choice.components.any(axis=1), choice.components.argmax(axis=1)
    new_shares = jnp.where(involved[:, None], marks @ dealt.shares, shares)
    centres = _spliced(params, dealt.params, involved, source)
    states = jax.vmap(partial(state_of, model, cells))(
        pair(params, centres), pair(shares, new_shares)
    )
    proposals = jax.vmap(partial(proposal_from, model), (0, None))(states, initial)
    new = propose(keys[3], model, member(proposals, 1), initial)
    old = Proposed(params, jnp.arange(len(marks)), jnp.array(True))

    weights = jax.vmap(partial(log_weight, model))(states, proposals, pair(old, new))
    before, after = weights - dealt.log_probabilities
    accepted = jnp.log(random.uniform(keys[4])) < after - before + choice.log_odds
    return choose(accepted, new.params, params), accepted


def _choose(key: Array, model: NumericModel, counts: Array, odds: Array) -> _Choice:
    """Clusters in random order, and then as many empty components as the move needs."""
    u = random.uniform(key, (len(counts) + 1,))
    before, after = sizes = jnp.asarray(_KINDS)[jnp.sum(np.tri(len(_KINDS))[:-1] @ odds <= u[-1])]
    priority = u[:-1] + jnp.where(counts > 0, 0, jnp.where(model.active, 1, 2))
    rank = jnp.sum(priority < priority[:, None], axis=1)[:, None]
    m, place = jnp.count_nonzero(counts), np.arange(MOST_CLUSTERS)
    wanted = jnp.where(place < before, place, m + place - before)
    components = (rank == wanted) & (place < sizes.max())

    new_m, pinned = m - before + after, np.arange(len(counts)) < model.mixing.n_classes
    loses_a_class = (components & pinned[:, None] & (place >= after)).any()
    possible = (before <= m) & (new_m <= model.active.sum()) & ~loses_a_class
    forward = jnp.where(place < before, m - place, 1).prod()
    backward = jnp.where(place < after, new_m - place, 1).prod()
    return _Choice(sizes, components, jnp.where(possible, jnp.log(forward / backward), -jnp.inf))


def _spliced(params: Params, few: Params, involved: Array, source: Array) -> Params:
    def splice(old: Array, new: Array) -> Array:
        return jnp.where(involved.reshape(-1, *[1] * (old.ndim - 1)), new[source], old)

    blocks = tuple(
        {name: value if name in SHARED else splice(value, new[name]) for name, value in old.items()}
        for old, new in zip(params.blocks, few.blocks, strict=True)
    )
    return params._replace(blocks=blocks)
