"""What the pilot chains found: the modes, and which of them have appreciable mass."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.gibbs.chains import Chain
from bayesmix._analysis.agreement import Rival
from bayesmix._analysis.crossings import DISTINCT, disagreements
from bayesmix._model.params import Params
from bayesmix._types import Floats, Integers

_NEGLIGIBLE = 3.0  # in log mass below the best mode, which is a twentieth of its mass
_VUONG = 1.5  # standard errors of Vuong's (1989) statistic, a one-sided level of 7%
_LEAST_JACCARD = 0.9  # between two clusters that count as the same, set by hand
_FEWEST_ROWS = 10  # in a clear cluster, set by hand


class Pilot(NamedTuple):
    chain: Chain
    draws: Params  # a few of its latest
    log_likelihood: float
    log_mass: float  # of its mode, or somewhat less
    noise: float  # the Monte Carlo error of that
    allocation_entropy: float  # how much more it may be, because the clusters overlap

    @property
    def params(self) -> Params:
        return self.chain.state.params


def appreciable(pilots: Sequence[Pilot]) -> list[int]:
    """Those whose modes may have a fair share of the mass. Equal entropies largely cancel."""
    best = max(pilots, key=lambda pilot: pilot.log_mass)

    def doubt(pilot: Pilot) -> float:
        error = np.sqrt(pilot.noise**2 + best.noise**2 + pilot.allocation_entropy)
        return float(max(pilot.allocation_entropy - best.allocation_entropy, 0) + 2 * error)

    return [n for n, p in enumerate(pilots) if best.log_mass - p.log_mass <= _NEGLIGIBLE + doubt(p)]


@dataclass(frozen=True)
class PilotStudy:
    pilots: list[Pilot]
    labels: Integers  # (pilots, rows)
    scatter: Floats  # (pilots, pilots): the standard deviation of a row's log density ratio
    weight: float  # of the rows that the pilots ran on

    @cached_property
    def best(self) -> int:
        return int(np.argmax([pilot.log_mass for pilot in self.pilots]))

    @cached_property
    def disagreement(self) -> Floats:
        return np.array([disagreements(self.labels, own) for own in self.labels])

    def appreciable(self) -> list[int]:
        return appreciable(self.pilots)

    def in_best_mode(self) -> list[int]:
        best = self.labels[self.best]
        return [n for n, labels in enumerate(self.labels) if _same_clusters(labels, best)]

    def has_one_mode(self, k: int, searched: Collection[int] = ()) -> bool:
        """Whether k clear clusters hold all the mass and were found with ease, or by a search."""
        found, counts = self.in_best_mode(), self.pilots[self.best].chain.state.statistics.counts
        weighty = set(self.appreciable())
        # Where a search agrees, chains that start apart are left to show whether they need moves.
        is_sure = weighty & set(searched) or (
            weighty <= set(found) and len(found) >= len(self.pilots) / 4
        )
        return k == 1 or bool(np.count_nonzero(counts >= _FEWEST_ROWS) == k and is_sure)

    def rivals(self) -> dict[int, Rival]:
        """Other clusterings that fresh rows might well prefer: Vuong's statistic is small."""
        best, weighty = self.pilots[self.best], self.appreciable()
        return {
            number: Rival(pilot.params, gap, negligible=number not in weighty)
            for number, pilot in enumerate(self.pilots)
            if self.disagreement[self.best, number] > DISTINCT
            and (gap := best.log_likelihood - pilot.log_likelihood)
            < _VUONG * self.scatter[self.best, number] * np.sqrt(self.weight)
        }

    def spread(self, among: list[int], count: int) -> list[int]:
        """The best, then each time the pilot furthest from those already chosen."""
        chosen = [self.best]
        while len(chosen) < count and (left := [n for n in among if n not in chosen]):
            chosen.append(max(left, key=lambda n: self.disagreement[n, chosen].min()))
        return chosen

    def starts(self, count: int) -> list[Params]:
        """Spread over the modes with appreciable mass, so that a failure to cross would show."""
        chosen = self.spread(self.appreciable(), count)
        return [self.pilots[chosen[chain % len(chosen)]].params for chain in range(count)]


def _same_clusters(a: Integers, b: Integers) -> bool:
    """Whether every cluster of each has a counterpart in the other with nearly the same rows."""
    shared = np.zeros((a.max() + 1, b.max() + 1))
    np.add.at(shared, (a, b), 1)
    shared = shared[shared.any(axis=1)][:, shared.any(axis=0)]
    jaccard = shared / (shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared)
    return bool(min(jaccard.max(axis=0).min(), jaccard.max(axis=1).min()) >= _LEAST_JACCARD)
