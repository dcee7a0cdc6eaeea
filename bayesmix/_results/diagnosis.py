"""`Diagnosis`: a verdict on a sampler's run, and what to do."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `Posterior.diagnose` found. Printing it gives the verdict, and what to do.

    Attributes:
        problems: Sentences that each say what is wrong, and what to do about it.
        notes: Sentences that are worth knowing, but are no evidence against convergence.
        table: A frame by quantity, with `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean`.

    >>> post.diagnose().problems
    ()
    """

    problems: tuple[str, ...]
    notes: tuple[str, ...]
    table: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`.

        >>> post.diagnose().converged
        True
        """
        return not self.problems

    def _verdict(self) -> str:
        figures = {
            "largest R-hat {:.3f}": self.table["r_hat"].max(),
            "smallest bulk ESS {:,.0f}": self.table["ess_bulk"].min(),
            "smallest tail ESS {:,.0f}": self.table["ess_tail"].min(),
        }
        shown = ", ".join(text.format(v) for text, v in figures.items() if not np.isnan(v))
        verdict = "Converged" if self.converged else "Not converged, for the reasons below"
        return f"{verdict} ({shown})." if shown else f"{verdict}."

    def _remarks(self) -> list[str]:
        return [*self.problems, *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        items = (
            textwrap.fill(t, 96, initial_indent="- ", subsequent_indent="  ")
            for t in self._remarks()
        )
        return "\n".join([self._verdict(), *items])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(text)}</li>" for text in self._remarks())
        table = self.table.to_html(max_rows=40, float_format="{:.4g}".format)
        return (
            f"<p><strong>{self._verdict()}</strong></p><ul>{items}</ul>"
            f"<details><summary>By quantity</summary>{table}</details>"
        )
