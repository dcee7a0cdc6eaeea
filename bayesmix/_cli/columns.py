"""What `bayesmix columns` says: how each column would be taken, and the flags to pass."""

from collections.abc import Sequence
from typing import Any

from bayesmix._cli.advice import for_the_shell
from bayesmix._cli.outputs import wrapped
from bayesmix._cli.terminal import show
from bayesmix._findings.finding import Finding
from bayesmix._findings.roles import USED, ColumnChoice, treatments
from bayesmix._findings.wording import all_in_words
from bayesmix.plot._style import shortened


def show_columns(choices: Sequence[ColumnChoice], cautions: Sequence[Finding]) -> None:
    lines = [("Column", "Taken as", "Why"), *map(_line, choices)]
    widths = [max(len(line[n]) for line in lines) for n in range(2)]
    for name, what, why in lines:
        show(f"{name:{widths[0]}}  {what:{widths[1]}}  {why}")
    for text in all_in_words(cautions):
        show(f"\n{wrapped(f'Warning: {for_the_shell(text)}')}")
    if flags := _flags(choices):
        show(f"\nIf those codes do mean missing, pass: {' '.join(flags)}")
    show("\nTo overrule a choice, pass --exclude A,B, or name all that you want with --columns.")


def _line(choice: ColumnChoice) -> tuple[str, str, str]:
    (what, why), *_ = treatments(choice)
    piles = [f"a pile at {value:.6g} is set apart" for value in choice.piles]
    piles += [f"{value:.6g} is taken for a limit" for value in choice.limits]
    missing = [f"{value:.6g} is taken as missing" for value in choice.missing]
    what = "Measurement" if what == "Measurements" else what
    return shortened(choice.name, 40), what, "; ".join([why, *piles, *missing])


def _flags(choices: Sequence[ColumnChoice]) -> list[str]:
    return [*{f"--missing={code:.15g}": None for choice in choices for code in choice.codes}]


def column_facts(choices: Sequence[ColumnChoice], cautions: Sequence[Finding]) -> dict[str, Any]:
    columns = [
        {
            "name": choice.name,
            "used": choice.role in USED,
            "taken_as": treatments(choice)[0].what,
            "reason": treatments(choice)[0].why,
            "piles": choice.piles,
            "limits": choice.limits,
            "missing": choice.missing,
        }
        for choice in choices
    ]
    warnings = [*map(for_the_shell, all_in_words(cautions))]
    return {"columns": columns, "cautions": warnings, "flags": _flags(choices)}
