"""What a point estimate and a posterior have in common: what was fitted to what, and how.

Users see only the names without an underscore. The rest are for the package.
"""

import math
import platform
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from typing import Any, NamedTuple, Self

import pandas as pd

from bayesmix._analysis.description import Description, Doubt
from bayesmix._analysis.odds import Variation
from bayesmix._data.distinct import Level
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.source import Source
from bayesmix._errors import DataError
from bayesmix._findings.finding import Finding, Kind
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import designs, distributions, max_components
from bayesmix._model.variables import component_names
from bayesmix._results.comparison import Choices
from bayesmix._types import Floats
from bayesmix._version import __version__

PRIOR = "Prior"  # the method of a result that has seen no cell
_MOST_KEPT = 2**22  # memberships (32 MB), for as long as a result lives


class Record(NamedTuple):
    """How a result was made."""

    method: str
    seed: int
    n_rows: int
    total_weight: float
    findings: tuple[Finding, ...]
    versions: dict[str, str]
    call: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(ABC):
    model: Mixture
    _classes: tuple[Level, ...]
    _table_columns: tuple[Any, ...]  # of the training table, for arrays that come without names
    _data: Encoded | None  # None after a fit on Dask
    _record: Record
    _choices: Choices | None = None  # if `cluster` chose the model
    _description: Description | None = None  # if there is no `_data`
    _renamed: tuple[Level, ...] = ()  # every component's name, if the user has changed any

    @property
    def _names(self) -> tuple[Level, ...]:
        """Those from which `component_names` goes on."""
        return self._renamed or self._classes

    @property
    def _is_prior(self) -> bool:
        return self._record.method == PRIOR

    @property
    def _is_conditional(self) -> bool:
        """Whether a row can't be drawn without knowing something of it."""
        has_design = any(own.columns for own in designs(self.model))
        return has_design or any(own.needs_totals for own in distributions(self.model))

    @property
    @abstractmethod
    def _ensemble(self) -> Ensemble:
        """Every draw, with every component."""

    @property
    def _clusters(self) -> Ensemble:
        """The draws and components that per-component answers describe."""
        return self._ensemble

    @abstractmethod
    def _point(self) -> Params:
        """One set of parameters, to start another run from."""

    @abstractmethod
    def _doubt(self, rows: Encoded, were_fitted: bool) -> Doubt:
        """How the uncertainty of the parameters carries over to these rows' probabilities."""

    @abstractmethod
    def _variation(self) -> tuple[Variation, list[Finding]]:
        """The uncertainty of the parameters, and any reasons to doubt it."""

    @property
    def _findings(self) -> list[Finding]:
        return list(self._record.findings)

    @property
    def _things(self) -> str:
        """What a cluster's size counts."""
        return "rows" if self.model.unit is None else "units"

    @property
    def _collapse(self) -> Finding | None:
        return next((f for f in self._record.findings if f.kind is Kind.COLLAPSE), None)

    @property
    def _was_interrupted(self) -> bool:
        return any(f.kind in (Kind.INTERRUPTED, Kind.CUT_SHORT) for f in self._record.findings)

    @cached_property
    def _every_component(self) -> pd.Index:
        names = component_names(self.model, self._names, max_components(self.model))
        return pd.Index(names, name="component")

    @property
    def _components(self) -> pd.Index:
        return self._every_component[: self._clusters.k]

    @property
    def _memberships(self) -> Floats:
        """Of its own rows, from enough draws for sums over them. A report wants them many times."""
        is_small = len(self._rows) * self._clusters.k <= _MOST_KEPT
        return self._kept_memberships if is_small else self._memberships_of(self._rows)

    @cached_property
    def _kept_memberships(self) -> Floats:
        return self._memberships_of(self._rows)

    def _memberships_of(self, rows: Encoded) -> Floats:
        return self._clusters.for_glance(len(rows)).mean_memberships(rows)

    @cached_property
    def _rows(self) -> Encoded:
        """As the parameters have seen them."""
        if self._is_prior:
            return replace(self._table, blocks=tuple(own * math.nan for own in self._table.blocks))
        return self._table

    @property
    def _table(self) -> Encoded:
        if self._data is None:
            raise DataError(
                "This result was fitted on Dask and doesn't hold the data. Pass rows to predict, "
                "predict_proba, log_density or impute; the pair queries need a fit in memory."
            )
        return self._data

    def _noting(self, findings: Iterable[Finding]) -> Self:
        record = self._record._replace(findings=(*self._record.findings, *findings))
        return replace(self, _record=record)

    def _called(self, call: str) -> Self:
        return replace(self, _record=self._record._replace(call=call))


def fields_of(
    source: Source, method: str, seed: int, findings: Iterable[Finding], call: str = ""
) -> dict[str, Any]:
    """Those of a `Fitted`. The findings about the data come first, and then those of the run."""
    binding = source.binding
    found = (*binding.findings, *findings)
    return {
        "model": binding.model,
        "_classes": binding.classes,
        "_table_columns": binding.table_columns,
        "_data": source.data,
        "_record": Record(
            method, seed, source.n_rows, source.total_weight, found, _versions(), call
        ),
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "numpyro", "arviz")}
    return {"bayesmix": __version__, "python": platform.python_version()} | libraries


def describe_call(function: str, settings: Mapping[str, Any], extras: Mapping[str, Any]) -> str:
    """The call as code. Arguments that hold data stand as variables of their own name."""
    shown = [f"{name}={value!r}" for name, value in settings.items()]
    shown += [
        f"{name}={value!r}" if isinstance(value, str) else f"{name}={name}"
        for name, value in extras.items()
        if value is not None
    ]
    return f"bm.{function}(model, data, {', '.join(shown)})"
