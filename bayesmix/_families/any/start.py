"""One component's fit to a whole column, found with no derivatives and no hint from the user.

Newton's method starts from there. The search is differential evolution (Storn and Price 1997), from
guesses that are each a likely size: a value of the column, its spread, or the inverse of either.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesmix._contract.cells import CellTerm
from bayesmix._engine.compiler import compiled
from bayesmix._types import Arrays, Floats

# These were set by hand. The fit need only be near enough for Newton's method.
_GUESSES, _GENERATIONS, _STRIDE = 64, 80, 0.6


def fitted_to(term: CellTerm, cells: Floats) -> Arrays:
    """(1, columns) parameters, from (rows, columns) cells."""
    rng, shape = np.random.default_rng(0), (_GUESSES, cells.shape[1])
    spread = np.where(cells.std(axis=0) > 0, cells.std(axis=0), 1.0)

    def guesses() -> Floats:
        values = cells[rng.integers(len(cells), size=_GUESSES)]
        sizes = np.stack(np.broadcast_arrays(values, spread, spread**2, 1.0))
        sizes = np.concatenate([sizes, 1 / np.where(sizes == 0, 1.0, sizes)])
        picked = sizes[rng.integers(len(sizes), size=_GUESSES), np.arange(_GUESSES)]
        return np.where(rng.random(shape) < 0.2, values, picked * rng.lognormal(0, 0.5, shape))

    linked, _, _ = _scored(term, {name: guesses() for name, _ in term.supports}, None, cells.T)
    points = np.where(np.isfinite(linked), linked, rng.normal(0, 2, linked.shape))
    scores = np.full(shape, -np.inf)
    for generation in range(_GENERATIONS):
        a, b = (points[rng.permutation(_GUESSES)] for _ in range(2))
        best = points[scores.argmax(axis=0), np.arange(shape[1])]
        trials = points + (generation > 0) * _STRIDE * (
            rng.random((*shape, 1)) * (best - points) + a - b
        )
        _, new, _ = _scored(term, None, trials, cells.T)
        points = np.where((new > scores)[..., None], trials, points)
        scores = np.fmax(scores, new)
    best = points[scores.argmax(axis=0), np.arange(shape[1])]
    params = _scored(term, None, np.broadcast_to(best, points.shape), cells.T)[2]
    return {name: value[:1] for name, value in params.items()}


@compiled()
def _scored(term: CellTerm, params: Any, points: Any, cells: Any) -> tuple[Any, Any, Any]:
    """From either form of some guesses, to their points, their log posteriors and their values."""
    if points is None:
        return term.coordinates(params), None, None
    params = term.at(points)
    each, _ = term.log_probs(params, {"cells": cells})
    return None, jnp.sum(each, axis=-1) + term.log_priors(points), params
