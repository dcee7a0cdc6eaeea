"""A sample from the posterior."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from bayesmix._analysis.agreement import Agreement
from bayesmix._analysis.best_partition import Partitions
from bayesmix._analysis.diagnostics import Assessment, assess, with_effort_needed
from bayesmix._analysis.summary import intervals
from bayesmix._data.table import find_rows
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._errors import DataError
from bayesmix._findings.finding import IN_DIFFERENT_MODES, Finding, Kind, found
from bayesmix._findings.wording import in_words
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import k_varies, max_components
from bayesmix._model.variables import labelled, unlabelled
from bayesmix._priors.distributions import StickBreaking
from bayesmix._runs.course import Checkpoint, Course
from bayesmix._runs.run import Run
from bayesmix._types import Integers

# A component that is less like itself than this, from draw to draw, is no one cluster.
_LEAST_STABILITY = 0.8


@dataclass(frozen=True, eq=False)
class Sample(Run):
    complete: bool
    draws: Labelled  # relabelled
    stats: Labelled
    agreement: Agreement
    checkpoint: Checkpoint
    course: Course | None  # None for NUTS, and in files of format 1

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws, _ = self.draws["weights"].shape
        return chains, draws

    @cached_property
    def ensemble(self) -> Ensemble:
        params = unlabelled(self.model, self.draws)
        return Ensemble(self.model, params.each(lambda value: value.reshape(-1, *value.shape[2:])))

    @cached_property
    def occupied(self) -> Integers:
        """For each draw, the number of components that have rows."""
        return np.asarray((self.stats["size"] > 0).sum(axis=2).ravel())

    @cached_property
    def clusters(self) -> Ensemble:
        if not k_varies(self.model):
            return self.ensemble
        count = self.agreement.n_clusters
        typical = self.ensemble.take(self.occupied == count)
        params = typical.params.per_component(lambda value: value[:, :count])
        mixing = params.mixing | {"log_weights": log_softmax(params.mixing["log_weights"], axis=1)}
        return Ensemble(self.model, params._replace(mixing=mixing))

    @cached_property
    def partitions(self) -> Partitions:
        return Partitions(self.ensemble, self.rows, self.classes)

    def thinned(self, most: int) -> "Sample":
        """With about so many draws in all, for answers that need no more."""
        chains, draws = self.shape
        kept = evenly(draws, max(most // chains, 1))
        return replace(
            self, draws=self.draws.along("draw", kept), stats=self.stats.along("draw", kept)
        )

    def point(self) -> Params:
        best = self.stats["total_log_likelihood"].argmax()
        return self.ensemble.params.each(lambda value: value[best])

    def summary(self) -> pd.DataFrame:
        table = intervals(labelled(self.model, self.classes, self.clusters.params, ("sample",)))
        for condition in self.conditions:
            table.columns.name = f"given {self.agreement.n_clusters} clusters"
            table.attrs["note"] = in_words(condition)
        return table

    def k_probabilities(self, occupied: bool = False) -> pd.Series:
        occupied = occupied or isinstance(self.model.weights, StickBreaking)
        most = max_components(self.model)
        values = self.occupied if occupied else np.ravel(self.draws.arrays.get("k", most))
        index = pd.RangeIndex(1, most + 1, name="occupied" if occupied else "k")
        shares = np.bincount(values, minlength=most + 1)[1:] / len(values)
        return pd.Series(shares, index, name="probability")

    @property
    def findings(self) -> list[Finding]:
        return [*self.record.findings, *self.conditions, *self.instabilities]

    @property
    def is_split(self) -> bool:
        """Whether the chains are in different modes, or have missed one."""
        return any(finding.kind in IN_DIFFERENT_MODES for finding in self.record.findings)

    @property
    def conditions(self) -> list[Finding]:
        if not k_varies(self.model):
            return []
        k = self.agreement.n_clusters
        return [found(Kind.CONDITIONAL_ON_K, k=k, probability=(self.occupied == k).mean())]

    @property
    def instabilities(self) -> list[Finding]:
        unstable = self.components[np.array(self.agreement.stability) < _LEAST_STABILITY].tolist()
        if not unstable:
            return []
        return [found(Kind.UNSTABLE_COMPONENTS, components=unstable, k_varies=k_varies(self.model))]

    @cached_property
    def assessment(self) -> Assessment:
        course, error = self.course, self.agreement.error
        notes = [*(course.findings(self.shape[1]) if course else []), *self.agreement.notes]
        automatic = course is not None and course.automatic
        known = [*self.findings, *notes]
        assessment = assess(self.draws, self.stats, k_varies(self.model), known, error, automatic)
        if course is not None and course.spent_effort:
            return with_effort_needed(assessment, course.spent_effort, error, self.shape[0])
        return assessment

    def positions(self, rows: Any) -> Integers:
        """Of one row label, or of several."""
        return find_rows(self.rows.index, list(rows) if is_many(rows) else [rows])

    def some_rows(self, rows: Any) -> Integers:
        if rows is None:
            return np.arange(len(self.rows))
        if isinstance(rows, tuple) and not isinstance(self.rows.index, pd.MultiIndex):
            rows = list(rows)
        positions = self.positions(rows)
        if not len(positions):
            raise DataError("rows is empty. Name some rows, or leave it out for all of them.")
        return positions


def is_many(rows: Any) -> bool:
    """A tuple is one label, as in a MultiIndex."""
    is_scalar = isinstance(rows, str | bytes | tuple) or getattr(rows, "ndim", 1) == 0
    return isinstance(rows, Iterable) and not is_scalar
