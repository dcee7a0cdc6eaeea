"""Pilots: short chains from many starts, which find the modes and estimate their masses."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayesmix._algorithms.gibbs.chains import Chain, ChainRunner
from bayesmix._algorithms.gibbs.modes import Pilot, PilotStudy, appreciable
from bayesmix._algorithms.gibbs.tuning import Tuner, work_per_sweep
from bayesmix._algorithms.gibbs.work import SECOND
from bayesmix._algorithms.init import Start, unscored
from bayesmix._algorithms.starts import Geometry, labelled_start
from bayesmix._data.encoding import Encoded
from bayesmix._engine import background
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.library import is_wide, log_masses
from bayesmix._engine.rows import LocalRows, Rows, for_sampling
from bayesmix._engine.shards import ShardShape
from bayesmix._engine.source import Source
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params, State, stack
from bayesmix._model.structure import allowed_k, count_parameters, k_varies, max_components
from bayesmix._numerics.random import stream
from bayesmix._types import Floats

N_PILOTS = 24  # four of each of the six kinds of start
_SNAPSHOTS = 8  # set by hand: enough draws of a pilot to judge the noise in its mass
# For each pilot in a round of exploring, so that a round of them all is about a second.
_WORK_PER_ROUND = 0.05 * SECOND
# To first order, a cluster with this share of its rows in doubt has a quarter of the most
# information that is allowed for it. The margin was set by hand.
_SHARE_IN_DOUBT = 0.25
_FEWEST_TRIES, _MOST_TRIES = 8, 200  # split-merge moves in such a round, set by hand


def run_pilots(
    source: Source, method: str | None, seed: int, given: Sequence[Params] = ()
) -> PilotStudy:
    """On the sample of rows. `N_PILOTS` start from guesses, and one more from each `given`."""
    return source.on_sample(partial(_run, source.binding, source.shape, method, seed, given))


def _run(
    binding: Binding,
    shape: ShardShape,
    method: str | None,
    seed: int,
    given: Sequence[Params],
    sample: Encoded,
) -> PilotStudy:
    sample = for_sampling(binding, sample)
    geometry, rows = Geometry.of(binding, sample), LocalRows.of(binding, sample, shape).on_device()
    runner = ChainRunner(binding, rows)

    def begin(number: int) -> Chain:
        if number >= N_PILOTS:
            return runner.begin(Start(given[number - N_PILOTS], rows), stream(seed, 1, number))
        k = _starting_k(binding, number, len(sample))
        start = labelled_start(
            binding, sample, rows, geometry.guesses(method, seed, k, [number]), k
        )
        return runner.begin(start._replace(steps=max(start.steps, 2)), stream(seed, 1, number))

    if _has_proposals(binding):  # so that this program compiles beside the sweep's
        background.started(partial(log_masses, binding, [unscored(binding, binding.initial)]))
    chains = parallel_map(begin, range(N_PILOTS + len(given)))
    return _study(runner, chains, int(np.clip(2e7 / rows.cost, 20, 200)), sample)


def _starting_k(binding: Binding, number: int, n_rows: int) -> int:
    """Where k varies, from one cluster to all that are allowed. Where it is fixed, the last quarter
    of the pilots leave components empty, as the posterior may."""
    most, fewest = (
        max_components(binding.model),
        max(len(binding.classes), 1) + bool(binding.model.noise),
    )
    if not k_varies(binding.model):
        spare = max(number + 1 - 3 * N_PILOTS // 4, 0)
        return max(most - [0, 1, 1, 1, 2, 2, most // 2][spare], fewest)
    k, allowed = round(min(most, n_rows) ** ((number + 1) / N_PILOTS)), allowed_k(binding.model)
    return int(allowed[min(np.searchsorted(allowed, max(k, fewest)), len(allowed) - 1)])


def explored(
    study: PilotStudy, tuner: Tuner, sample: Encoded, rounds: int, spend: Callable[[float], None]
) -> PilotStudy:
    """Run the pilots on with split-merge moves, until a good many are in modes that matter."""
    if tuner.block is None or tuner.costs.split_merge * _FEWEST_TRIES > _WORK_PER_ROUND:
        return study
    runner = tuner.explorer(tuner.first_tuning([pilot.draws for pilot in study.pilots]))
    assert runner.moves is not None
    per_sweep, sample = work_per_sweep(runner), for_sampling(tuner.binding, sample)
    sweeps = int(np.clip(_WORK_PER_ROUND / per_sweep, 20, _MOST_TRIES * runner.moves.periods[1]))
    for _ in range(rounds):
        study = _study(runner, [pilot.chain for pilot in study.pilots], sweeps, sample)
        spend(len(study.pilots) * sweeps * per_sweep)
        if len(study.appreciable()) >= len(study.pilots) / 3:
            break
    return study


def on_all_rows(study: PilotStudy, source: Source, rows: Rows, seed: int) -> PilotStudy:
    """Modes that a sample can't tell apart may be far apart on all the rows."""
    if not (source.subsampled and study.rivals()):
        return study
    kept = study.spread(sorted({*study.appreciable(), *study.rivals()}), 4)
    runner = ChainRunner(source.binding, rows)
    chains = [runner.begin(Start(study.pilots[n].params, rows), stream(seed, 2, n)) for n in kept]
    scatter = study.scatter[np.ix_(kept, kept)]
    return PilotStudy(
        _with_masses(runner, chains, 20), study.labels[kept], scatter, source.total_weight
    )


def without_stragglers(runner: ChainRunner, chains: list[Chain]) -> list[Chain]:
    """A chain that has settled in a mode of negligible mass takes the place of one that has not."""
    pilots = _with_masses(runner, chains, 20)
    kept = appreciable(pilots)
    sources = [n if n in kept else kept[n % len(kept)] for n in range(len(pilots))]
    return [
        p.chain._replace(state=pilots[n].chain.state) for p, n in zip(pilots, sources, strict=True)
    ]


def _study(runner: ChainRunner, chains: list[Chain], sweeps: int, sample: Encoded) -> PilotStudy:
    pilots = _with_masses(runner, chains, sweeps)
    ends = Ensemble(runner.binding.model, stack([pilot.params for pilot in pilots]))
    sample = sample.one_per_unit()
    scores = list(ends.batches(sample))
    labels = np.concatenate([batch.z.argmax(axis=1) for batch in scores])
    densities = np.maximum(np.concatenate([batch.log_density for batch in scores]), -1e100)
    scatter = np.array([(densities - own).std(axis=1) for own in densities])
    return PilotStudy(pilots, labels, scatter, float(sample.frequencies.sum()))


def _with_masses(runner: ChainRunner, chains: list[Chain], sweeps: int) -> list[Pilot]:
    """Each chain so many sweeps further on, and what snapshots of the later half say of it."""
    binding, snapshots = runner.binding, []
    count = 3 if is_wide(binding) else _SNAPSHOTS
    gap = max(sweeps // (2 * count), 1)
    for length in [sweeps - gap * (count - 1), *[gap] * (count - 1)]:
        chains = [chain for chain, _ in runner.advance(chains, length, keep=np.isnan)]
        snapshots.append([chain.state for chain in chains])
    states = list(zip(*snapshots, strict=True))
    masses = _log_masses(binding, [state for own in states for state in own])
    parts = zip(chains, map(stack, states), masses.reshape(-1, count), strict=True)
    return [_pilot(binding, *part) for part in parts]


def _has_proposals(binding: Binding) -> bool:
    return binding.numeric.can_propose and not is_wide(binding)


def _log_masses(binding: Binding, states: list[State]) -> Floats:
    if _has_proposals(binding):
        return log_masses(binding, states)
    # Half of BIC's penalty: the sampler sheds a spare cluster more easily than it gains one.
    statistics = stack([state.statistics for state in states])
    occupied = np.count_nonzero(statistics.counts, axis=1)
    sizes = np.array([count_parameters(binding.model, int(k)) for k in occupied])
    return np.asarray(statistics.log_likelihood - sizes * np.log(statistics.counts[0].sum()) / 4)


def _most_information(binding: Binding, entropy: float, sizes: Floats) -> float:
    """That the assignments may hold about the parameters, for clusters from the smallest up.

    It is no more than their entropy. It seldom passes half a nat for each parameter, and nears that
    only in a cluster with a good part of its rows in doubt. At worst, those are the smallest.
    """
    needed = _SHARE_IN_DOUBT * sizes
    in_doubt = np.clip((2 * entropy - (needed.cumsum() - needed)) / needed, 0, 1)
    return float(min(entropy, count_parameters(binding.model, len(sizes)) / 2 * in_doubt.mean()))


def _pilot(binding: Binding, chain: Chain, states: State, masses: Floats) -> Pilot:
    (fit, classified, _), counts = states.statistics, states.statistics.counts
    if not np.isfinite(masses).all():
        lost = chain._replace(state=unscored(binding, binding.initial))
        return Pilot(lost, stack([binding.initial] * len(masses)), -1e300, -1e300, 0.0, 0.0)
    # Successive differences measure the noise without mistaking a trend for it.
    noise = np.diff(masses).std() / np.sqrt(len(masses))
    sizes = np.sort(counts[-1][counts[-1] > 0])
    allocation_entropy = _most_information(binding, (fit - classified).mean(), sizes)
    return Pilot(chain, states.params, fit.mean(), masses.mean(), noise, allocation_entropy)
