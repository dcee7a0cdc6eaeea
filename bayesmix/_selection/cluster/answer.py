"""The best answer so far, at any stage of `cluster`. It is what Ctrl-C hands back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayesmix._analysis.description import Membership, Trait, described
from bayesmix._engine.local import LocalSource
from bayesmix._findings.finding import Kind, found
from bayesmix._findings.roles import ColumnChoice
from bayesmix._model.variables import component_names
from bayesmix._report.text import as_text
from bayesmix._results.comparison import Choices
from bayesmix._results.description import modelled_variables
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._selection.cluster import settle
from bayesmix._selection.cluster.choice import choose
from bayesmix._selection.cluster.reasons import compared, explained
from bayesmix._selection.cluster.trials import Trial


class Answer(NamedTuple):
    source: LocalSource
    searched: LocalSource  # the same, or a sample of its rows
    seed: int
    k_was_given: bool
    trials: Sequence[Trial] = ()
    finalists: Sequence[Trial] = ()  # the choice, and then those to fall back on
    reasons: Sequence[str] = ()
    result: Fit | Posterior | None = None
    further: tuple[Trait, ...] = ()

    def decided(self, is_cut_short: bool = False) -> "Answer":
        finalists = settle.finalists(choose(self.trials), self.trials)
        reasons = explained(finalists[0], self.trials, self.k_was_given)
        if is_cut_short and not self.k_was_given:
            most = max(trial.k for trial in self.trials)
            reasons[0] = (
                f"k={finalists[0].k}: the best when the search was stopped, after k={most}."
            )
        if self.searched.n_rows < self.source.n_rows:
            reasons.append(f"The search was on a random {self.searched.n_rows:,} rows.")
        return self._replace(finalists=finalists, reasons=reasons)

    def preview(self) -> str:
        trial = self.finalists[0]
        variables = modelled_variables(trial.model, trial.rows)
        own = described(Membership(trial.rows, trial.z), variables)
        own = own._replace(sizes=own.sizes * self.source.total_weight / trial.n_rows)
        table = as_text(
            own, pd.Index(component_names(trial.model, self.source.binding.classes, trial.k))
        )
        return f"\nProvisional clusters, from the search's fit:\n{table}\n"

    @property
    def stage(self) -> str:
        if self.result is None:
            return "chosen" if self.finalists else "searching"
        return "sampled" if isinstance(self.result, Posterior) else "fitted"

    def interrupted(self, stage: str) -> "Answer":
        result = self.result or settle.as_it_stands(self.source, self.finalists[0], self.seed)
        return self._replace(result=result._noting([found(Kind.CUT_SHORT, stage=stage)]))

    @property
    def _chosen(self) -> Trial:
        assert self.result is not None
        return next(trial for trial in self.finalists if trial.k == self.result.model.k)

    @property
    def afterthoughts(self) -> list[str]:
        if self._chosen is self.finalists[0]:
            return []
        return [
            f"Fell back on k={self._chosen.k}: with more, quite different clusterings fit about as "
            "well, and the chains did not agree on one."
        ]

    def as_result(self, roles: Sequence[ColumnChoice]) -> Fit | Posterior:
        assert self.result is not None
        trials = {id(trial): trial for trial in (*self.trials, self._chosen)}.values()
        reasons = (*self.reasons, *self.afterthoughts)
        choices = Choices(tuple(roles), compared([*trials], self._chosen), reasons, self.further)
        return replace(self.result, _choices=choices)
