"""How people spell names, numbers, dates, yes and no, and a missing value."""

import re
import unicodedata

# (false, true) in each vocabulary.
TRUTH_PAIRS: tuple[tuple[str | int, str | int], ...] = (
    (0, 1),
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("f", "t"),
)
TRUTH = {word: bool(side) for pair in TRUTH_PAIRS for side, word in enumerate(pair)}

_DASHES = {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"}
_MARKS = {"", "?", "*", ".", "..", "..."}
_NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na"}
_MISSING = _DASHES | _MARKS | _NOT_AVAILABLE | {"nan", "-nan", "null", "#null!", "\\n"}
_MISSING_AMONG_NUMBERS = _MISSING | {"missing", "(blank)"}
_WORDS_THAT_LOOK_MISSING = {"Na", "Nan"}

_NUMBER = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
_PUNCTUATED_NUMBER = re.compile(r"[+-]?[0-9]+([,.' ][0-9]{3})*([.,][0-9]+)?")
_ZERO_PADDED = re.compile(r"0[0-9]+")
_NUMBER_SIGNS = {
    **{ord(sign) + 0xFEE0: ord(sign) for sign in "$%()+-.Ee"},  # their full-width forms
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212\ufe63"), ord("-")),
    ord("\N{ARABIC DECIMAL SEPARATOR}"): ord("."),
    ord("\N{ARABIC THOUSANDS SEPARATOR}"): ord("'"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u061c\ufeff")),  # invisible
}

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?"
_DAY = "|".join(
    [
        r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](\d\d|\d{4})",
        r"(19|20)\d\d-(0[1-9]|1[0-2])",
        rf"\d{{1,2}}[-. ]+{_MONTH}[-, ]+\d{{2,4}}",
        rf"{_MONTH}[- ](\d{{1,2}},? )?\d{{2,4}}",
    ]
)
_DATE = re.compile(rf"({_DAY})([t, ]+{_TIME})?|{_TIME}")


def tidy(text: str) -> str:
    """The text in composed Unicode form, without surrounding or repeated spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def fold(text: str) -> str:
    """The form shared by all spellings that differ only in spaces, case or Unicode form."""
    return tidy(unicodedata.normalize("NFKC", text)).casefold()


def is_missing_text(text: str) -> bool:
    """Whether a cell stands for a missing value even in a column of text."""
    return fold(text) in _MISSING and text.strip() not in _WORDS_THAT_LOOK_MISSING


def is_missing_number(text: str) -> bool:
    """Whether a cell stands for a missing value in a column of numbers.

    Python's None does, though among text it is often an answer. A typed "none" may mean 0.
    """
    return fold(text) in _MISSING_AMONG_NUMBERS or text.strip() == "None"


def in_ascii(text: str) -> str:
    """The text with the digits and signs of any script as ASCII's.

    Unicode's own NFKC would go too far, and make 102 of 10².
    """
    if text.isascii():
        return text
    text = re.sub(r"\uff0c(?=\d{3}(?!\d))", ",", text)  # elsewhere this comma parts two numbers
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text.translate(_NUMBER_SIGNS))


def parse_number(text: str) -> float | None:
    """The number a cell spells with a decimal point, if any. Unlike `float`, refuses 1_000."""
    text = in_ascii(text).strip()
    return float(text) if _NUMBER.fullmatch(text) else None


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number under some convention for decimals and thousands."""
    plain = in_ascii(tidy(text))
    plain = plain[1:-1] if plain.startswith("(") and plain.endswith(")") else plain  # a negative
    return bool(_NUMBER.fullmatch(plain) or _PUNCTUATED_NUMBER.fullmatch(plain))


def is_zero_padded(text: str) -> bool:
    """Whether a cell is a code such as 007, which a number would not preserve."""
    return bool(_ZERO_PADDED.fullmatch(in_ascii(text).strip()))


def looks_like_date(text: str) -> bool:
    """Whether a cell has the shape of a date or a time. Its value is never needed."""
    return bool(_DATE.fullmatch(fold(text)))
