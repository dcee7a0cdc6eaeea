"""The shape of one column's values, before any model."""

import numpy as np
import scipy  # whose stats is slow to import, and comes on first use
from scipy import special

from bayesmix._types import Floats, Integers

_NINES = [10**digits - less for digits in range(2, 11) for less in (1, 2, 3)]
_CODES = [9, *_NINES, -1, -7, -8, -9, -77, -88, -99.9, -999.9, 999.9, *(-code for code in _NINES)]
# The thresholds in this file were set by hand. Looser ones would take more columns for counts,
# skewed or heavy-tailed by chance, and stricter ones would miss real cases.
_FEWEST_FOR_TAILS = 400
_MOST_RATES = 4  # components of the Poisson mixture that is tried on a column
_LARGEST_COUNT = 60  # beyond which a bell curve serves as well
# Log-likelihood for each row. It takes a skewness of about 0.9.
_GAIN_FROM_LOGS = 0.06


def has_pile_of_zeros(cells: Floats) -> bool:
    """Far more of them than of any other value."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    zeros, other = counts[values == 0].sum(), counts[values != 0].max(initial=0)
    return bool(zeros >= max(8, 0.02 * counts.sum(), 3 * other))


def lean(values: Floats) -> float:
    """Quantile skewness, from -1 to 1: how much further the upper tail reaches than the lower."""
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
    return float((high + low - 2 * middle) / max(high - low, 1e-300))


def has_long_ends(values: Floats) -> bool:
    """Whether at both ends the outermost 2.5% reach far beyond the 7.5% within them.

    For a Gaussian that ratio is about 0.55, and for Student's t with 2 degrees of freedom about 2.
    """
    ratios = []
    for own in (values, -values):
        inner, outer = np.quantile(own, [0.9, 0.975])
        ratios.append((own[own >= outer] - outer).mean() / (outer - inner) if outer > inner else 0)
    return len(values) >= _FEWEST_FOR_TAILS and min(ratios) > 0.8 and np.prod(ratios) > 1.2**2


def is_skewed(values: Floats) -> bool:
    """Whether none is negative, and one lognormal fits the rest clearly better than one Normal.

    The values are winsorised, so that an outlier or two can't decide it.
    """
    positive = values[values > 0]
    if values.min() < 0 or len(np.unique(positive)) < 3:
        return False
    bulk = np.clip(positive, *np.quantile(positive, [0.01, 0.99]))
    logs = np.log(bulk)
    if not logs.std() > 0:
        return False
    gain = np.log(bulk.std() / logs.std()) - logs.mean()
    return bool(gain > max(_GAIN_FROM_LOGS, 3 / len(bulk)))


def are_counts(values: Floats) -> bool:
    """Whether they start near 0, and a few Poisson rates account for them.

    One smooth, long tail is left out, since a mixture would cut it into spurious clusters.
    """
    if (values % 1).any() or not 0 <= values.min() <= 2 or values.max() > _LARGEST_COUNT:
        return False
    tally, n = np.bincount(values.astype(int)), len(values)
    fits = [_poisson_mixture(tally, values, k) for k in range(1, _MOST_RATES + 1)]
    deviance = 2 * (special.xlogy(tally, tally / n).sum() - max(fits))
    if deviance > 2 * np.count_nonzero(tally) + 0.02 * n:
        return False
    mean, variance = values.mean(), values.var()
    if variance < max(2.5 * mean, mean + mean**2 / 2):
        return True
    smooth = tally @ scipy.stats.nbinom.logpmf(
        range(len(tally)), mean**2 / (variance - mean), mean / variance
    )
    return bool(smooth - np.log(n) < max(fit - (k + 0.5) * np.log(n) for k, fit in enumerate(fits)))


def _poisson_mixture(tally: Integers, values: Floats, k: int) -> float:
    """Its log-likelihood, by EM from rates at evenly spaced quantiles."""
    counts, weights = np.arange(len(tally)), np.full(k, 1 / k)
    rates = np.quantile(values, (np.arange(k) + 0.5) / k) + 0.1 * np.arange(1, k + 1)
    for _ in range(60):
        logs = special.xlogy(counts, rates[:, None]) - rates[:, None] - special.gammaln(counts + 1)
        joint = weights[:, None] * np.exp(logs) + 1e-300
        rows = tally * joint / joint.sum(axis=0)
        weights, rates = rows.sum(axis=1) / tally.sum(), rows @ counts / rows.sum(axis=1)
    return float(tally @ np.log(joint.sum(axis=0)))


def missing_codes(values: Floats) -> list[float]:
    """Such as 9999 or -99: they look like a code, and lie beyond the rest with a gap between."""
    if not len(values) or not np.isin([values.min(), values.max()], _CODES).any():
        return []
    distinct = np.unique(values)
    is_code = np.isin(distinct, _CODES)
    if (~is_code).sum() < 2:
        return []
    low, high = distinct[~is_code][[0, -1]]
    is_below = distinct < min(low - (high - low), 0)
    is_below |= (distinct < 0) & (low >= 0) & ((distinct < -1) | (low >= 10))
    is_above = (distinct > high + (high - low) / 2) & (distinct > 1.5 * abs(high))
    return [float(code) for code in distinct[is_code & (is_below | is_above)]]
