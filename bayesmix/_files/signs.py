"""Numbers with other digits than ASCII's, or with the sign elsewhere than in front."""

import re

import pandas as pd

from bayesmix._data.spelling import in_ascii, looks_numeric

_AMOUNT = r"[$€£¥]? ?[.,]?[0-9](?:[0-9.,' \xa0\u202f]*[0-9])?(?: ?[%€])?"
_SIGN_LAST = re.compile(rf"({_AMOUNT}) ?([+-])( ?[%€]| [a-z]{{1,5}}|)")
_BRACKETED = re.compile(r"([$€£¥]?) ?\(([$€£¥]?[0-9.,][0-9.,' ]*[%€]?)\)")
_NO_CENTS = re.compile(r"(-?[0-9](?:[0-9.,' ]*[0-9])?[.,])--?")  # a price, as in 12,-
_UNUSUAL = r"[^ -~]|[)+-]$|[0-9]-[ %]"


def respelled(cells: pd.Series) -> pd.Series:
    """The cells with ASCII digits, and with a negative's sign in front."""
    is_unusual = cells.str.contains(_UNUSUAL).astype(bool)
    if is_unusual.any():
        is_unusual &= ~cells.str.slice(0, 1).str.isalpha().astype(bool)
    if not is_unusual.any():
        return cells
    plain = {word: in_ascii(word) for word in cells[is_unusual].unique()}
    if not any(re.search("[0-9]", word) for word in plain.values()):
        return cells
    words = [plain.get(word, word) for word in cells.unique()]
    brackets, signs = _brackets_are_signs(words), _endings_are_signs(words)
    new = {word: sign_first(text, brackets=brackets, signs=signs) for word, text in plain.items()}
    return cells.mask(is_unusual, cells[is_unusual].map(new).astype(cells.dtype))


def sign_first(word: str, *, brackets: bool = True, signs: bool = True) -> str:
    """-1,200 for an accountant's (1,200) and a ledger's 1,200-."""
    if match := _NO_CENTS.fullmatch(word):
        return f"{match[1]}00"
    if brackets and (match := _BRACKETED.fullmatch(word)):
        return f"-{match[1]}{match[2]}"
    if signs and (match := _SIGN_LAST.fullmatch(word)):
        return match[2].strip("+") + match[1] + match[3]
    return word


def is_numeral(cell: str) -> bool:
    """Whether a cell of a file could be a number, wherever its sign is."""
    return looks_numeric(cell) or looks_numeric(sign_first(in_ascii(cell)))


def _brackets_are_signs(words: list[str]) -> bool:
    """A column with nothing else may be of labels."""
    return any(re.search("[0-9]", word) and not _BRACKETED.fullmatch(word) for word in words)


def _endings_are_signs(words: list[str]) -> bool:
    """They are not among ranges, as in 18-64 and 65-, or among grades, as in 2+, 2 and 2-."""
    numbers = [word for word in words if re.search("[0-9]", word)]
    endings = {match[2] if (match := _SIGN_LAST.fullmatch(word)) else "" for word in numbers}
    has_ranges = any(re.search("[0-9] ?- ?[0-9]", word) for word in numbers)
    are_grades = "+" in endings and ("" in endings or all(len(word) == 2 for word in numbers))
    return "-" in endings and not has_ranges and not are_grades
