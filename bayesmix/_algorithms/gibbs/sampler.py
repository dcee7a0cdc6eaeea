"""Setting the sampler up: where its chains start, and whether and how they make moves.

Whatever adapts does so here, on chains whose draws are not kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmix._algorithms.gibbs import pilots, tailoring
from bayesmix._algorithms.gibbs.chains import Chain, ChainRunner
from bayesmix._algorithms.gibbs.modes import PilotStudy
from bayesmix._algorithms.gibbs.run import Run
from bayesmix._algorithms.gibbs.tuning import Obstacle, Tuner, obstacle_to_moves, work_per_sweep
from bayesmix._algorithms.gibbs.work import SECOND
from bayesmix._algorithms.init import Start, adopt, given_start
from bayesmix._algorithms.trace import joined
from bayesmix._analysis.agreement import Rival
from bayesmix._engine.local import LocalSource
from bayesmix._engine.rows import Rows
from bayesmix._engine.source import Source
from bayesmix._engine.threads import parallel_map
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params, member, stack
from bayesmix._model.structure import k_varies, max_components
from bayesmix._numerics.random import stream
from bayesmix._results.checkpoint import Tuning
from bayesmix._results.posterior import Posterior
from bayesmix._types import Flags, Integers

Spend = Callable[[float], None]

_FEWEST_TUNING_CHAINS = 4  # the default number of chains
_WORK_PER_TUNING = 0.1 * SECOND  # set by hand, with the rounds, to take a few seconds in all
_EXPLORING_ROUNDS = 6
_UNNEEDED = Tuning(None, (0.0, 0.0, 0.0))


@dataclass(frozen=True)
class Sampler:
    source: Source
    rows: Rows
    seed: int
    obstacle: Obstacle | None
    chains: list[Chain]
    chose_starts: bool = False
    study: PilotStudy | None = None
    tuning: Tuning | None = None
    tuner: Tuner | None = None

    @property
    def without_moves(self) -> str | None:
        return None if self.tuner else self.obstacle or "unneeded"

    @property
    def is_tailored(self) -> bool:
        return self.tuning is not None and self.tuning.tailoring is not None

    @property
    def rivals(self) -> list[Rival]:
        return list(self.study.rivals().values()) if self.study else []

    def runner(self, thin: int) -> ChainRunner:
        if self.tuner is None or self.tuning is None:
            return ChainRunner(self.source.binding, self.rows)
        return self.tuner.runner(self.tuning, thin)

    def after(self, run: Run, spend: Spend) -> "Sampler":
        """Ready for a longer run than one that fell far short: with moves, tuned on its draws."""
        plain = ChainRunner(self.source.binding, self.rows)
        chains = pilots.without_stragglers(plain, run.chains) if self.chose_starts else run.chains
        sampler = replace(self, chains=chains)
        if self.tuner is not None and self.tuning is not None and not self.is_tailored:
            sampler = replace(sampler, tuning=self.tuner.retuned(self.tuning, chains, run.traces))
        elif not self.obstacle:
            sampler = _with_moves(sampler, 1.0, spend)[0]
        return _begun_again(sampler)


def set_up(
    source: Source,
    chains: int,
    init: Any,
    jumps: bool,
    effort: float,
    seed: int,
    spend: Spend,
    hints: Sequence[Params] = (),
) -> Sampler:
    rows = source.rows(sampling=True, split=chains == 1)
    obstacle = obstacle_to_moves(source, rows) if jumps else "off"
    sampler = Sampler(source, rows, seed, obstacle, [])
    if init is None or isinstance(init, str):
        return _from_pilots(
            sampler, pilots.run_pilots(source, init, seed, hints), chains, effort, spend
        )
    if isinstance(init, Posterior):
        if init._checkpoint.tuning and not obstacle:
            sampler = _as_before(sampler, init, init._checkpoint.tuning)
        ends = [adopt(init, init._checkpoint.of(c), source.binding) for c in range(chains)]
        sampler = _begun(sampler, ends, init._checkpoint.sweeps)
    else:
        sampler = _begun(sampler, per_chain(init) or [init] * chains)
    return sampler if obstacle or sampler.tuning else _around_given_starts(sampler, effort, spend)


def per_chain(init: Any) -> list[Any] | None:
    listed = isinstance(init, list | tuple | np.ndarray) and np.iterable(init) and len(init) > 0
    return list(init) if listed and not np.isscalar(init[0]) and init[0] is not None else None


def _from_pilots(
    sampler: Sampler, study: PilotStudy, chains: int, effort: float, spend: Spend
) -> Sampler:
    hinted = range(pilots.N_PILOTS, len(study.pilots))
    is_easy = _is_easy(sampler.source.binding.model, study, hinted)
    on_sample, study = study, pilots.on_all_rows(study, sampler.source, sampler.rows, sampler.seed)
    sampler = replace(sampler, study=study, chose_starts=True)
    was_searched = bool(set(hinted) & set(on_sample.appreciable()))
    if (
        not sampler.obstacle
        and (not is_easy or tailoring.repays_compiling(sampler.source.binding, sampler.rows, study))
        and tailoring.may_be_one_bell(sampler.source.binding, on_sample, was_searched)
        and (tailored := _tailored(sampler, study, chains, spend))
    ):
        return tailored
    if sampler.obstacle or is_easy:
        tuning = None if sampler.obstacle else _UNNEEDED
        return _begun(replace(sampler, tuning=tuning), study.starts(chains))
    sampler, ends = _with_moves(sampler, effort, spend, chains)
    return _begun(sampler, ends[:chains])


def _around_given_starts(sampler: Sampler, effort: float, spend: Spend) -> Sampler:
    """The chains stay where they were put. Pilots from there and elsewhere stock the library."""
    given = [chain.state.params for chain, _ in sampler.runner(1).advance(sampler.chains[:8], 1)]
    study = pilots.run_pilots(sampler.source, None, sampler.seed, given)
    in_best_mode = set(range(pilots.N_PILOTS, len(study.pilots))) <= set(study.in_best_mode())
    if _is_easy(sampler.source.binding.model, study) and in_best_mode:
        return replace(sampler, tuning=_UNNEEDED)
    return _begun_again(_with_moves(replace(sampler, study=study), effort, spend)[0])


def _is_easy(model: Mixture, study: PilotStudy, searched: Sequence[int] = ()) -> bool:
    """Then the moves would only cost the time to compile them."""
    return not k_varies(model) and study.has_one_mode(max_components(model), searched)


def _tailored(sampler: Sampler, study: PilotStudy, chains: int, spend: Spend) -> Sampler | None:
    """With jumps from one t distribution, if that covers the posterior."""
    binding, seed, tuner = sampler.source.binding, sampler.seed, _tuner(sampler)
    draws, space = tailoring.aligned(binding, study), tuner.space
    chosen = study.spread(study.appreciable(), max(chains, _FEWEST_TUNING_CHAINS))
    starts = [member(draws[number], -1) for number in chosen]

    plain, sweeps = ChainRunner(binding, tuner.rows), 20 + 6 * space.size // len(starts)
    short = [
        plain.begin(Start(own, tuner.rows), stream(seed, 6, n)) for n, own in enumerate(starts)
    ]
    ran = plain.advance(short, sweeps, keep=partial(np.less, 10))
    spend(len(short) * sweeps * work_per_sweep(plain))
    own = tailoring.tailored_to(
        tailoring.Target(tuner.rows.shards[0], binding.numeric, space, starts[0]),
        joined([trace.params for _, trace in ran]),
        [draws[number] for number in study.appreciable()],
        np.random.default_rng([seed, 6]),
    )
    if own is None:
        return None
    sampler = replace(sampler, tuning=_UNNEEDED._replace(tailoring=own), tuner=tuner)
    return _begun(sampler, [starts[chain % len(starts)] for chain in range(chains)])


def _with_moves(
    sampler: Sampler, effort: float, spend: Spend, chains: int = 0
) -> tuple[Sampler, list[Params]]:
    """Explore, and tune the library twice on short chains. Also gives where those ended."""
    source, seed, tuner = sampler.source, sampler.seed, _tuner(sampler)
    assert isinstance(source, LocalSource)
    study = sampler.study or pilots.run_pilots(source, None, seed)
    rounds = max(round(_EXPLORING_ROUNDS * effort), 1)
    # A chain can leave a mode only if it could jump back, so given starts stay in the library.
    given = study.pilots[pilots.N_PILOTS :]
    study = pilots.explored(study, tuner, source.sample, rounds, spend)
    tuning = tuner.first_tuning([pilot.draws for pilot in (*study.pilots, *given)])

    plain = ChainRunner(source.binding, tuner.rows)
    short = [
        plain.begin(Start(start, tuner.rows), stream(seed, 5, number))
        for number, start in enumerate(study.starts(max(chains, _FEWEST_TUNING_CHAINS)))
    ]
    for _ in range(2):
        runner = tuner.runner(tuning, thin=4)
        gap = int(np.clip(_WORK_PER_TUNING / work_per_sweep(runner) / 48, 1, 20))
        ran = runner.advance(short, 48 * gap, keep=partial(_is_multiple, gap))
        short = [chain for chain, _ in ran]
        tuning = tuner.retuned(tuning, short, [trace for _, trace in ran])
        spend(len(short) * 48 * gap * work_per_sweep(runner))
    ends = [chain.state.params for chain in short]
    return replace(sampler, study=study, tuning=tuning, tuner=tuner), ends


def _is_multiple(gap: int, numbers: Integers) -> Flags:
    return np.asarray(numbers % gap == 0)


def _as_before(sampler: Sampler, earlier: Posterior, tuning: Tuning) -> Sampler:
    if tuning.tailoring is not None:
        tuner, is_same = _tuner(sampler), earlier.model == sampler.source.binding.model
        return replace(sampler, tuning=tuning, tuner=tuner) if is_same else sampler
    if tuning.draws is None:
        return replace(sampler, tuning=tuning)
    count, binding = len(tuning.draws), sampler.source.binding
    draws = stack([adopt(earlier, member(tuning.draws, n), binding) for n in range(count)])
    return replace(sampler, tuning=tuning._replace(draws=draws), tuner=_tuner(sampler))


def _tuner(sampler: Sampler) -> Tuner:
    source = sampler.source
    assert source.data is not None
    return Tuner.of(source.binding, source.data, source.shape, sampler.seed)


def _begun_again(sampler: Sampler) -> Sampler:
    """A Metropolis step redraws the latest assignments, so they must be from this chain's stream
    and this layout of the rows."""
    if sampler.source.binding.numeric.is_conjugate:
        return sampler
    chains = sampler.chains
    return _begun(sampler, [chain.state.params for chain in chains], chains[0].sweeps)


def _begun(sampler: Sampler, starts: list[Any], sweeps: int = 0) -> Sampler:
    source = sampler.source
    rows = sampler.tuner.rows if sampler.tuner else sampler.rows

    def rows_under(assignment: Integers | None) -> Rows:
        return rows if assignment is None else source.rows(True, False, assignment)

    def begin(number: int) -> Chain:
        start = given_start(starts[number], source, rows_under)
        return ChainRunner(source.binding, rows).begin(
            start, stream(sampler.seed, 0, number), sweeps
        )

    return replace(sampler, chains=parallel_map(begin, range(len(starts))))
