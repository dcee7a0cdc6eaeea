"""Power-scaling (Kallioinen, Paananen, Bürkner and Vehtari 2024).

Raising the prior, or the likelihood, to a power a multiplies the posterior by that factor to the
a - 1. So the draws, with those importance weights, stand for a fit with that power.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmix._analysis.agreement import together
from bayesmix._types import Floats, Integers

NOTABLE = 0.05  # a sensitivity from which the paper would look into the prior
MOST_PARETO_K = 0.7  # above it, importance sampling is unreliable (Vehtari, Gelman and Gabry 2017)
_LEAST_SHARE, _FEWEST_DRAWS = 0.1, 100  # of effective draws under the weights, set by hand
_QUANTITIES_AT_ONCE = 256


class Scaling(NamedTuple):
    """Each method gives the mean of the two changes, for each doubling of the power."""

    log_weights: Floats  # (2, draws): under 1 / power, and under the power
    power: float

    @property
    def _weights(self) -> Floats:
        return np.asarray(special.softmax(self.log_weights, axis=1))

    @property
    def is_reliable(self) -> bool:
        """By Kish's effective size, and Hill's (1975) estimate of the weights' Pareto k."""
        if not np.isfinite(self.log_weights).all():
            return False
        count = self.log_weights.shape[1]
        tail = np.sort(self.log_weights, axis=1)[:, -int(min(count / 5, 3 * count**0.5)) - 1 :]
        shape, size = (tail - tail[:, :1]).mean(axis=1), 1 / (self._weights**2).sum(axis=1)
        return bool(
            shape.max() < MOST_PARETO_K and size.min() >= max(_LEAST_SHARE * count, _FEWEST_DRAWS)
        )

    def among(self, draws: Integers) -> "Scaling":
        return self._replace(log_weights=self.log_weights[:, draws])

    def _per_doubling(self, changes: list[Floats]) -> Floats:
        return np.asarray(np.mean(changes, axis=0) / np.log2(self.power))

    def of_parameters(self, values: Floats) -> Floats:
        """Of (draws, quantities), by the cumulative Jensen-Shannon distance from either end."""
        parts = np.array_split(values, 1 + values.shape[1] // _QUANTITIES_AT_ONCE, axis=1)
        each = [np.concatenate([_distance(own, w) for own in parts]) for w in self._weights]
        return self._per_doubling(each)

    def of_probabilities(self, events: Floats) -> float:
        """The largest change in the mean of any of (draws, events)."""
        changes = [np.abs(own @ events - events.mean(axis=0)) for own in self._weights]
        return float(self._per_doubling(changes).max(initial=0))

    def of_pairs(self, z: Floats) -> float:
        """The same for any two rows' co-assignment, from (draws, k, rows)."""
        usual = together(z) / len(z)
        each = (together(z * np.sqrt(own)[:, None, None]) for own in self._weights)
        return float(np.triu(self._per_doubling([np.abs(own - usual) for own in each]), 1).max())


def _distance(values: Floats, weights: Floats) -> Floats:
    """Between distribution functions with and without weights (Nguyen and Vreeken 2015)."""
    order = values.argsort(axis=0)
    widths = np.diff(np.take_along_axis(values, order, axis=0), axis=0)
    plain = np.arange(1, len(values))[:, None] / len(values)
    weighted = weights[order].cumsum(axis=0)[:-1].clip(0, 1)

    def between(p: Floats, q: Floats) -> Floats:
        gap = special.rel_entr(p, (p + q) / 2) + special.rel_entr(q, (p + q) / 2)
        return np.asarray((widths * gap).sum(axis=0) / np.log(2) / (widths * (p + q)).sum(axis=0))

    return np.sqrt(np.fmax(between(plain, weighted), between(1 - plain, 1 - weighted)).clip(0))


def diagnosis(prior: float, likelihood: float) -> str:
    if not prior >= NOTABLE:
        return ""
    return "prior and data may conflict" if likelihood >= NOTABLE else "rests on the prior"
