"""The scale on which a column with a long tail looks like a few bell curves.

It is asinh((x - centre) / width), which is a log with a fitted origin where the centre is at one
end of the values. Every step here is the same for any origin, unit and sign of the column.

Groups of unequal size make a column lopsided too, and must not be bent. So each scale is judged by
the best cut of its values into Gaussian stretches, which is found by dynamic programming (Fisher
1958), and scored as ICL would score it.
"""

from typing import NamedTuple

import numpy as np

from bayesmix._data.outline import handful
from bayesmix._types import Floats

# These were set by hand. A column is stood for by so many of its quantiles.
_POINTS, _FEWEST_IN_A_STRETCH = 100, 3
_SHARES = np.array([0.03, 0.06, 0.12, 0.25, 0.5, 0.75, 1.0])
# In log-likelihood for each row. It takes a skewness of a little over 1 to gain the first.
_LEAST_GAIN, _PRICE_OF_A_STRETCH = 0.06, 0.05


class Asinh(NamedTuple):
    centre: float
    width: float


def straightening(values: Floats, insist: bool = False) -> Asinh | None:
    """None unless it is clearly better than the values as they are, or the caller insists."""
    if len(points := _quantiles(values)) < 2 * _FEWEST_IN_A_STRETCH or not np.ptp(points) > 0:
        return None
    origin, unit = np.median(points), np.ptp(points)
    points, n_rows = (points - origin) / unit, len(values)
    centres, widths = _candidates(points)
    ratios = (points - centres[:, None]) / widths[:, None]
    scaled = np.vstack([points, np.arcsinh(ratios)])
    jacobians = np.append(0, -np.log(widths) - np.log1p(ratios**2).mean(axis=1) / 2)

    least = -np.inf if insist else max(_LEAST_GAIN, np.log(n_rows) / n_rows)
    as_one = jacobians - np.log(scaled.std(axis=1))
    if as_one.max() - as_one[0] < least:  # which spares most columns the search for stretches
        return None
    fits = jacobians + _in_stretches(
        scaled, max(1.5 * np.log(n_rows) / n_rows, _PRICE_OF_A_STRETCH)
    )
    # By the stretches alone, a scale could do well by opening a valley that the values don't have.
    best = int((fits + as_one)[1:].argmax())
    if fits[1 + best] - fits[0] < least:
        return None
    centre, width = origin + unit * centres[best], unit * widths[best]
    digits = 3 - int(np.floor(np.log10(width)))
    return Asinh(round(float(centre), digits), round(float(width), digits))


def _quantiles(values: Floats) -> Floats:
    """Short of the outermost cells, and with each rounded value spread over its own step."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return distinct
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    half_steps, above = np.minimum(gaps[:-1], gaps[1:]) / 2, counts.cumsum()
    edges = np.column_stack([distinct - half_steps, distinct + half_steps]).ravel()
    trimmed = max(handful(len(values)), 0.002 * len(values))
    count = min(_POINTS, int(len(values) - 2 * trimmed))
    ranks = trimmed + (np.arange(count) + 0.5) * (len(values) - 2 * trimmed) / count
    return np.interp(ranks, np.column_stack([above - counts + 1e-6, above]).ravel(), edges)


def _candidates(points: Floats) -> tuple[Floats, Floats]:
    """Centres among the points and mirrored beyond both ends, each with several widths."""
    shares = np.concatenate([[0], _SHARES[:5], 1 - _SHARES[:4], [1]])
    below = 2 * points[0] - np.quantile(points, _SHARES)
    above = 2 * points[-1] - np.quantile(points, 1 - _SHARES)
    centres = np.concatenate([below, np.quantile(points, shares), above])
    distances = np.abs(points - centres[:, None])
    widths = np.quantile(distances, _SHARES, axis=1).T
    return np.repeat(centres, len(_SHARES)), np.maximum(widths.ravel(), 1e-12)


def _in_stretches(scaled: Floats, price: float) -> Floats:
    """For each row of sorted values, their best mean log density, less a price for each stretch."""
    count = scaled.shape[1]
    centred = (scaled - np.median(scaled, axis=1, keepdims=True)).T
    sums, squares = (np.pad(own.cumsum(axis=0), [(1, 0), (0, 0)]) for own in (centred, centred**2))
    best = np.full(sums.shape, -np.inf)
    best[0] = 0
    for end in range(_FEWEST_IN_A_STRETCH, count + 1):
        starts = slice(end - _FEWEST_IN_A_STRETCH + 1)
        sizes = end - np.arange(end + 1)[starts, None]
        means = (sums[end] - sums[starts]) / sizes
        variances = (squares[end] - squares[starts]) / sizes - means**2
        variances = np.maximum(variances, 1e-14 * squares[-1])
        own = sizes / count * (np.log(sizes / count) - np.log(variances) / 2)
        best[end] = (best[starts] + own).max(axis=0) - price
    return np.asarray(best[-1])
