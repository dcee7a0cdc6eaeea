"""What default priors and soundness checks need to know of some columns, without their rows."""

from dataclasses import dataclass

import numpy as np

from bayesmix._types import Floats

# These were set by hand. They shape the default prior, so `make hard-data` checks a change.
# A gap this many times the upper-quartile gap lies between clusters, not within one.
_WIDE_GAP = 10.0
# So many distinct values close together are a cluster, and not a few that escaped the rounding.
_CLUSTER = 24
# Steps finer than this share of the tightest cluster's width are lost in a covariance matrix.
_FINEST = 1e-5
_COMPARABLE = 8  # a value is about as common as another unless it is so many times rarer
# A smaller step, as between two p-values, is none: its square is near the end of a float's range.
_LEAST_STEP = 1e-100


@dataclass(frozen=True)
class Profile:
    """Summaries that ignore the seed and treat weights as frequencies."""

    percentiles: Floats  # (101, columns); the ends are the extremes of the whole table
    resolution: Floats  # (columns,) the step to which values were rounded
    total: Floats  # variances (columns,) or covariance (columns, columns)
    within: Floats  # the same, with the empty stretches between clusters taken out

    @property
    def centre(self) -> Floats:
        return np.asarray(self.percentiles[50])

    @property
    def reach(self) -> Floats:
        """How far each column's furthest value lies from its centre."""
        return np.asarray(np.abs(self.percentiles[[0, -1]] - self.centre).max(axis=0))


def variances(spread: Floats) -> Floats:
    """The diagonal of a covariance matrix, or a vector of variances as it is."""
    return np.diagonal(spread) if spread.ndim == 2 else spread


def profile(
    sample: Floats,
    weights: Floats,
    extremes: Floats,
    correlated: bool,
    finest: Floats | float = 0.0,
) -> Profile:
    """Profile `sample` (rows, columns) of a table whose `extremes` are (2, columns)."""
    parts = [_one_column(x, weights, ends) for x, ends in zip(sample.T, extremes.T, strict=True)]
    percentiles, steps, total, within = (
        np.stack(part, axis=-1) for part in zip(*parts, strict=True)
    )
    # A column can be constant in the sample, or in a training fold, and still needs a scale.
    width = extremes[1] - extremes[0]
    fallback = np.where(width > _LEAST_STEP, width, 1.0) ** 2
    return Profile(
        percentiles,
        np.maximum(steps, finest),
        _second_moments(total, fallback, correlated),
        _second_moments(within, fallback, correlated),
    )


def _one_column(
    column: Floats, weights: Floats, extremes: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Percentiles, resolution, and weighted residuals about the mean and within stretches."""
    seen = ~np.isnan(column)
    total, within = np.zeros((2, len(column)))
    if not seen.any():
        return np.linspace(extremes[0], extremes[1], 101), np.zeros(()), total, within
    values, position = np.unique(column[seen], return_inverse=True)
    mass = np.bincount(position, weights[seen]).astype(float)
    percentiles = np.quantile(values, np.linspace(0, 1, 101), weights=mass, method="inverted_cdf")
    percentiles[[0, -1]] = extremes

    gaps, real = np.diff(values), real_steps(values)
    usual = np.quantile(real, 0.75, method="lower") if real.size else np.inf
    stretch = np.concatenate([[0], np.cumsum(gaps > _WIDE_GAP * usual)])
    centred = values - percentiles[50]
    stretch_means = np.bincount(stretch, mass * centred) / np.bincount(stretch, mass)

    root_share = np.sqrt(weights[seen] / mass.sum())
    total[seen] = root_share * (centred - np.average(centred, weights=mass))[position]
    within[seen] = root_share * (centred - stretch_means[stretch])[position]
    return percentiles, np.asarray(_resolution(values, mass)), total, within


def _second_moments(residuals: Floats, fallback: Floats, correlated: bool) -> Floats:
    squares = (residuals**2).sum(axis=0)
    patch = np.where(squares > _LEAST_STEP**2, 0.0, fallback)
    return np.asarray(residuals.T @ residuals + np.diag(patch) if correlated else squares + patch)


def real_steps(values: Floats) -> Floats:
    """Between sorted distinct values. 0.1 + 0.2 is not a step from 0.3."""
    steps = np.diff(values)
    return steps[steps > np.maximum(4 * np.spacing(np.abs(values[1:])), _LEAST_STEP)]


def _resolution(values: Floats, mass: Floats) -> float:
    """The step to which sorted distinct `values` were rounded, or 0 if there is only one.

    The smallest step would do, but for a few values that were recorded more finely. So where many
    rows are repeats, as each value's `mass` shows, the repeats decide.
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
