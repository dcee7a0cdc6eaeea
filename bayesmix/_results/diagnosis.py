"""`Diagnosis`: a verdict on a sampler's run, and what to do."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `Posterior.diagnose` found."""

    problems: tuple[str, ...]  # each says what is wrong and what to do
    notes: tuple[str, ...]  # worth knowing, but no evidence against convergence
    table: pd.DataFrame  # r_hat, ess_bulk, ess_tail and mcse_mean, by quantity

    @property
    def converged(self) -> bool:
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
