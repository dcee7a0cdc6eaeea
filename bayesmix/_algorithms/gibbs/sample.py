"""`gibbs`: the whole posterior, by blocked Gibbs sampling."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.gibbs.driver import Driver
from bayesmix._algorithms.gibbs.length import BUDGET, Goal, until_converged
from bayesmix._algorithms.gibbs.run import Lengths, new_run
from bayesmix._algorithms.gibbs.sampler import per_chain, set_up
from bayesmix._algorithms.progress import SHARE_OF_BUDGET, progress_bar
from bayesmix._algorithms.sampling import require_room_for_draws
from bayesmix._algorithms.starts import method_of
from bayesmix._engine.opening import open_source
from bayesmix._engine.source import Source, sharing_programs
from bayesmix._errors import ModelError
from bayesmix._findings.finding import Kind
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_CHAINS, MAX_SWEEPS, whole_number
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._results.description import with_description
from bayesmix._results.fitted import describe_call
from bayesmix._results.posterior import Posterior

_MOST_EFFORT = 10_000


class Settings(NamedTuple):
    chains: int = 4
    lengths: Lengths = Lengths()  # if `effort` is set, only those of the first stage
    effort: float | None = 1.0
    jumps: bool = True
    seed: int = 0
    goal: Goal = Goal()

    @property
    def arguments(self) -> dict[str, Any]:
        """What to pass to `gibbs` for the same run."""
        length = self.lengths._asdict() if self.effort is None else {"effort": self.effort}
        jumps = {} if self.jumps else {"jumps": False}
        return {"chains": self.chains, **length, **jumps, "seed": self.seed}


def gibbs(
    model: Mixture,
    data: object,
    *,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    effort: float = 1.0,
    jumps: bool = True,
    init: object = None,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Sample a mixture's posterior by blocked Gibbs sampling (Diebolt and Robert 1994).

    A sweep makes these two draws in turn. Between sweeps, exact Metropolis-Hastings moves jump
    between modes, and split and merge clusters.

        assignments ~ p(assignments | parameters, data)
        parameters  ~ p(parameters | assignments, data)

    Unless you give `draws`, `warmup` or `thin`, it runs until the diagnosis passes and
    co-assignments have a Monte Carlo error near 0.01, or until its budget is spent. It then returns
    1,000 evenly thinned draws from each chain.

    Args:
        model: The `Mixture` to fit.
        data: A table with a row for each observation: a frame, an array, a path or a Dask
            collection. NaN is a missing cell.
        chains: How many chains to run: 4 by default, or as many as `init` has.
        draws: How many draws to keep from each chain. In a run of set length, 1,000 by default.
        warmup: How many sweeps to discard first. In a run of set length, 1,000 by default, or what
            the chains of `init` had left to do.
        thin: Keep one draw from so many sweeps. In a run of set length, 1 by default.
        effort: Multiplies the budget, which is about half a minute's work for two cores.
        jumps: False gives the textbook sampler, without the moves.
        init: Where to start: a method's name as for `em`, one component number for each row, a
            `Fit`, or a list with one of those last two for each chain. A `Posterior` is continued.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: A whole number of repeats for each row, or the name of such a column.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default it appears after a few seconds.

    Returns:
        A `Posterior`. After Ctrl-C it has the draws so far, and its `complete` is false.

    >>> post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
    >>> post.draws["mean"].shape
    (4, 1000, 2, 2)
    """
    settings = _checked(chains, draws, warmup, thin, effort, jumps, seed, init)
    source = sharing_programs(open_source(model, data, labels, sample_weight, sampling=True))
    require_room_for_draws(source.binding, settings.chains * settings.lengths.draws)
    warn_of(source.binding.findings)
    extras = {"init": init, "labels": labels, "sample_weight": sample_weight}
    call = describe_call("gibbs", settings.arguments, extras)
    sample = sample_source(source, settings, init, progress, call)
    warn_of(sample._record.findings[len(source.binding.findings) :])
    if sample._info is not None and sample._info.spent_effort:
        warn_of(f for f in sample._assessment.findings if f.kind is Kind.BUDGET_SPENT)
    return with_description(sample, source, from_every_row=sample.complete)


def automatic(effort: Any, seed: Any) -> Settings:
    """For a run that chooses its own length."""
    return _checked(None, None, None, None, effort, True, seed, None)


def _checked(
    chains: Any, draws: Any, warmup: Any, thin: Any, effort: Any, jumps: Any, seed: int, init: Any
) -> Settings:
    method_of(init)
    earlier = init._checkpoint if isinstance(init, Posterior) else None
    given = earlier.chains if earlier else len(per_chain(init) or ())
    if given and chains not in (None, given):
        raise ModelError(f"chains is {chains!r}, but init has {given}. Leave chains out.")
    if not isinstance(jumps, bool | np.bool_):
        raise ModelError(f"jumps must be True or False, not {jumps!r}.")
    usual = Lengths(warmup=earlier.warmup_left) if earlier else Lengths()
    lengths = Lengths(
        whole_number(usual.draws if draws is None else draws, "draws", 1, MAX_SWEEPS),
        whole_number(usual.warmup if warmup is None else warmup, "warmup", 0, MAX_SWEEPS),
        whole_number(usual.thin if thin is None else thin, "thin", 1, MAX_SWEEPS),
    )
    whole_number(lengths.draws * lengths.thin, "draws * thin", 1, MAX_SWEEPS)
    chains = (given or Settings().chains) if chains is None else chains
    return Settings(
        whole_number(chains, "chains", 1, MAX_CHAINS),
        lengths,
        _checked_effort(effort, automatic=draws is None and warmup is None and thin is None),
        bool(jumps),
        whole_number(seed, "seed", 0),
    )


def _checked_effort(effort: Any, automatic: bool) -> float | None:
    if (
        isinstance(effort, bool)
        or not isinstance(effort, Real)
        or not 0 < float(effort) <= _MOST_EFFORT
    ):
        raise ModelError(
            f"effort must be a number above 0 and at most {_MOST_EFFORT:,}, not {effort!r}."
        )
    if not automatic and effort != 1:
        raise ModelError(
            "effort is for a run that chooses its own length. Leave out either effort, or all of "
            "draws, warmup and thin."
        )
    return float(effort) if automatic else None


def sample_source(
    source: Source,
    settings: Settings,
    init: object = None,
    progress: bool | None = False,
    call: str = "",
    hints: Sequence[Params] = (),
) -> Posterior:
    """`hints` are the best parameters that a search has found. Further pilots start from them."""
    chains, lengths, effort, jumps, seed, goal = settings
    if any(source.binding.ill_conditioned(own, np.exp(own.log_weights)) for own in hints):
        source = source.rebound(replace(source.binding, own_centres=True))
    budget = None if effort is None else chains * effort * goal.overtime * BUDGET
    total, unit = (lengths.sweeps, "sweeps") if effort is None else (100, SHARE_OF_BUDGET)
    with progress_bar(progress, "Gibbs", total, unit) as bar:
        driver = Driver(bar, budget, init if isinstance(init, Posterior) else None, call)
        try:
            sampler = set_up(source, chains, init, jumps, effort or 1.0, seed, driver.spend, hints)
            if effort is None:
                runner = sampler.runner(lengths.thin)
                run = driver.finish(sampler, runner, new_run(sampler.chains, lengths))
                sample = driver.conclude(sampler, runner, run)
            else:
                sample = until_converged(sampler, lengths, effort, driver, goal)
        except KeyboardInterrupt:
            if driver.best is None:
                raise
            return driver.interrupted()
    assert driver.best is not None
    binding, ends = source.binding, [chain.state for chain in driver.best.run.chains]
    if any(binding.ill_conditioned(end.params, end.statistics.counts) for end in ends):
        careful = source.rebound(replace(binding, own_centres=True))
        return sample_source(careful, settings, init, progress, call, hints)
    return sample
