"""The sections on the number of clusters: a selection, or the posterior of k."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesmix import plot
from bayesmix._findings.roles import grouped
from bayesmix._findings.wording import counted
from bayesmix._report.parts import Cell, Folded, Gallery, HtmlTable, Part, Picture, Section
from bayesmix._report.pictures import picture
from bayesmix._report.wording import fixed, names, sentences
from bayesmix._results.comparison import INFORMATION_CRITERIA, Choices, Comparison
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
_HEADINGS |= {"sabic": "SABIC", "caic": "CAIC", "blrt": "Likelihood ratio", "p_value": "p"}
_HEADINGS |= {"starts": "Starts", "starts_at_best": "At the best"}
_MOST_NAMES = 100
_FURTHER = [*INFORMATION_CRITERIA, "starts", "starts_at_best"]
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
        "The log-likelihood of each k, with its bootstrap p-value against the one before."
        if selection.criterion == "blrt"
        else f"The {name} of {counted(len(table), 'candidate')}.",
        (
            "Bars are two standard errors of the gap to the best. The simplest model whose bar "
            "reaches the best is chosen."
            if "se" in table
            else ""
        ),
        "The rest of this report is about the chosen model.",
    )
    further = [name for name in _FURTHER if name in table and name != selection.criterion]
    parts: list[Part] = [Gallery([_curve(selection)], caption), _candidates(selection, further)]
    if further:
        shown = [*table.columns.intersection(["k", "covariance"]), *further]
        rows = [[_entry(own) for own in row] for row in table[shown].itertuples(index=False)]
        parts.append(HtmlTable([_HEADINGS.get(name, name) for name in shown], rows))
    return Section("Candidates", parts)


def _curve(selection: Comparison) -> Picture:
    alt = f"The {CRITERION_NAMES[selection.criterion]} by k"
    return picture(alt, partial(plot.selection, selection), 3.2, legend=True)


def _candidates(selection: Comparison, left_out: Sequence[str] = ()) -> HtmlTable:
    shown = [column for column in selection.table.columns if column not in (*_FLAGS, *left_out)]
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
    shares, kind = post.k_probabilities(occupied=True), "prior" if post._is_prior else "posterior"
    low, high = shares.index[np.searchsorted(shares.cumsum(), [0.025, 0.975])]
    intro = sentences(
        f"The most probable number of clusters is {(best := shares.idxmax())}, with probability",
        f"{shares.max():.2f}.",
        f"With a probability of at least 0.95 there are {low} to {high}." if low < high else "",
    )
    if not post._is_prior:
        intro = sentences(
            intro,
            f"The prior alone gives {best} a probability of {post._prior_counts(True)[best]:.2f}.",
            "The number depends on the prior more than the density does, so try another prior too.",
        )
    alt = f"The {kind} probability of each number of components"
    bars = picture(alt, partial(plot.k_probabilities, post), legend=True)
    caption = f"{alt}. A cluster is a component that has rows."
    return Section("Number of clusters", [intro, Gallery([bars], caption)])
