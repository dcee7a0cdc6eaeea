"""`Selection`: the candidates that `select` compared, and its choice."""

import html
import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmix._findings.wording import all_in_words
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
        notes = [textwrap.fill(f"Note: {note}", 96) for note in all_in_words(self._run.doubts)]
        return "\n".join([self._run.headline, table, *notes])

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=60, float_format="{:.2f}".format)
        notes = "".join(f"<p>Note: {html.escape(n)}</p>" for n in all_in_words(self._run.doubts))
        return f"<div><p><strong>{html.escape(self._run.headline)}</strong></p>{table}{notes}</div>"
