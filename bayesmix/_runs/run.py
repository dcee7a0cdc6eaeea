"""What a point estimate and a posterior sample have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from bayesmix._analysis.description import Description
from bayesmix._data.distinct import Level
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.source import Source
from bayesmix._errors import DataError
from bayesmix._findings.finding import Finding, Kind
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import max_components
from bayesmix._model.variables import component_names
from bayesmix._runs.account import Account
from bayesmix._runs.record import Record, versions


@dataclass(frozen=True, eq=False)
class Basis:
    """What was fitted to what, and how."""

    model: Mixture  # with its columns, levels and default priors filled in
    classes: tuple[Level, ...]
    table_columns: tuple[Any, ...]  # of the training table, for arrays that come without names
    data: Encoded | None  # None after a fit on Dask
    record: Record
    account: Account | None = field(default=None, kw_only=True)  # if `cluster` chose the model
    description: Description | None = field(default=None, kw_only=True)  # if `data` is None


def basis_of(
    source: Source, method: str, seed: int, findings: Iterable[Finding], call: str = ""
) -> Basis:
    """The findings about the data come first, and then those of the run."""
    binding = source.binding
    found = (*binding.findings, *findings)
    record = Record(method, seed, source.n_rows, source.total_weight, found, versions(), call)
    return Basis(binding.model, binding.classes, binding.table_columns, source.data, record)


@dataclass(frozen=True, eq=False)
class Run(Basis, ABC):
    @property
    @abstractmethod
    def ensemble(self) -> Ensemble:
        """Every draw, with every component."""

    @property
    def clusters(self) -> Ensemble:
        """The draws and components that per-component answers describe."""
        return self.ensemble

    @abstractmethod
    def point(self) -> Params:
        """One set of parameters, to start another run from."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @property
    def findings(self) -> list[Finding]:
        return list(self.record.findings)

    @property
    def collapse(self) -> Finding | None:
        return next((f for f in self.record.findings if f.kind is Kind.COLLAPSE), None)

    @property
    def collapsed(self) -> bool:
        return self.collapse is not None

    @cached_property
    def components(self) -> pd.Index:
        names = component_names(self.classes, max_components(self.model))
        return pd.Index(names[: self.clusters.k], name="component")

    @property
    def rows(self) -> Encoded:
        if self.data is None:
            raise DataError(
                "This result was fitted on Dask and doesn't hold the data. Pass rows to predict, "
                "predict_proba, log_density or impute; the pair queries need a fit in memory."
            )
        return self.data

    def noting(self, findings: Iterable[Finding]) -> Self:
        return replace(
            self, record=self.record._replace(findings=(*self.record.findings, *findings))
        )

    def called(self, call: str) -> Self:
        return replace(self, record=self.record._replace(call=call))
