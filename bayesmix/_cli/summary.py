"""What the terminal says of a result: what the clusters are, and the report's own verdict."""

import textwrap
from collections.abc import Collection

from bayesmix._analysis.description import Description
from bayesmix._cli.advice import for_the_shell
from bayesmix._cli.terminal import caution, show
from bayesmix._report.parts import Verdict
from bayesmix._report.portraits import one_cluster
from bayesmix._results.result import Result
from bayesmix.plot._description import chosen_traits, trait_title, written
from bayesmix.plot._style import shortened

_MOST_LINES = 24
_WIDTH = 100


def show_description(result: Result, description: Description) -> None:
    k, sizes, traits = (
        result._clusters.k,
        description.sizes,
        chosen_traits(description, _MOST_LINES),
    )
    places = [*range(k), -1] if k > 1 else [-1]
    lines = [
        [
            "cluster" if k > 1 else "",
            *(shortened(result._components[j], 14) for j in places[:-1]),
            "all",
        ],
        ["rows", *(f"{sizes[j]:,.0f}" for j in places)],
        *([["share", *(f"{sizes[j] / sizes[-1]:.0%}" for j in places)]] if k > 1 else []),
        *([trait_title(trait, 36), *(written(trait, j) for j in places)] for trait in traits),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    show("")
    for first, *rest in lines:
        show("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))
    if not all(trait.is_modelled for trait in traits):
        show("* not used to make the clusters")
    if unseen := len({t.column for t in description.traits} - {t.column for t in traits}):
        show(f"The report has {unseen:,} more column{'s' if unseen > 1 else ''}.")
    show(f"\n{one_cluster(result)}" if k == 1 else "")


def show_verdict(verdict: Verdict, already_said: Collection[str] = ()) -> None:
    show(f"{verdict.title}. {verdict.summary}")
    for problem in verdict.problems:
        show(wrapped(f"- {for_the_shell(problem)}"))
    for text in verdict.cautions:
        if text not in already_said:
            caution(text)
    for note in verdict.notes:
        show(wrapped(f"Note: {for_the_shell(note)}"))


def wrapped(text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
