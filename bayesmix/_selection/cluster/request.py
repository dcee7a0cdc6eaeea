"""What the user asked of `cluster`, and how the columns of their table are then taken."""

from typing import NamedTuple

import pandas as pd

from bayesmix._data.encoding import Table, as_table
from bayesmix._data.table import Name, find_column
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError
from bayesmix._files.read import read_if_path
from bayesmix._findings.finding import Finding
from bayesmix._findings.roles import ColumnChoice, Role
from bayesmix._limits import require_few_columns
from bayesmix._results.fitted import describe_call
from bayesmix._selection.cluster.cautions import cautions_on
from bayesmix._selection.cluster.roles import roles_of


class Request(NamedTuple):
    k: int | None = None
    columns: list[Name] | None = None
    exclude: list[Name] | None = None
    labels: object = None
    sample_weight: object = None
    effort: float = 1.0
    seed: int = 0
    method: str = "gibbs"
    given: list[Name] | None = None
    unit: Name | None = None

    @property
    def call(self) -> str:
        names = ("k", "columns", "exclude", "given", "unit", "method", "effort")
        given = {n: getattr(self, n) for n in names if getattr(self, n) != self._field_defaults[n]}
        extras = {"labels": self.labels, "sample_weight": self.sample_weight}
        call = describe_call("cluster", given | {"seed": self.seed}, extras)
        return call.replace("(model, data", "(data", 1)


class Examined(NamedTuple):
    table: Table
    roles: list[ColumnChoice]
    cautions: list[Finding]


def examined(data: object, request: Request) -> Examined:
    """All that is decided without a fit."""
    if is_dask(data):
        raise DataError("cluster takes data in memory. Pass a sample, and fit its model on Dask.")
    table = as_table(read_if_path(data), request.labels, request.sample_weight)
    counted = table.counted
    seen = table.take(counted) if counted.any() and not counted.all() else table
    named, excluded = (_names(seen.frame, own) for own in (request.columns, request.exclude))
    require_few_columns(len(seen.frame.columns if named is None else named))
    special = dict.fromkeys(_names(seen.frame, request.given) or (), Role.COVARIATE)
    special |= (
        {} if request.unit is None else {find_column(seen.frame.columns, request.unit): Role.UNIT}
    )
    own = roles_of(seen.frame.drop(columns=list(special)), named, excluded or (), seen.weights)
    by_name = {choice.name: choice for choice in own}
    roles = [by_name.get(name) or ColumnChoice(name, special[name]) for name in seen.frame.columns]
    return Examined(table, roles, cautions_on(seen.frame, roles))


def _names(frame: pd.DataFrame, given: list[Name] | None) -> list[Name] | None:
    return None if given is None else [find_column(frame.columns, name) for name in given]
