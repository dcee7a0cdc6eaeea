"""`Selection`: the candidates that `select` compared, and its choice."""

import html
import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bayesmix._findings.finding import Gravity, of_gravity
from bayesmix._findings.wording import all_in_words
from bayesmix._results.comparison import Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Selection(Comparison):
    """What `select` found. Printing it gives the choice, and the table.

    Attributes:
        table: A frame with a row for each candidate: its k, its score, whether it `converged` or
            `collapsed`, and whether it was `chosen`.
        criterion: The name of what they were compared by.
        best: The chosen `Fit`, or for "loo" and "evidence" the chosen `Posterior`.
        results: Each candidate's result in the table's order, or None if no start stayed finite.

    >>> selection = bm.select(fit.model, bm.datasets.load("faithful"), k=[1, 2], criterion="bic")
    >>> selection.table["chosen"].tolist()
    [False, True]
    """

    best: Fit | Posterior
    results: tuple[Fit | Posterior | None, ...] = ()

    def report(self, path: str | PathLike[str], data: object = None) -> None:
        """Write one HTML page, with the comparison and then the report of the chosen model.

        Args:
            path: The HTML file.
            data: The training rows with further columns, as for `describe`. The page then compares
                the clusters on those too.

        >>> data = bm.datasets.load("faithful")
        >>> bm.select(fit.model, data, k=[1, 2], criterion="bic").report("selection.html")
        """
        from bayesmix._report import write_report

        write_report(self.best, Path(path), self, further=self.best._further_traits(data))

    @property
    def _notes(self) -> list[str]:
        return all_in_words([*self._doubts, *of_gravity(self._findings, Gravity.NOTE)])

    def __repr__(self) -> str:
        table = self.table.to_string(max_rows=60, float_format="{:.2f}".format)
        notes = [textwrap.fill(f"Note: {note}", 96) for note in self._notes]
        return "\n".join([self._headline, table, *notes])

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=60, float_format="{:.2f}".format)
        notes = "".join(f"<p>Note: {html.escape(n)}</p>" for n in self._notes)
        return f"<div><p><strong>{html.escape(self._headline)}</strong></p>{table}{notes}</div>"
