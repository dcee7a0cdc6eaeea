"""What `cluster` takes a column to be, and that in words."""

from collections.abc import Iterable, Sequence
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from bayesmix._errors import listing
from bayesmix._types import Floats


class Role(StrEnum):
    """Saved results hold these names, so none is ever changed."""

    # Modelled
    MEASUREMENT = auto()
    LONG_TAILED = auto()
    SKEWED = auto()  # this and the next two are only in the results of release 2
    WITH_ZEROS = auto()
    SKEWED_WITH_ZEROS = auto()
    COUNT = auto()
    OVERDISPERSED = auto()
    TWO_VALUES = auto()
    CODE = auto()
    TEXT = auto()
    # Left out
    ID = auto()
    DATE = auto()
    MACHINERY = auto()
    FREE_TEXT = auto()
    CONSTANT = auto()
    SPARSE = auto()
    COPY = auto()
    ONE_HOT = auto()
    UNREADABLE = auto()
    UNWANTED = auto()
    COVARIATE = auto()
    UNIT = auto()


MEASURED = (Role.MEASUREMENT, Role.LONG_TAILED)
NUMBERS = (*MEASURED, Role.COUNT, Role.OVERDISPERSED, Role.CODE)
MODELLED = tuple(Role)[: list(Role).index(Role.ID)]
USED = (*MODELLED, Role.COVARIATE, Role.UNIT)


class ColumnChoice(NamedTuple):
    name: str | int
    role: Role
    detail: str = ""  # what it is a copy of, or why it can't be read
    asinh: Sequence[float] = ()  # its centre and width
    piles: Sequence[float] = ()
    codes: Sequence[float] = ()  # for a missing value
    strays: Sequence[float] = ()  # values so far out that they too are taken as missing
    limits: Sequence[float] = ()  # piles at its ends, which are kept as values
    resolution: float = 0.0  # that those give it, on its own scale

    def on_its_scale(self, cells: Floats) -> Floats:
        return np.arcsinh((cells - self.asinh[0]) / self.asinh[1]) if self.asinh else cells

    @property
    def missing(self) -> tuple[float, ...]:
        return (*self.codes, *self.strays)


class Treatment(NamedTuple):
    what: str
    why: str


# What is done with such a column, and why.
_WORDS = {
    Role.MEASUREMENT: ("Measurements", "numbers with many values"),
    Role.LONG_TAILED: ("On a log-like scale (asinh)", "numbers with a long tail"),
    Role.SKEWED: ("On the log scale", "amounts with a long upper tail"),
    Role.WITH_ZEROS: ("With zeros apart", "numbers with a pile of exact zeros"),
    Role.SKEWED_WITH_ZEROS: (
        "On the log scale, with zeros apart",
        "skewed amounts, some of them 0",
    ),
    Role.COUNT: ("Poisson", "counts"),
    Role.OVERDISPERSED: ("Negative binomial", "counts with a long tail"),
    Role.TWO_VALUES: ("Bernoulli", "two values"),
    Role.CODE: ("Categorical", "few values: codes, ratings, or counts that suit no Poisson"),
    Role.TEXT: ("Categorical", "text with few levels"),
    Role.ID: ("Left out", "ids"),
    Role.DATE: ("Left out", "dates"),
    Role.MACHINERY: ("Left out", "a survey tool's own timers and records, and not answers"),
    Role.FREE_TEXT: ("Left out", "text with too many different values"),
    Role.CONSTANT: ("Left out", "constant"),
    Role.SPARSE: ("Left out", "all but empty"),
    Role.COPY: ("Left out", "follows from {detail}"),
    Role.ONE_HOT: ("Left out", "one category with {detail}: join them to use them all"),
    Role.UNREADABLE: ("Left out", "a cell can't be read"),
    Role.UNWANTED: ("Left out", "as asked"),
    Role.COVARIATE: ("Covariates on membership", "as asked"),
    Role.UNIT: ("The unit", "rows with the same value share a cluster"),
}


def reason(choice: ColumnChoice) -> str:
    return treatments(choice)[0].why


def treatments(choice: ColumnChoice) -> list[Treatment]:
    """That of its role, and then that of each pile."""
    what, why = _WORDS[choice.role]
    piles = [f"With the pile at {value:.6g} apart" for value in choice.piles]
    piles += [f"With a limit at {value:.6g}, which is no cluster" for value in choice.limits]
    return [
        Treatment(what, why.format(detail=choice.detail)),
        *(Treatment(own, "many rows have exactly that value") for own in piles),
    ]


def grouped(choices: Iterable[ColumnChoice]) -> dict[Treatment, list[str | int]]:
    """The columns that were treated alike for one reason."""
    places = [
        (list(Role).index(Role.WITH_ZEROS if is_pile else choice.role), treatment, choice.name)
        for choice in choices
        for is_pile, treatment in enumerate(treatments(choice))
    ]
    groups: dict[Treatment, list[str | int]] = {}
    for _, treatment, name in sorted(places, key=lambda place: place[0]):
        groups.setdefault(treatment, []).append(name)
    return groups


def in_sentences(choices: Iterable[ColumnChoice]) -> list[str]:
    return [
        f"{what}: {listing(names, most=30)} ({why})."
        for (what, why), names in grouped(choices).items()
    ]
