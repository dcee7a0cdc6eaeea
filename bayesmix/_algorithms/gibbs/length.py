"""How long to run: until the answer is precise and the diagnosis passes, or a budget is spent.

The first stage is 1,000 sweeps of warm-up and 1,000 draws. A stage that falls far short only tunes
the next, which is three times as long. One that is near keeps its draws, and goes on for as long
as it seems to need.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from bayesmix._algorithms.gibbs.driver import Driver
from bayesmix._algorithms.gibbs.run import Lengths, new_run
from bayesmix._algorithms.gibbs.sampler import Sampler
from bayesmix._algorithms.gibbs.tuning import work_per_sweep
from bayesmix._algorithms.gibbs.work import SECOND
from bayesmix._analysis.diagnostics import shortfall, target_error
from bayesmix._limits import MAX_SWEEPS
from bayesmix._results.posterior import Posterior

# For each chain. Four of them take about half a minute on two cores.
BUDGET = 10 * SECOND
_SHARE_FOR_TUNING = 1 / 6  # of the budget, set by hand so that most of it goes to kept draws
# Of a stage that goes on. These were set by hand: each step is one more chance to stop by luck, and
# a long one overshoots.
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.4, 3, 1.1
# A stage that needs under so many times its length goes on without the moves. It was set by hand,
# against the time that they take to compile.
_NEAR = 30
_TAILORED_WARMUP = 50  # set by hand: a few accepted jumps forget any start


class Goal(NamedTuple):
    leeway: float = 1.0  # the multiple of the usual Monte Carlo error that will do
    overtime: float = 1.0  # the multiple of its budget that a run may take, if that might do
    may_give_up: bool = False  # once two stages running have ended in different modes

    def is_met(self, sample: Posterior, earlier: Posterior | None) -> bool:
        """One check in several may pass by luck, so the one before it must have been near. A first
        check counts only without moves between modes, which might take a longer run elsewhere."""
        target = self.leeway * target_error(sample._shape[0])
        if earlier is None:
            was_near = sample._info is not None and not sample._info.crosses_modes
        else:
            was_near = earlier._agreement.error <= 2.2 * target
        is_precise = was_near and sample._agreement.error <= target
        return is_precise and not sample._assessment.needs_length

    def is_given_up(self, sample: Posterior, earlier: Posterior | None) -> bool:
        return self.may_give_up and sample._is_split and earlier is not None and earlier._is_split


def until_converged(
    sampler: Sampler, first: Lengths, effort: float, driver: Driver, goal: Goal
) -> Posterior:
    earlier = None
    for sample in _stages(sampler, first, effort, driver, goal):
        if goal.is_met(sample, earlier) or goal.is_given_up(sample, earlier):
            break
        earlier = sample
    return sample


def _stages(
    sampler: Sampler, first: Lengths, effort: float, driver: Driver, goal: Goal
) -> Iterator[Posterior]:
    if sampler.is_tailored:
        first = first._replace(warmup=_TAILORED_WARMUP)
    runner, run = sampler.runner(thin=1), new_run(sampler.chains, first)
    spent = first.sweeps * work_per_sweep(runner)
    unit = max(BUDGET, spent)
    usual = max(effort * unit, spent)  # the first stage is never cut short
    budget = goal.overtime * usual
    is_last = budget - spent < 2 * first.draws * work_per_sweep(runner)
    while True:
        run = driver.finish(sampler, runner, run)
        sample = driver.conclude(sampler, runner, run, budget / unit if is_last else None)
        thin, work = run.lengths.thin, first.draws * work_per_sweep(runner)  # for each unit of thin
        error = sample._agreement.error / goal.leeway
        factor = shortfall(sample._assessment, error, len(run.chains))
        factor = max(factor, _NEAR) if sample._is_split else factor
        might_do = factor * thin * work < 2 * budget  # since the factor errs on the long side
        if not (is_last or might_do) and spent > usual:
            sample, is_last = driver.conclude(sampler, runner, run, spent / unit), True
        yield sample
        if is_last:
            return

        if runner.moves is None or sampler.is_tailored:
            is_far = factor >= _NEAR or not might_do
        else:  # their first stage is always a trial, whose draws restock their library
            is_far = factor > _MOST_GROWTH or thin == 1
        if is_far and (thin == 1 or spent < _SHARE_FOR_TUNING * budget):
            sampler, kept, wanted = sampler.after(run, driver.spend), 0, _MOST_GROWTH * thin
            runner = sampler.runner(wanted)
            work = first.draws * work_per_sweep(runner)
        else:
            needed = shortfall(sample._assessment, error, len(run.chains), _MARGIN)
            growth = min(
                max(_MARGIN * (factor if sample._is_split else needed), _LEAST_GROWTH), _MOST_GROWTH
            )
            kept, wanted = thin, math.ceil(growth * thin)
        most = min(max(kept + int((budget - spent) / work), kept + 1, 2), MAX_SWEEPS // first.draws)
        is_last = _MARGIN * wanted >= most
        thin = most if is_last else wanted
        lengths = Lengths(first.draws, 0, thin)
        run = run.stretched(thin) if kept else new_run(sampler.chains, lengths)
        spent += (thin - kept) * work
