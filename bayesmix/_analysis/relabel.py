"""Relabelling, so that a component means the same cluster in every draw of every chain.

Each draw's components are matched to a reference by their responsibilities, and the reference is
the average of the matched draws. This is Stephens' (2000) scheme with squared error in place of
Kullback-Leibler divergence, which stays finite for empty components.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesmix._contract.distribution import distribution_of
from bayesmix._engine.ensemble import evenly
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import max_components, pinned, prior_sizes
from bayesmix._types import Flags, Floats, Integers


class Reference(NamedTuple):
    z: Floats  # (k, rows)
    allowed: Flags  # (k, k): which components may take which labels
    n_clusters: int  # where k varies, this many leading labels are for occupied components; or 0

    def match(self, z: Floats, occupied: Flags) -> Integers:
        """(draws, k): for each label, the component of each draw that takes it."""
        k, n_rows = self.z.shape
        overlap = np.einsum("lr,skr->slk", self.z, z, optimize=True)
        reserved = (np.arange(k) < self.n_clusters)[:, None] & occupied[:, None, :]
        overlap = np.where(reserved, overlap + n_rows, overlap)
        overlap = np.where(self.allowed, overlap, -np.inf)
        return np.array([linear_sum_assignment(each, maximize=True)[1] for each in overlap])


class Signatures(NamedTuple):
    """Where each label's parameters lie. A draw that clearly matches needs no responsibilities."""

    centre: Floats  # (k, numbers)
    scale: Floats  # (k, numbers): 1 / sd, or 0 for a constant
    reach: Floats  # (k,): twice the largest squared distance that was seen

    @staticmethod
    def of(matched: Params) -> "Signatures":
        vectors = _vectors(matched)
        centre, sd = vectors.mean(axis=0), vectors.std(axis=0)
        scale = np.divide(1, sd, out=np.zeros(sd.shape), where=sd > 1e-13 * np.abs(centre))
        return Signatures(
            centre, scale, 2 * (((vectors - centre) * scale) ** 2).sum(axis=2).max(axis=0)
        )

    def match(self, params: Params, allowed: Flags) -> tuple[Integers, Flags]:
        """Orders, and the draws they are sure for: one component lies within each label's reach."""
        vectors = _vectors(params)
        with np.errstate(over="ignore"):
            distances = [
                np.square((vectors - centre) * scale) @ np.ones(len(scale))
                for centre, scale in zip(self.centre, self.scale, strict=True)
            ]
        inside = (np.stack(distances, axis=1) <= self.reach[:, None]) & allowed
        sure = (inside.sum(axis=1) == 1).all(axis=1) & (inside.sum(axis=2) == 1).all(axis=1)
        return inside.argmax(axis=2), sure


def _vectors(params: Params) -> Floats:
    """(draws, k, numbers): each component's own parameters, up to a few hundred of each kind."""
    parts = [v for own in params.components_only().blocks for v in own.values()]
    return np.concatenate([v.reshape(*v.shape[:2], -1)[..., :256] for v in parts], axis=2)


def permuted(values: Any, orders: Integers) -> Any:
    """Reorder the second axis of (draws, k, ...) in each draw."""
    return values[np.arange(len(orders))[:, None], orders]


def interchangeable(model: Mixture, n_classes: int) -> Flags:
    """(k, k): the pairs of labels that are not pinned, and that the prior does not tell apart."""
    sizes, free = prior_sizes(model), ~pinned(model, n_classes)
    return np.asarray(
        (sizes == sizes[:, None]) & free & free[:, None] | np.eye(len(free), dtype=bool)
    )


def learn_reference(z: Floats, occupied: Flags, pivot: int, blank: Reference) -> Reference:
    """Start from the `pivot` draw, and alternate matching and averaging until nothing moves."""
    reference = blank._replace(z=z[pivot][blank.match(z[[pivot]], occupied[[pivot]])[0]])
    for _ in range(10):
        average = permuted(z, reference.match(z, occupied)).mean(axis=0)
        if np.array_equal(average, reference.z):
            break
        reference = reference._replace(z=average)
    return reference


def canonical_order(model: Mixture, n_classes: int, params: Params, unused: Flags) -> Integers:
    """By the first block's first column, unused components last, so that runs and methods agree."""
    location = distribution_of(model.blocks[0]).location(params.blocks[0])
    order = np.arange(max_components(model))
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
