"""What a page is made of. Every string here is plain text, which the template escapes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Verdict(NamedTuple):
    tone: Literal["good", "caution", "bad"]
    title: str
    summary: str
    problems: Sequence[str] = ()
    cautions: Sequence[str] = ()
    notes: Sequence[str] = ()
    advice: str = ""  # if there is neither a problem nor a caution
    choice: str = ""  # among models, if the summary is of the one chosen


class Cell(NamedTuple):
    text: str
    below: str = ""  # in small print, such as an interval
    cluster: int | None = None  # the position of a cluster whose marker goes in front
    marked: bool = False


class HtmlTable(NamedTuple):
    """The first cell of each row is its heading."""

    head: Sequence[Cell | str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    numeric: bool = True


class Picture(NamedTuple):
    uri: str
    alt: str


class Gallery(NamedTuple):
    pictures: Sequence[Picture]
    caption: str
    key: Sequence[Cell] = ()


class Code(NamedTuple):
    code: str


class Folded(NamedTuple):
    """Detail that stays closed until it is asked for."""

    label: str
    inside: HtmlTable | Code


class Portraits(NamedTuple):
    """A sentence for each cluster, beside a picture of them all."""

    lines: Sequence[tuple[Cell, str]]
    picture: Picture
    caption: str


Part = str | HtmlTable | Gallery | Code | Folded | Portraits


class Section(NamedTuple):
    title: str
    parts: Sequence[Part]
