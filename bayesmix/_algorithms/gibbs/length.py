"""How long to run: until the answer is precise and the diagnosis passes, or a budget is spent.

The first stage is 1,000 sweeps of warm-up and 1,000 draws. Then come stages that triple in length,
each of which only tunes the next if it does not suffice. The last stage keeps its draws as it
doubles, and ends with the budget.
"""

from collections.abc import Callable, Iterator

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
_MOST_DOUBLINGS = 2  # of the last stage, set by hand: each is one more chance to stop by luck
# A stage that needs under so many times its length goes on without the moves. It was set by hand,
# against the time that they take to compile.
_NEAR = 30

# Whether to stop, from the samples of the latest stage and of the one before it.
StoppingRule = Callable[[Posterior, Posterior | None], bool]


def until_converged(
    sampler: Sampler, first: Lengths, effort: float, driver: Driver, stops: StoppingRule
) -> Posterior:
    earlier = None
    for sample in _stages(sampler, first, effort, driver):
        if stops(sample, earlier):
            break
        earlier = sample
    return sample


def suffices(sample: Posterior, earlier: Posterior | None, leeway: float = 1.0) -> bool:
    """One check in several may pass by luck, so the one before it must have been near. A first
    check counts only in a run without moves, which a longer one would not take to other modes."""
    target = leeway * target_error(sample._shape[0])
    if earlier is None:
        was_near = sample._info is not None and sample._info.without_moves is not None
    else:
        was_near = earlier._agreement.error <= 2.2 * target
    return was_near and sample._agreement.error <= target and not sample._assessment.needs_length


def _stages(sampler: Sampler, first: Lengths, effort: float, driver: Driver) -> Iterator[Posterior]:
    runner, run = sampler.runner(thin=1), new_run(sampler.chains, first)
    spent = first.sweeps * work_per_sweep(runner)
    unit = max(BUDGET, spent)
    effort = max(effort, spent / unit)  # the first stage is never cut short
    budget, run = effort * unit, driver.finish(sampler, runner, run)
    if budget - spent < 2 * first.draws * work_per_sweep(runner):
        yield driver.conclude(sampler, runner, run, spent_effort=effort)
        return
    yield (sample := driver.conclude(sampler, runner, run))

    while True:
        factor = shortfall(sample._assessment, sample._agreement.error, len(run.chains))
        needed = factor * run.lengths.thin * first.draws * work_per_sweep(runner)
        is_near = factor < _NEAR and spent + needed < budget and not sample._is_split
        sampler, thin = sampler.after(run, driver.spend, is_near), 3 * run.lengths.thin
        runner = sampler.runner(thin)
        work = thin * first.draws * work_per_sweep(runner)
        if spent + work > _SHARE_FOR_TUNING * budget:
            break
        run = driver.finish(sampler, runner, new_run(sampler.chains, Lengths(first.draws, 0, thin)))
        spent += work
        yield (sample := driver.conclude(sampler, runner, run))

    most = (budget - spent) / (first.draws * work_per_sweep(runner))
    most = min(max(int(most), 2), MAX_SWEEPS // first.draws)
    doublings = min(max((most // thin).bit_length() - 1, 0), _MOST_DOUBLINGS)
    run = new_run(sampler.chains, Lengths(first.draws, 0, most >> doublings))
    for doubling in range(doublings + 1):
        run = driver.finish(sampler, runner, run.stretched() if doubling else run)
        yield driver.conclude(
            sampler, runner, run, spent_effort=effort if doubling == doublings else None
        )
