"""What `cluster` takes a column to be, and that in words."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple

from bayesmix._errors import listing


class Role(StrEnum):
    """Saved results hold these names, so none is ever changed."""

    # Modelled
    MEASUREMENT = auto()
    SKEWED = auto()
    WITH_ZEROS = auto()
    SKEWED_WITH_ZEROS = auto()
    COUNT = auto()
    TWO_VALUES = auto()
    CODE = auto()
    TEXT = auto()
    # Left out
    ID = auto()
    DATE = auto()
    FREE_TEXT = auto()
    CONSTANT = auto()
    SPARSE = auto()
    COPY = auto()
    ONE_HOT = auto()
    UNREADABLE = auto()
    UNWANTED = auto()


MEASURED = (Role.MEASUREMENT, Role.SKEWED, Role.WITH_ZEROS, Role.SKEWED_WITH_ZEROS)
MODELLED = (*MEASURED, Role.COUNT, Role.TWO_VALUES, Role.CODE, Role.TEXT)


class ColumnChoice(NamedTuple):
    name: str | int
    role: Role
    detail: str = ""  # what it is a copy of, or why it can't be read


# What is done with such a column, and why.
_WORDS = {
    Role.MEASUREMENT: ("Measurements", "numbers with many values"),
    Role.SKEWED: ("On the log scale", "amounts with a long upper tail"),
    Role.WITH_ZEROS: ("With zeros apart", "numbers with a pile of exact zeros"),
    Role.SKEWED_WITH_ZEROS: (
        "On the log scale, with zeros apart",
        "skewed amounts, some of them 0",
    ),
    Role.COUNT: ("Poisson", "counts"),
    Role.TWO_VALUES: ("Bernoulli", "two values"),
    Role.CODE: ("Categorical", "codes, ratings or other numbers with few values"),
    Role.TEXT: ("Categorical", "text with few levels"),
    Role.ID: ("Left out", "ids"),
    Role.DATE: ("Left out", "dates"),
    Role.FREE_TEXT: ("Left out", "text with too many different values"),
    Role.CONSTANT: ("Left out", "constant"),
    Role.SPARSE: ("Left out", "all but empty"),
    Role.COPY: ("Left out", "follows from {detail}"),
    Role.ONE_HOT: ("Left out", "one category with {detail}: join them to use them all"),
    Role.UNREADABLE: ("Left out", "a cell can't be read"),
    Role.UNWANTED: ("Left out", "as asked"),
}


def treatment(choice: ColumnChoice) -> str:
    return _WORDS[choice.role][0]


def reason(choice: ColumnChoice) -> str:
    return _WORDS[choice.role][1].format(detail=choice.detail)


def grouped(choices: Iterable[ColumnChoice]) -> list[tuple[ColumnChoice, list[str | int]]]:
    """Columns that were treated alike for one reason, under the first of them."""
    groups: dict[tuple[Role, str], list[ColumnChoice]] = {}
    for choice in sorted(choices, key=lambda choice: list(Role).index(choice.role)):
        groups.setdefault((choice.role, reason(choice)), []).append(choice)
    return [(own[0], [choice.name for choice in own]) for own in groups.values()]


def in_sentences(choices: Iterable[ColumnChoice]) -> list[str]:
    return [
        f"{treatment(first)}: {listing(names, most=30)} ({reason(first)})."
        for first, names in grouped(choices)
    ]
