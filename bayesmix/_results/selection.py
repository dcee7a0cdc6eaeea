"""`Selection`: the candidates that `select` compared, and its choice."""

import html
import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bayesmix._findings.wording import all_in_words
from bayesmix._results.comparison import Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Selection(Comparison):
    """What `select` found. `table` has a row for each candidate; `best` is the chosen one."""

    best: Fit | Posterior
    results: tuple[Fit | Posterior | None, ...] = ()
    """Each candidate's result, in the table's order, or None if no start stayed finite."""

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: the comparison, and then the chosen model."""
        from bayesmix._report import write_report

        write_report(self.best, Path(path), self)

    def __repr__(self) -> str:
        table = self.table.to_string(max_rows=60, float_format="{:.2f}".format)
        notes = [textwrap.fill(f"Note: {note}", 96) for note in all_in_words(self._doubts)]
        return "\n".join([self._headline, table, *notes])

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=60, float_format="{:.2f}".format)
        notes = "".join(f"<p>Note: {html.escape(n)}</p>" for n in all_in_words(self._doubts))
        return f"<div><p><strong>{html.escape(self._headline)}</strong></p>{table}{notes}</div>"
