"""Proposing a split-merge move: the rows of one to three clusters go to one to three new ones.

The rows are allocated in sequence, as by Dahl and Newcomb (2022). The move finds modes that nothing
else has, and changes the number of clusters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._algorithms.gibbs.allocation import MOST_CLUSTERS, Pool, allocate
from bayesmix._contract.term import Batch
from bayesmix._engine.data_pass import Allocate
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params
from bayesmix._numerics import random
from bayesmix._types import Floats

# The numbers of clusters before and after. Each is as likely as its reverse.
_KINDS = np.array([(1, 2), (2, 1), (2, 3), (3, 2), (2, 2), (3, 3)])


def kind_probabilities(k: int, k_varies: bool) -> Floats:
    """Set by hand: where k varies, splits and merges are what is most needed."""
    probabilities = np.array([3, 3, 1, 1, 1, 0.5] if k_varies else [1, 1, 1, 1, 2, 2], float)
    probabilities[_KINDS.max(axis=1) > k] = 0
    return np.asarray(probabilities / max(probabilities.sum(), 1))


class _Choice(NamedTuple):
    sizes: Array  # the numbers of clusters before and after
    components: Array  # (k, 3): marks the one for each of those clusters
    log_ratio: Array  # of choosing the reverse move, against this one


def propose(
    key: Array,
    model: NumericModel,
    batches: Sequence[Batch],
    labelled: Array,
    z: Array,
    params: Params,
    initial: Params,
    probabilities: Array,
    draw: Allocate,
) -> tuple[Array, Params, Array]:
    """z', parameters to centre their sums on, and log q(z | z') / q(z' | z)."""
    choice_key, allocation_key = random.split(key)
    choice = _choose(choice_key, model, z.sum(axis=1), probabilities)
    marks, is_class = choice.components.astype(float), model.weights.pinned
    pool = Pool(batches, marks.T @ z, labelled, (choice.components & is_class[:, None]).any(0))
    old, new = allocate(allocation_key, model, pool, choice.sizes, initial, draw)

    involved, source = choice.components.any(axis=1), choice.components.argmax(axis=1)

    def spliced(others: Array, own: Array) -> Array:
        return jnp.where(involved, own[source].T, others.T).T

    log_ratio = choice.log_ratio + old.log_probability - new.log_probability
    return spliced(z, new.z), params.per_component(spliced, new.params), log_ratio


def _choose(key: Array, model: NumericModel, counts: Array, probabilities: Array) -> _Choice:
    """Clusters in random order, and then as many empty components as the move needs.

    Fixed components and the noise take no part.
    """
    counts = jnp.where(model.free, counts, 0.0)
    u = random.uniform(key, (len(counts) + 1,))
    before, after = sizes = jnp.asarray(_KINDS)[
        jnp.sum(np.tri(len(_KINDS))[:-1] @ probabilities <= u[-1])
    ]
    priority = u[:-1] + jnp.where(counts > 0, 0, jnp.where(model.free, 1, 2))
    rank = jnp.sum(priority < priority[:, None], axis=1)[:, None]
    m, place = jnp.count_nonzero(counts), np.arange(MOST_CLUSTERS)
    wanted = jnp.where(place < before, place, m + place - before)
    components = (rank == wanted) & (place < sizes.max())

    new_m, pinned = m - before + after, model.weights.pinned
    loses_a_class = (components & pinned[:, None] & (place >= after)).any()
    possible = (before <= m) & (new_m <= model.free.sum()) & ~loses_a_class
    forward = jnp.where(place < before, m - place, 1).prod()
    backward = jnp.where(place < after, new_m - place, 1).prod()
    return _Choice(sizes, components, jnp.where(possible, jnp.log(forward / backward), -jnp.inf))
