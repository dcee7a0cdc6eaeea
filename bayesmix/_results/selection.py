"""`Selection`: the candidates that `select` compared, and its choice."""

import html
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._runs.comparison import Comparison
from bayesmix._runs.facade import Facade, behind


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Facade[Comparison]):
    """What `select` found. `table` has a row for each candidate; `best` is the chosen one."""

    best: Fit | Posterior

    @property
    def table(self) -> pd.DataFrame:
        return self._run.table

    @property
    def criterion(self) -> str:
        return self._run.criterion

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: the comparison, and then the chosen model."""
        from bayesmix._report import write_report

        write_report(behind(self.best), Path(path), self._run)

    def __repr__(self) -> str:
        table = self.table.to_string(max_rows=60, float_format="{:.2f}".format)
        return f"{self._run.headline}\n{table}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=60, float_format="{:.2f}".format)
        return f"<div><p><strong>{html.escape(self._run.headline)}</strong></p>{table}</div>"
