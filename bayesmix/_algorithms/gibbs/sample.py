"""`gibbs`: the whole posterior, by blocked Gibbs sampling."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesmix._algorithms.gibbs.chains import Chain, ChainRunner
from bayesmix._algorithms.gibbs.pilots import find_starts
from bayesmix._algorithms.init import adopt, given_start
from bayesmix._algorithms.progress import progress_bar
from bayesmix._algorithms.sampling import as_sample, require_room_for_draws
from bayesmix._algorithms.starts import method_of
from bayesmix._algorithms.trace import Trace, joined
from bayesmix._analysis.agreement import Rival
from bayesmix._engine.opening import open_source
from bayesmix._engine.rows import Rows
from bayesmix._engine.source import Source
from bayesmix._engine.threads import parallel_map
from bayesmix._errors import ModelError
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_CHAINS, MAX_SWEEPS, whole_number
from bayesmix._model.mixture import Mixture
from bayesmix._numerics.random import stream
from bayesmix._results.posterior import Posterior
from bayesmix._runs.facade import behind
from bayesmix._runs.record import describe_call
from bayesmix._runs.sample import Checkpoint, Sample
from bayesmix._types import Flags, Integers

# All chains stop in step about this often. Ctrl-C keeps everything up to the last such stop.
_SECONDS_PER_ROUND = 0.25
_WARMUP_DRAWS_KEPT = 100


class Settings(NamedTuple):
    chains: int = 4
    draws: int = 1000
    warmup: int = 1000
    thin: int = 1
    seed: int = 0


def gibbs(
    model: Mixture,
    data: object,
    *,
    chains: int | None = None,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int = 1,
    init: object = None,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Sample by turns from p(assignments | parameters, data) and p(parameters | assignments, data).

    Args:
        data: (rows, columns), as an array, a frame, a path or a Dask collection. NaN is missing.
        chains: 4 by default, or as many as `init` has.
        draws: How many to keep from each chain, one from every `thin` sweeps.
        warmup: Sweeps to discard first: 1,000 by default, or what `init`'s chains had left to do.
        init: A starting method's name; one component number for each row; a `Fit`; a list with
            one of those last two for each chain; or a `Posterior`, whose chains are continued.
        labels: A class for each row, missing where unknown, or the name of such a column.
        sample_weight: Whole numbers of repeats for each row, or the name of such a column.

    Ctrl-C returns the draws made so far, with `complete` false.

    >>> import bayesmix as bm
    >>> post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
    >>> post.draws["mean"].shape
    (4, 1000, 2, 2)
    """
    settings = _checked(chains, draws, warmup, thin, seed, behind(init))
    source = open_source(model, data, labels, sample_weight, sampling=True)
    require_room_for_draws(source.binding, settings.chains * settings.draws)
    warn_of(source.binding.findings)
    extras = {"init": init, "labels": labels, "sample_weight": sample_weight}
    sample = sample_source(source, settings, behind(init), progress)
    warn_of(sample.record.findings[len(source.binding.findings) :])
    return Posterior(sample.called(describe_call("gibbs", settings._asdict(), extras)))


def _per_chain(init: Any) -> list[Any] | None:
    listed = isinstance(init, list | tuple | np.ndarray) and np.iterable(init) and len(init) > 0
    return list(init) if listed and not np.isscalar(init[0]) and init[0] is not None else None


def _checked(chains: Any, draws: int, warmup: Any, thin: int, seed: int, init: object) -> Settings:
    method_of(init)
    earlier = init.checkpoint if isinstance(init, Sample) else None
    given = earlier.chains if earlier else len(_per_chain(init) or ())
    if given and chains not in (None, given):
        raise ModelError(f"chains is {chains!r}, but init has {given}. Leave chains out.")
    if warmup is None:
        warmup = earlier.warmup_left if earlier else Settings().warmup
    settings = Settings(
        whole_number(
            (given or Settings().chains) if chains is None else chains, "chains", 1, MAX_CHAINS
        ),
        whole_number(draws, "draws", 1, MAX_SWEEPS),
        whole_number(warmup, "warmup", 0, MAX_SWEEPS),
        whole_number(thin, "thin", 1, MAX_SWEEPS),
        whole_number(seed, "seed", 0),
    )
    whole_number(settings.draws * settings.thin, "draws * thin", 1, MAX_SWEEPS)
    return settings


def sample_source(
    source: Source, settings: Settings, init: object = None, progress: bool | None = False
) -> Sample:
    rows = source.rows(sampling=True, split=settings.chains == 1)
    chains, rivals = _begin(source, rows, settings, init)
    run = _run(ChainRunner(source.binding, rows), chains, settings, progress)
    del rows  # a second copy of the data, which relabelling doesn't need
    if not all(np.isfinite(leaf).all() for trace in run.traces for leaf in jax.tree.leaves(trace)):
        raise ModelError(
            "The sampler left the range of floating-point numbers. Check that the prior is in "
            "the data's units, or leave it out to get one that is scaled to the data."
        )
    complete = run.sweeps == settings.warmup + settings.draws * settings.thin
    binding = source.binding
    if complete and any(
        binding.ill_conditioned(c.state.params, c.state.statistics.counts) for c in run.chains
    ):
        return sample_source(
            source.rebound(replace(binding, own_centres=True)), settings, init, progress
        )
    checkpoint = Checkpoint(
        jax.tree.map(
            lambda *values: np.stack(values), *(chain.state.params for chain in run.chains)
        ),
        sweeps=run.chains[0].sweeps,
        warmup_left=max(settings.warmup - run.sweeps, 0),
    )
    trace = joined(run.traces, np.stack)
    notes = [] if complete else [_interruption(run, settings, trace.log_likelihood.shape[1])]
    earlier = init.agreement if isinstance(init, Sample) else None
    return as_sample(
        source, "Gibbs", settings.seed, trace, checkpoint, rivals, notes, earlier=earlier
    )


def _begin(
    source: Source, rows: Rows, settings: Settings, init: Any
) -> tuple[list[Chain], list[Rival]]:
    binding, rivals, sweeps = source.binding, list[Rival](), 0
    starts = _per_chain(init) or [init] * settings.chains
    if init is None or isinstance(init, str):
        starts, rivals = find_starts(source, rows, init, settings.chains, settings.seed)
    elif isinstance(init, Sample):
        sweeps = init.checkpoint.sweeps
        starts = [adopt(init, init.checkpoint.of(c), binding) for c in range(settings.chains)]

    def rows_under(assignment: Integers | None) -> Rows:
        return rows if assignment is None else source.rows(True, False, assignment)

    def begin(number: int) -> Chain:
        start = given_start(behind(starts[number]), source, rows_under)
        return ChainRunner(binding, rows).begin(start, stream(settings.seed, 0, number), sweeps)

    return parallel_map(begin, range(settings.chains)), rivals


@dataclass(frozen=True)
class _Run:
    chains: list[Chain]
    traces: list[Trace]
    sweeps: int


def _run(
    runner: ChainRunner, chains: list[Chain], settings: Settings, progress: bool | None
) -> _Run:
    total, origin = settings.warmup + settings.draws * settings.thin, chains[0].sweeps
    first_kept = origin + settings.warmup + settings.thin

    def keep(last: int, numbers: Integers) -> Flags:
        """Until the first real draw, the latest sweeps, so as to have something to hand back."""
        if last < first_kept:
            return numbers > last - _WARMUP_DRAWS_KEPT
        return np.asarray((numbers - first_kept) % settings.thin == 0)

    rounds: list[list[tuple[Chain, Trace]]] = []
    sweeps = 16 if runner.rows.most_steps > 100 else 1
    try:
        with progress_bar(progress, "Gibbs", total, "sweeps") as bar:
            while (now := chains[0].sweeps) < origin + total:
                end = first_kept - 1 if now < first_kept - 1 else origin + total
                sweeps, started = min(sweeps, end - now), time.perf_counter()
                latest = runner.advance(chains, sweeps, partial(keep, now + sweeps))
                rounds = [*rounds, latest] if now >= first_kept else [latest]
                chains = [chain for chain, _ in latest]
                bar.update(sweeps)
                pace = _SECONDS_PER_ROUND / (time.perf_counter() - started)
                sweeps = math.ceil(sweeps * min(pace, 16))
    except KeyboardInterrupt:
        if not rounds:
            raise
    chains = [chain for chain, _ in rounds[-1]]
    traces = [joined([trace for _, trace in parts]) for parts in zip(*rounds, strict=True)]
    return _Run(chains, traces, chains[0].sweeps - origin)


def _interruption(run: _Run, settings: Settings, n_draws: int) -> Finding:
    in_warmup = run.sweeps < settings.warmup + settings.thin
    return found(Kind.INTERRUPTED, draws=n_draws, planned=settings.draws, in_warmup=in_warmup)
