"""The sections on the number of clusters: a selection, or the posterior of k."""

from functools import partial
from typing import Any

import numpy as np

from bayesmix import plot
from bayesmix._findings.roles import grouped
from bayesmix._findings.wording import counted
from bayesmix._report.parts import Cell, Folded, Gallery, HtmlTable, Picture, Section
from bayesmix._report.pictures import picture
from bayesmix._report.wording import fixed, names, sentences
from bayesmix._results.comparison import Choices, Comparison
from bayesmix._results.posterior import Posterior
from bayesmix.plot._curves import CRITERION_NAMES

_HEADINGS = {
    "covariance": "Covariance",
    "tails": "Tails",
    "n_parameters": "Parameters",
    "se": "Standard error",
    "se_difference": "SE of gap to best",
    "mcse": "Monte Carlo error",
    "log_likelihood": "Log-likelihood",
    "largest_pareto_k": "Largest Pareto k",
    "entropy": "Entropy",
    "smallest_share": "Smallest share",
} | {key: name[0].upper() + name[1:] for key, name in CRITERION_NAMES.items()}
_MOST_NAMES = 100
_FLAGS = ["converged", "collapsed", "chosen"]


def choices_section(choices: Choices) -> Section:
    columns = HtmlTable(
        ["Taken as", "Columns", "Why"],
        [
            [what, names(listed, _MOST_NAMES, 60), why]
            for (what, why), listed in grouped(choices.columns).items()
        ],
        numeric=False,
    )
    curve = _curve(choices.comparison)
    caption = f"The score of each of {counted(len(choices.comparison.table), 'candidate')}."
    table = Folded("Every candidate", _candidates(choices.comparison))
    return Section("Choices", [columns, *choices.reasons, Gallery([curve], caption), table])


def selection_section(selection: Comparison) -> Section:
    table, name = selection.table, CRITERION_NAMES[selection.criterion]
    caption = sentences(
        f"The {name} of {counted(len(table), 'candidate')}.",
        (
            "Bars are two standard errors of the gap to the best. The simplest model whose bar "
            "reaches the best is chosen."
            if "se" in table
            else ""
        ),
        "The rest of this report is about the chosen model.",
    )
    return Section("Candidates", [Gallery([_curve(selection)], caption), _candidates(selection)])


def _curve(selection: Comparison) -> Picture:
    alt = f"The {CRITERION_NAMES[selection.criterion]} by k"
    return picture(alt, partial(plot.selection, selection), 3.2, legend=True)


def _candidates(selection: Comparison) -> HtmlTable:
    shown = [column for column in selection.table.columns if column not in _FLAGS]
    rows: list[list[Cell | str]] = [
        [*(_entry(row[column]) for column in shown), _status(row)]
        for row in selection.table.to_dict("records")
    ]
    return HtmlTable([*(_HEADINGS.get(column, column) for column in shown), "Status"], rows)


def _entry(value: Any) -> str:
    return fixed(value, 2) if isinstance(value, float) else str(value)


def _status(row: dict[str, Any]) -> Cell:
    flaw = "collapsed" if row["collapsed"] else "" if row["converged"] else "not converged"
    chosen = "✓ chosen" if row["chosen"] else ""
    return Cell(", ".join(filter(None, [chosen, flaw])), marked=bool(flaw))


def count_section(post: Posterior) -> Section:
    shares = post.k_probabilities(occupied=True)
    low, high = shares.index[np.searchsorted(shares.cumsum(), [0.025, 0.975])]
    intro = sentences(
        f"The most probable number of clusters is {shares.idxmax()}, with probability",
        f"{shares.max():.2f}.",
        f"With a probability of at least 0.95 there are {low} to {high}." if low < high else "",
        "This depends on the prior more than the fitted density does, so try another prior too.",
    )
    alt = "The posterior probability of each number of components"
    bars = picture(alt, partial(plot.k_probabilities, post), legend=True)
    caption = f"{alt}. A cluster is a component that has rows."
    return Section("Number of clusters", [intro, Gallery([bars], caption)])
