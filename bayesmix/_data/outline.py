"""The shape of one column's values, before any model."""

import numpy as np
import scipy  # whose stats is slow to import, and comes on first use
from scipy import special

from bayesmix._data.profile import real_steps
from bayesmix._types import Flags, Floats, Integers

_NINES = [10**digits - less for digits in range(2, 11) for less in (1, 2, 3)]
_CODES = [9, *_NINES, -1, -7, -8, -9, -77, -88, -99.9, -999.9, 999.9, *(-code for code in _NINES)]
# The thresholds in this file were set by hand. Looser ones would take more columns for counts,
# skewed or heavy-tailed by chance, and stricter ones would miss real cases.
_FEWEST_FOR_TAILS = 400
_MOST_RATES = 4  # components of the Poisson mixture that is tried on a column
_LARGEST_COUNT = 60  # beyond which a bell curve serves as well
_SMALL_COUNT = 30  # nine in ten are no larger, where a negative binomial serves better than a scale
LONG_TAIL = 0.3  # a `lean`
_HANDFUL = 5
_MOST_PILES, _NEIGHBOURS = 3, 4
# Of hours, months, minutes, degrees, days and radians.
_PERIODS = (24, 12, 1440, 360, 366, 2 * np.pi)


def handful(n_rows: float) -> int:
    """So few rows are not a cluster, and must not decide anything."""
    return int(min(_HANDFUL, n_rows // 20))


def piles(cells: Floats) -> tuple[float, ...]:
    """Values that are far commoner than those around them, from the commonest down.

    At either end a small one counts, since a limit is the likely cause. Where there are many, as
    when people round to tens, only those count that stand out even among them.
    """
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if len(values) < 2:
        return ()
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(counts, _NEIGHBOURS), 2 * _NEIGHBOURS + 1
    )
    usual = np.sort(around, axis=1)[:, -3]  # after itself, and after one that may be a pile too
    above = counts.sum() - counts.cumsum()
    is_at_an_end = np.minimum(above, counts.cumsum() - counts) <= handful(int(counts.sum()))
    is_common = counts >= np.where(is_at_an_end, 0.005, 0.02) * counts.sum()
    found = np.flatnonzero(is_common & (counts - np.sqrt(counts) >= 5 * usual))
    found = found[np.argsort(-counts[found], kind="stable")]
    if len(found) > _MOST_PILES:
        found = found[counts[found] >= 3 * counts[found[_MOST_PILES]]]
    return tuple((values[found] + 0.0).tolist())


def strays(values: Floats) -> Flags:
    """A handful at either end, beyond a gap that is wider than all the rest together."""
    ordered, most = np.sort(values), handful(len(values))
    if not (steps := real_steps(np.unique(values))).size:
        return np.zeros(len(values), bool)
    reach = max(ordered[-1 - most] - ordered[most], 10 * steps.min())
    gaps = np.flatnonzero(np.diff(ordered) > reach)
    low = ordered[gaps[gaps < most].max(initial=-1) + 1]
    high = ordered[gaps[gaps >= most].min(initial=len(values) - 1)]
    return np.asarray((values < low) | (values > high))


def wrapping(values: Floats, is_likely: bool) -> tuple[float, float] | None:
    """The period and the emptiest place, if they fill a circle and are many where its ends meet.

    Unless a circle `is_likely` already, the ends must be fuller than that place by far.
    """
    for period in _PERIODS:
        start = 0 if values.min() >= 0 else -period / 2
        if (
            start <= values.min()
            and values.max() <= start + period
            and np.ptp(values) > 0.9 * period
        ):
            counts, edges = np.histogram(values, 12)
            ends, emptiest = min(counts[0], counts[-1]), int(counts.argmin())
            is_dip = ends - 3 * np.sqrt(ends) > counts[emptiest]
            if ends > max(_HANDFUL, 0.02 * len(values)) and (is_likely or is_dip):
                return period, float(np.median(edges[:-1][counts == counts[emptiest]]))
    return None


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
    return len(values) >= _FEWEST_FOR_TAILS and bool(min(ratios) > 0.8 and np.prod(ratios) > 1.2**2)


def are_long_tailed_counts(values: Floats) -> bool:
    """Whether they start near 0, and most are small, and the rest tail off."""
    if (values % 1).any() or not 0 <= values.min() <= 2:
        return False
    return bool(np.quantile(values[values > 0], 0.9) <= _SMALL_COUNT and lean(values) > LONG_TAIL)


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
