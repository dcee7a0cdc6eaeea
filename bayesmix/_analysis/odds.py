"""Odds ratios of membership: from a model's own coefficients, or by a second step.

The second step regresses the clusters on new covariates with each row's likelihoods under the
clusters held fixed, so the clusters stay as they are (Bakk and Kuha 2018). Its variance is the
inverse of its own information, plus the variance of its estimate over the first step's doubt.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayesmix._contract.design import SlopePrior
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._types import Floats


class Variation(NamedTuple):
    """A result's doubt. The variance of any smooth function of the parameters is `factor` times the
    sum of its squared changes from `centre`, or from its mean if there is none, to the `points`."""

    points: Ensemble
    factor: float
    centre: Ensemble | None = None


class Estimate(NamedTuple):
    """Of (k, slopes) coefficients, which sum to 0 over the components."""

    value: Floats
    root: Floats  # (directions, k, slopes): the squares of a contrast of these sum to its variance

    def against(self, reference: int) -> tuple[Floats, Floats]:
        """The log odds ratios, and their standard errors."""
        errors = np.linalg.norm(self.root - self.root[:, [reference]], axis=0)
        return self.value - self.value[reference], errors


class SecondStep(NamedTuple):
    """Its coordinates are Helmert's contrasts of `prior`'s, as (k - 1, terms) in one vector."""

    x: Floats  # (units, terms)
    weights: Floats  # (units,)
    prior: SlopePrior
    prior_weight: float

    def derivatives(
        self, point: Floats, likelihoods: Floats, order: int = 2
    ) -> tuple[float, Floats, Floats]:
        """Of the negative objective, given (k, units) log-likelihoods."""
        k, size = len(likelihoods), self.x.shape[1]
        contrasts, point = linalg.helmert(k), point.reshape(k - 1, size)
        # The prior on the weights is one row at the centre in each cluster.
        x = np.vstack([self.x, np.tile(np.eye(size)[0], (k, 1))])
        weights = np.append(self.weights, np.full(k, self.prior_weight))
        log_p = special.log_softmax(contrasts.T @ point @ x.T, axis=0)
        joint = log_p + np.hstack([likelihoods, np.where(np.eye(k), 0, -np.inf)])
        p, z = np.exp(log_p), special.softmax(joint, axis=0)
        precisions = np.tile(self.prior_weight * (np.arange(size) > 0) / self.prior.scale**2, k - 1)
        value = precisions @ point.ravel() ** 2 / 2 - weights @ special.logsumexp(joint, axis=0)
        gradient = precisions * point.ravel() - (contrasts @ ((z - p) * weights) @ x).ravel()
        if order < 2:
            return value, gradient, precisions
        information = _spread(contrasts, p, x, weights) - _spread(contrasts, z, x, weights)
        return value, gradient, information + np.diag(precisions)

    def optimum(self, likelihoods: Floats) -> Floats:
        def hessian(point: Floats) -> Floats:
            return self.derivatives(point, likelihoods)[2]

        start = np.zeros((len(likelihoods) - 1) * self.x.shape[1])
        options = {"gtol": 1e-8 * self.weights.sum()}
        found = optimize.minimize(
            lambda point: self.derivatives(point, likelihoods, 1)[:2],
            start,
            jac=True,
            hess=hessian,
            method="trust-exact",
            options=options,
        )
        return np.asarray(found.x)

    def slopes(self, points: Floats, k: int) -> Floats:
        """(..., k, slopes) in the data's units."""
        u = linalg.helmert(k).T @ points.reshape(*points.shape[:-1], k - 1, -1)[..., 1:]
        return np.asarray(u @ self.prior.lower.T)


def _spread(contrasts: Floats, p: Floats, x: Floats, weights: Floats) -> Floats:
    """The sum over units of the contrasts' covariance under p, ⊗ x xᵀ."""
    own = np.einsum(
        "aj,bj,jst->asbt", contrasts, contrasts, [(x.T * weights * row) @ x for row in p]
    )
    means = ((contrasts @ p)[:, None] * x.T).reshape(-1, len(x))
    return np.asarray(own.reshape(len(means), -1) - (means * weights) @ means.T)


def _likelihoods(ensemble: Ensemble, rows: Encoded) -> Iterator[Floats]:
    """(k, rows) for each draw, less each row's log density under even weights."""
    is_allowed = (rows.classes == UNLABELLED) | (rows.classes == np.arange(ensemble.k)[:, None])
    for _, _, of_cells in ensemble.log_parts(rows):
        yield from special.log_softmax(np.where(is_allowed, of_cells, -np.inf), axis=1)


def two_step(variation: Variation, rows: Encoded, step: SecondStep) -> tuple[Estimate, Floats]:
    """`rows` has one for each unit. Also gives the least information along each slope's
    coordinates, which is next to none if the covariates separate the clusters."""
    points, factor, centre = variation
    usual = _geometric_mean(_likelihoods(centre or points, rows))
    best = step.optimum(usual)
    values, vectors = np.linalg.eigh(step.derivatives(best, usual)[2])
    root = (vectors / np.sqrt(np.maximum(values, 1e-12))).T
    gradient = step.derivatives(best, usual, 1)[1]
    changes = [gradient - step.derivatives(best, own, 1)[1] for own in _likelihoods(points, rows)]
    shifts = np.reshape(changes, (-1, len(best))) @ root.T @ root
    shifts -= 0.0 if centre else shifts.mean(axis=0)
    whole = np.vstack([root, np.sqrt(factor) * shifts])
    errors = np.linalg.norm(root, axis=0).reshape(points.k - 1, -1)[:, 1:].max(axis=0)
    return Estimate(step.slopes(best, points.k), step.slopes(whole, points.k)), errors


def _geometric_mean(each: Iterable[Floats]) -> Floats:
    total, count = np.zeros(()), 0
    for own in each:
        total, count = total + own, count + 1
    return total / count
