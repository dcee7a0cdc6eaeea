"""Taking runs to their end, with a progress bar and an answer to Ctrl-C."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.gibbs.run import Run, in_rounds
from bayesmix._algorithms.gibbs.sampler import Sampler
from bayesmix._algorithms.gibbs.tuning import work_per_sweep
from bayesmix._algorithms.sampling import Drawn, as_sample
from bayesmix._algorithms.trace import joined
from bayesmix._errors import ModelError
from bayesmix._findings.finding import RIVALS, Finding, Kind, found
from bayesmix._model.params import stack
from bayesmix._results.checkpoint import Checkpoint, SamplerInfo
from bayesmix._results.posterior import Posterior


class _Best(NamedTuple):
    sampler: Sampler
    runner: ChainRunner
    run: Run


@dataclass
class Driver:
    """Remembers the most useful run so far, which is what an interruption hands back."""

    bar: Any
    budget: float | None  # in work, which the bar shows as a percentage; None if lengths were given
    earlier: Posterior | None  # the run that is being continued
    call: str
    best: _Best | None = None

    def spend(self, work: float) -> None:
        if self.budget is not None:
            self.bar.update(min(100 * work / self.budget, 100 - self.bar.n))

    def finish(self, sampler: Sampler, runner: ChainRunner, run: Run) -> Run:
        for further in in_rounds(runner, run):
            if self.best is None or _kept_sweeps(further) >= _kept_sweeps(self.best.run):
                self.best = _Best(sampler, runner, further)
            sweeps, run = further.sweeps - run.sweeps, further
            self.spend(sweeps * len(run.chains) * work_per_sweep(runner))
            if self.budget is None:
                self.bar.update(sweeps)
        return run

    def interrupted(self) -> Posterior:
        assert self.best is not None
        sampler, runner, run = self.best
        if run.complete and self.budget is None:
            return self.conclude(sampler, runner, run)
        draws = len(run.traces[0].log_likelihood)
        planned = run.lengths.draws if self.budget is None else None
        interruption = found(
            Kind.INTERRUPTED, draws=draws, planned=planned, in_warmup=run.in_warmup, resumable=True
        )
        return self.conclude(sampler, runner, run, findings=[interruption])

    def conclude(
        self,
        sampler: Sampler,
        runner: ChainRunner,
        run: Run,
        spent_effort: float | None = None,
        findings: Sequence[Finding] = (),
    ) -> Posterior:
        trace = joined(run.traces, np.stack)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(trace)):
            raise ModelError(
                "The sampler left the range of floating-point numbers. Check that the prior is in "
                "the data's units, or leave it out to get one that is scaled to the data."
            )
        runner.check(run.chains, sampler.source)
        checkpoint = Checkpoint(
            stack([chain.state.params for chain in run.chains]),
            sweeps=run.chains[0].sweeps,
            warmup_left=max(run.lengths.warmup - run.sweeps, 0),
            tuning=sampler.tuning,
        )
        info = SamplerInfo(
            thin=run.lengths.thin,
            automatic=self.budget is not None,
            spent_effort=spent_effort,
            without_moves=sampler.without_moves,
            jumps_only=sampler.tuner is not None and sampler.tuner.block is None,
            tried=tuple(np.sum([chain.tried for chain in run.chains], axis=0).tolist()),
            accepted=tuple(np.sum([chain.accepted for chain in run.chains], axis=0).tolist()),
            tailored=sampler.is_tailored,
        )
        if self.earlier is not None and sampler.study is None:
            # Continuing the chains does not bring them to a mode that they missed.
            findings = [*findings, *(f for f in self.earlier._record.findings if f.kind in RIVALS)]
        ends = [chain.state for chain in run.chains]
        drawn = Drawn("Gibbs", sampler.seed, self.call, trace, checkpoint, ends, info)
        return as_sample(sampler.source, drawn, sampler.rivals, findings)


def _kept_sweeps(run: Run) -> int:
    return run.sweeps - run.lengths.warmup
