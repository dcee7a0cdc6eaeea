"""Relabelling, so that a component means the same cluster in every draw of every chain.

Each draw's components are matched to a reference by the rows they claim, and the reference is the
average of the matched draws. This is Stephens' (2000) scheme with squared error in place of
Kullback-Leibler divergence, which stays finite for empty components.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesmix._engine.ensemble import evenly
from bayesmix._model.kernel import Params
from bayesmix._model.mixture import Mixture
from bayesmix._types import Flags, Floats, Integers


class Reference(NamedTuple):
    shares: Floats  # (k, rows)
    allowed: Flags  # (k, k): which components may take which labels
    n_clusters: int  # where k varies, this many leading labels are for occupied components; or 0

    def match(self, shares: Floats, occupied: Flags) -> Integers:
        """(draws, k): for each label, the component of each draw that takes it."""
        k, n_rows = self.shares.shape
        overlap = np.einsum("lr,skr->slk", self.shares, shares, optimize=True)
        overlap += n_rows * ((np.arange(k) < self.n_clusters)[:, None] & occupied[:, None, :])
        overlap = np.where(self.allowed, overlap, -np.inf)
        return np.array([linear_sum_assignment(each, maximize=True)[1] for each in overlap])


def permuted(values: Any, orders: Integers) -> Any:
    """Reorder the second axis of (draws, k, ...) in each draw."""
    return values[np.arange(len(orders))[:, None], orders]


def interchangeable(model: Mixture, n_classes: int) -> Flags:
    """(k, k): the pairs of labels that neither known classes nor the prior tell apart."""
    sizes, free = model._prior_sizes(), np.arange(model._slots) >= n_classes
    return np.asarray(
        (sizes == sizes[:, None]) & free & free[:, None] | np.eye(len(free), dtype=bool)
    )


def learn_reference(shares: Floats, occupied: Flags, pivot: int, blank: Reference) -> Reference:
    """Start from the `pivot` draw, and alternate matching and averaging until nothing moves."""
    reference = blank._replace(
        shares=shares[pivot][blank.match(shares[[pivot]], occupied[[pivot]])[0]]
    )
    for _ in range(10):
        average = permuted(shares, reference.match(shares, occupied)).mean(axis=0)
        if np.array_equal(average, reference.shares):
            break
        reference = reference._replace(shares=average)
    return reference


def canonical_order(model: Mixture, n_classes: int, params: Params, unused: Flags) -> Integers:
    """By the first block's first column, unused components last, so that runs and methods agree."""
    location = model.blocks[0]._location(params.blocks[0])
    order = np.arange(model._slots)
    for group in np.unique(interchangeable(model, n_classes), axis=0):
        order[group] = order[group][np.lexsort((location[group], unused[group]))]
    return order


def representative_rows(labels: Integers, most: int) -> Integers:
    """Rows spread over the table, with enough from each small cluster to recognise it."""
    if len(labels) <= most:
        return np.arange(len(labels))
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    each = max(most // (4 * len(clusters)), 1)
    chosen = np.concatenate([rows[evenly(len(rows), each)] for rows in clusters])
    # Not evenly spaced, which could fall in step with a pattern in the rows.
    rest = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(labels)), chosen))
    return np.sort(np.concatenate([chosen, rest[: max(most - len(chosen), 0)]]))
