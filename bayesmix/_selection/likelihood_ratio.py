"""The bootstrap likelihood-ratio test of one k against the next (McLachlan 1987)."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms import bootstrap
from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.progress import progress_bar
from bayesmix._algorithms.starts import Geometry
from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._engine.threads import lazy_map
from bayesmix._model.binding import Binding
from bayesmix._results.comparison import LEVEL
from bayesmix._results.fit import Fit
from bayesmix._selection.criteria import Candidate

# Once so many replicates have beaten the data, the p-value is plainly large, and is their share
# (Besag and Clifford 1991). It is then known to about a quarter of itself.
_ENOUGH_ABOVE = 15
# A test needs the maximum with one cluster too many, which has many optima. Set by hand, at three
# times as many as usual.
DEFAULT_STARTS = 54


class Test(NamedTuple):
    blrt: float = math.nan  # twice the gain in log-likelihood over the candidate before
    p_value: float = math.nan


def tests_of(
    candidates: list[Candidate],
    bindings: list[Binding],
    rows: Encoded,
    settings: em.Settings,
    replicates: int,
    progress: bool | None,
) -> list[Test]:
    """Of each candidate against the last sound one before it. `rows` each count once."""
    tests = [Test()] * len(candidates)
    pairs = list(pairwise(n for n, own in enumerate(candidates) if not own.collapsed))
    with progress_bar(progress, "bootstrap", len(pairs) * replicates, "tables") as bar:
        for done, (fewer, more) in enumerate(pairs, 1):
            null, other = candidates[fewer].result, candidates[more].result
            assert isinstance(null, Fit) and isinstance(other, Fit)
            statistic = max(2 * (other.log_likelihood - null.log_likelihood), 0.0)
            simulated = partial(_simulated, null, (bindings[fewer], bindings[more]), rows, settings)
            tests[more] = Test(statistic, _p_value(statistic, simulated, replicates, bar.update))
            bar.update(done * replicates - bar.n)
    return tests


def first_unbeaten(candidates: list[Candidate], tests: list[Test]) -> int | None:
    sound = [n for n, own in enumerate(candidates) if not own.collapsed]
    unbeaten = (n for n, after in pairwise(sound) if not tests[after].p_value <= LEVEL)
    return next(unbeaten, sound[-1] if sound else None)


def _p_value(
    statistic: float, simulated: Callable[[int], float], most: int, report: Callable[[], object]
) -> float:
    """A table on which every start collapses is left out, as the data would have been."""
    above = count = 0
    for own in lazy_map(simulated, range(most)):
        above, count = above + (own >= statistic - 2 * bootstrap.TOL), count + (not math.isnan(own))
        report()
        if above == _ENOUGH_ABOVE:
            return above / count
    return (above + 1) / (count + 1)


def _simulated(
    null: Fit, bindings: tuple[Binding, Binding], rows: Encoded, settings: em.Settings, number: int
) -> float:
    """The statistic of one table from the null, on which both are searched for as on the data."""
    rng = np.random.default_rng([settings.seed, null._ensemble.k, number])
    table = predictive.replicate(null._ensemble, rows, 0, rng)
    first, second = (bootstrap.source_of(own, table) for own in bindings)
    settings = settings._replace(tol=bootstrap.TOL, seed=int(rng.integers(2**31)))
    geometry = Geometry.of(first.binding, first.sample)
    fewer, more = (em.optimum(own, settings, None, geometry) for own in (first, second))
    if not (fewer.is_sound and more.is_sound):
        return math.nan
    return max(2 * float(more.trajectory.history[-1, 0] - fewer.trajectory.history[-1, 0]), 0.0)
