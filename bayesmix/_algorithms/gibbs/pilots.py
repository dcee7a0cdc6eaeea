"""Where chains start.

Blocked Gibbs rarely leaves a mode. Short pilot chains from many starts find the modes; the real
chains then spread over those with appreciable mass, so that disagreement shows, and avoid the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesmix._algorithms.gibbs.chains import Chain, ChainRunner
from bayesmix._algorithms.init import Start
from bayesmix._algorithms.starts import Geometry, guessed_start
from bayesmix._algorithms.trace import Trace
from bayesmix._analysis.agreement import Rival, pair_disagreement
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import stacked
from bayesmix._engine.rows import LocalRows, Rows, for_sampling
from bayesmix._engine.shards import Shape
from bayesmix._engine.source import Source
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params
from bayesmix._model.structure import allowed_k, count_parameters, k_varies, max_components
from bayesmix._numerics.random import stream
from bayesmix._types import Floats

_PILOTS = 18
# A mode this far below the best in log-likelihood has negligible mass.
_NEGLIGIBLE = 3.0
# Two pilots are in different modes if they disagree about this share of pairs of rows.
_DISTINCT = 0.05
_VUONG = 1.5


@dataclass(frozen=True)
class Pilot:
    params: Params
    score: float
    noise: float  # the score's Monte Carlo error


@dataclass(frozen=True)
class PilotStudy:
    pilots: list[Pilot]
    disagreement: Floats  # (pilots, pilots): the share of pairs of rows on which they differ
    scatter: Floats  # (pilots, pilots): the standard deviation of a row's log density ratio
    weight: float  # of the rows that the scores were taken on

    def _best(self) -> int:
        return int(np.argmax([pilot.score for pilot in self.pilots]))

    def _gap(self, number: int) -> float:
        return self.pilots[self._best()].score - self.pilots[number].score

    def appreciable(self) -> list[int]:
        best = self.pilots[self._best()]
        return [
            number
            for number, pilot in enumerate(self.pilots)
            if self._gap(number) <= _NEGLIGIBLE + 2 * np.hypot(pilot.noise, best.noise)
        ]

    def rivals(self) -> list[int]:
        """Other clusterings that fresh rows might well prefer: Vuong's statistic is small."""
        best = self._best()
        return [
            number
            for number in range(len(self.pilots))
            if self.disagreement[best, number] > _DISTINCT
            and self._gap(number) < _VUONG * self.scatter[best, number] * np.sqrt(self.weight)
        ]

    def spread(self, among: list[int], count: int) -> list[int]:
        """The best, then each time the pilot furthest from those already chosen."""
        chosen = [self._best()]
        while len(chosen) < count and (left := [n for n in among if n not in chosen]):
            chosen.append(max(left, key=lambda n: self.disagreement[n, chosen].min()))
        return chosen


def find_starts(
    source: Source, rows: Rows, method: str | None, chains: int, seed: int
) -> tuple[list[Params], list[Rival]]:
    """A start for each chain, and the rival clusterings to check the draws against."""
    binding, count = source.binding, max(_PILOTS, chains)
    study = source.on_sample(partial(_run_pilots, binding, source.shape, method, count, seed))
    if source.subsampled and study.rivals():
        study = _rescored(study, source, rows, seed)
    chosen = study.spread(study.appreciable(), chains)
    rivals = [] if k_varies(binding.model) else study.rivals()
    return (
        [study.pilots[chosen[chain % len(chosen)]].params for chain in range(chains)],
        [Rival(study.pilots[number].params, study._gap(number)) for number in rivals],
    )


def _run_pilots(
    binding: Binding, shape: Shape, method: str | None, count: int, seed: int, sample: Encoded
) -> PilotStudy:
    sample = for_sampling(binding, sample)
    geometry, rows = Geometry(binding, sample), LocalRows.of(binding, sample, shape).on_device()
    sweeps, weight = int(np.clip(2e7 / rows.cost, 20, 200)), float(sample.frequencies.sum())

    runner = ChainRunner(binding, rows)

    def begin(number: int) -> Chain:
        k = _starting_k(binding, number, count, len(sample))
        start = guessed_start(geometry, rows, method, seed, number, k)
        chain = runner.begin(start, stream(seed, 1, number))
        return replace(runner, rows=start.rows).advance([chain], 2)[0][0]

    runs = runner.advance(parallel_map(begin, range(count)), sweeps)
    pilots = [_scored(binding, chain, trace, weight) for chain, trace in runs]
    scores = list(stacked(binding.model, [pilot.params for pilot in pilots]).batches(sample))
    labels = np.concatenate([batch.shares.argmax(axis=1) for batch in scores])
    densities = np.maximum(np.concatenate([batch.log_density for batch in scores]), -1e100)
    scatter = np.array([(densities - own).std(axis=1) for own in densities])
    disagreement = np.array([[pair_disagreement(a, b) for b in labels] for a in labels])
    return PilotStudy(pilots, disagreement, scatter, weight)


def _starting_k(binding: Binding, number: int, count: int, n_rows: int) -> int:
    """Where k varies, the pilots range from one cluster to all that the model allows."""
    most = max_components(binding.model)
    if not k_varies(binding.model):
        return most
    k = round(min(most, n_rows) ** ((number + 1) / count))
    allowed = allowed_k(binding.model)
    return int(
        allowed[min(np.searchsorted(allowed, max(k, len(binding.classes))), len(allowed) - 1)]
    )


def _scored(binding: Binding, chain: Chain, trace: Trace, weight: float) -> Pilot:
    settled = trace.log_likelihood[len(trace.log_likelihood) // 2 :]
    if not np.isfinite(settled).all():
        return Pilot(binding.initial, -1e300, 0.0)
    score, model = settled.mean(), binding.model
    if k_varies(model):
        # Half of BIC's penalty: the sampler sheds a spare cluster more easily than it gains one.
        occupied = np.count_nonzero(chain.state.statistics.counts)
        score -= count_parameters(model, int(occupied)) * np.log(weight) / 4
    # Successive differences measure the noise without mistaking a trend for it.
    noise = np.diff(settled).std() * np.sqrt(2 / len(settled))
    return Pilot(chain.state.params, float(score), float(noise))


def _rescored(study: PilotStudy, source: Source, rows: Rows, seed: int) -> PilotStudy:
    """Modes that a sample can't tell apart may be far apart on all the rows."""
    kept = study.spread(sorted({*study.appreciable(), *study.rivals()}), 4)
    runner = ChainRunner(source.binding, rows)
    chains = [runner.begin(Start(study.pilots[n].params, rows), stream(seed, 2, n)) for n in kept]
    pilots = [
        _scored(source.binding, *ran, source.total_weight) for ran in runner.advance(chains, 20)
    ]
    among = np.ix_(kept, kept)
    return replace(
        study,
        pilots=pilots,
        disagreement=study.disagreement[among],
        scatter=study.scatter[among],
        weight=source.total_weight,
    )
