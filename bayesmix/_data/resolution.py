"""The step to which a column's values were rounded."""

import numpy as np

from bayesmix._types import Floats

# So many distinct values close together are a cluster, and not a few that escaped the rounding.
_CLUSTER = 24
# Steps finer than this share of the tightest cluster's width are lost in a covariance matrix.
_FINEST = 1e-5
_COMPARABLE = 8


def real_steps(values: Floats) -> Floats:
    """Between sorted distinct values. 0.1 + 0.2 is not a step from 0.3."""
    steps = np.diff(values)
    return steps[steps > 4 * np.spacing(np.abs(values[1:]))]


def resolution(values: Floats, mass: Floats) -> float:
    """From the sorted distinct values, and how many rows have each. 0 if there is only one.

    The smallest step would do, but for a few values that were recorded more finely. So where many
    rows are repeats, the repeats decide.
    """
    steps = real_steps(values)
    if not steps.size:
        return 0.0
    step = max(steps.min(), _step_between_repeats(values, mass))
    if len(steps) < _CLUSTER:
        return float(step)
    tightest = np.convolve(steps, np.ones(_CLUSTER), "valid").min()
    return float(min(max(step, _FINEST * tightest * len(steps) / _CLUSTER), tightest / 2))


def _step_between_repeats(values: Floats, mass: Floats) -> float:
    """The lowest decile, over repeats, of the way to the next value that is about as common."""
    distances, levels = np.full(len(values), np.inf), np.floor(np.log2(mass))
    for level in np.unique(levels[mass > 1]):
        peers = np.flatnonzero(mass >= 2**level / _COMPARABLE)
        gaps = np.diff(values[peers], prepend=-np.inf, append=np.inf)
        own = levels[peers] == level
        distances[peers[own]] = np.minimum(gaps[:-1], gaps[1:])[own]
    votes = np.where(np.isfinite(distances), np.maximum(mass - 1, 0), 0.0)
    if votes.sum() <= mass.sum() / 10:
        return 0.0
    return float(np.quantile(distances, 0.1, weights=votes, method="inverted_cdf"))
