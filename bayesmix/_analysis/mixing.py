"""R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

They equal ArviZ's, which takes longer to import than a small table takes to sample. Each function
takes (chain, draw, quantity), and gives NaN where the run is too short.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._types import Floats

_FEWEST_DRAWS = 4
_NUMBERS_AT_ONCE = 2**18


def r_hat(values: Floats) -> Floats:
    """The larger of those for the ranks, and for the ranks of distances from the median."""

    def of(draws: Floats) -> Floats:
        halves = _split(draws)
        distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        return np.asarray(np.fmax(*(_r_hat(_normal_scores(own)) for own in (halves, distances))))

    return _by_quantity(of, values, fewest_chains=2)


def ess_bulk(values: Floats) -> Floats:
    return _by_quantity(lambda draws: _ess(_normal_scores(_split(draws))), values)


def ess_tail(values: Floats) -> Floats:
    """The smaller of those for the 5% and 95% quantiles."""

    def of(draws: Floats) -> Floats:
        cuts = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
        return np.asarray(np.min([_ess(_split(draws <= cut).astype(float)) for cut in cuts], 0))

    return _by_quantity(of, values)


def mcse_mean(values: Floats) -> Floats:
    return _by_quantity(lambda x: x.std(axis=(1, 2), ddof=1) / np.sqrt(_ess(_split(x))), values)


STATISTICS = (r_hat, ess_bulk, ess_tail, mcse_mean)


def _by_quantity(
    statistic: Callable[[Floats], Floats], values: Floats, fewest_chains: int = 1
) -> Floats:
    """The statistic, and all below, take (quantity, chain, draw)."""
    chains, draws, count = values.shape
    if draws < _FEWEST_DRAWS or chains < fewest_chains or not count:
        return np.full(count, np.nan)
    size = max(_NUMBERS_AT_ONCE // (chains * draws), 1)
    parts = (np.moveaxis(values[..., n : n + size], 2, 0) for n in range(0, count, size))
    with np.errstate(all="ignore"):  # constants have no R-hat
        return np.concatenate([statistic(np.ascontiguousarray(part, float)) for part in parts])


def _split(draws: Floats) -> Floats:
    """Each half of a chain counts as a chain, so that a trend shows."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.DataFrame(draws.reshape(len(draws), -1).T).rank().to_numpy().T
    return np.asarray(
        special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)
    )


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and an estimate of the posterior's that also counts their differences."""
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)


def _autocorrelations(draws: Floats) -> Floats:
    """(quantity, lag), over all the chains."""
    length, (within, pooled) = draws.shape[2], _variances(draws)
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    covariances[:, 0] = within
    return np.asarray(1 - (within[:, None] - covariances) / pooled[:, None])


def _ess(draws: Floats) -> Floats:
    """Geyer's (1992) sum of pairs of autocorrelations, while they are positive, made to fall."""
    count, rho = draws[0].size, _autocorrelations(draws)
    n_pairs = max((draws.shape[2] - 1) // 2, 1)
    even = rho[:, : 2 * n_pairs : 2]
    pairs = even + rho[:, 1 : 2 * n_pairs : 2]
    last = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1).sum(axis=1, keepdims=True)
    falling = np.where(np.arange(n_pairs) < last, np.minimum.accumulate(pairs, axis=1), 0.0)
    # The even lag of the pair that ends the sum is added, which helps where draws alternate.
    extra = np.take_along_axis(np.where(pairs < 0, even.clip(0), even), last, axis=1)[:, 0]
    time = np.maximum(2 * falling.sum(axis=1) - 1 + extra, 1 / np.log10(count))
    return np.asarray(np.where(np.ptp(draws, axis=(1, 2)) == 0, count, count / time))
