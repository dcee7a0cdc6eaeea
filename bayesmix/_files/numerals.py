"""Which columns of text are numbers, and by what convention for decimals and thousands."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesmix._data.spelling import fold, is_missing_number, is_missing_text, parse_number
from bayesmix._data.table import Name
from bayesmix._errors import DataError, warn
from bayesmix._files.signs import respelled, sign_first

_SPACERS = " '\u2019\xa0\u2009\u202f"  # these group thousands under either convention
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(mark: str) -> str:
    group = f"[{_OTHER_MARK[mark]}{_SPACERS}]"
    lakhs = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+{lakhs})"
    digits = f"({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
    return f"[+-]?({digits}|(?i:inf|infinity))"


_NUMBER = {mark: _number_pattern(mark) for mark in _OTHER_MARK}
_DIGITS = "[+-]?[0-9]([0-9.,]*[0-9])?"
_WITH_UNIT = re.compile(
    r"-?([$€£¥]?) ?-?[0-9](?:[0-9.,]*[0-9])?(\s?[%€]|\s?°[CF]?|\s[a-zµ/²³]{1,5}|)"
)
_EITHER_WAY = "[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def type_columns(
    columns: Mapping[Name, pd.Series],
    stored: Mapping[Name, pd.Series],
    decimal: str | None,
    missing: Sequence[str],
    delimiter: str | None,
) -> dict[Name, pd.Series]:
    """Each column as integers, floats or text; or as floats and the stray words among them.

    `stored` has the cells that a worksheet holds as real numbers, which no convention touches.
    """
    plain = {name: _plain_numbers(cells) for name, cells in columns.items()}
    spelled = {name: respelled(c) if plain[name] is None else c for name, c in columns.items()}
    written = {
        name: _without_unit(cells.where(stored[name].isna(), "0") if stored else cells)
        for name, cells in spelled.items()
    }
    plain |= {name: _plain_numbers(c) for name, c in written.items() if c is not columns[name]}
    numeric = [
        name
        for name, cells in written.items()
        if plain[name] is not None or _is_mostly_numbers(cells, missing)
    ]
    shown = {name: decimal or _mark_shown_by(written[name]) for name in numeric}
    marks = set(shown.values()) - {None}
    common = next(iter(marks)) if len(marks) == 1 else None

    typed = {}
    for name, cells in written.items():
        if name not in shown:
            typed[name] = _as_text(columns[name])
            continue
        mark = shown[name] or common or _default_mark(name, cells, delimiter)
        numbers = plain[name] if mark == "." else None
        numbers = _parse(cells, mark) if numbers is None else numbers
        numbers = stored[name].fillna(numbers) if stored else numbers
        if spelled[name] is not columns[name]:
            _warn_of_bands(name, columns[name])
            spelled[name] = spelled[name].where(numbers.notna(), columns[name])  # strays as typed
        typed[name] = _combine(spelled[name], numbers, missing)
    return {name: blank_out(column, missing) for name, column in typed.items()}


def blank_out(column: pd.Series, missing: Sequence[str]) -> pd.Series:
    """The column with NaN for the user's own missing-value codes, so -99 for -99.0 too."""
    if not missing or column.dtype.kind in "bmM":
        return column
    numbers = [parse_number(sign_first(word).replace(",", ".")) for word in missing]
    numbers = [number for number in numbers if number is not None]
    if column.dtype.kind in "iuf":
        # A code such as -99.9 is rounded in single precision.
        is_single = column.dtype.kind == "f" and column.dtype.itemsize == 4
        return column.mask(column.isin(np.array(numbers, np.float32 if is_single else float)))
    words = set(map(fold, missing))
    is_code = [
        fold(cell) in words if isinstance(cell, str) else np.isscalar(cell) and cell in numbers
        for cell in column
    ]
    return column.mask(np.array(is_code))


def _warn_of_bands(name: Name, cells: pd.Series) -> None:
    numbers = cells[cells.str.contains("[0-9]")]
    if len(numbers) and _matches(numbers, "[0-9]{1,3}-").all():
        warn(
            f"Every number in column {name!r} ends in a minus, and was read as negative. If "
            "they are ranges, such as 20- for 20 and over, write them in full."
        )


def _without_unit(cells: pd.Series) -> pd.Series:
    """Strip a unit or currency that is written beside the numbers, as in 39.1 mm, 12% or $5."""
    first = cells.iloc[:30].tolist()
    found = [_WITH_UNIT.fullmatch(cell) for cell in first if not is_missing_number(cell)]
    units = Counter((match[1], match[2]) for match in found if match and (match[1] or match[2]))
    if not units or 2 * max(units.values()) <= len(found):
        return cells
    before, after = units.most_common(1)[0][0]
    if _matches(cells, _DIGITS).any():  # 0.5 beside 50% may be on either scale
        return cells
    stripped = cells.str.replace(before, "", regex=False) if before else cells
    stripped = stripped.str.removesuffix(after) if after else stripped
    return stripped.str.strip()


def _plain_numbers(cells: pd.Series) -> pd.Series | None:
    """The quick way, for a column with nothing but plain numbers and empty cells."""
    with suppress(ValueError):
        return _to_floats(cells.mask(cells == ""))
    return None


def _to_floats(cells: pd.Series) -> pd.Series:
    import pyarrow as pa

    # Arrow rounds correctly, so a float that was written in full comes back exactly.
    return pd.Series(pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False), copy=True)


def _matches(cells: pd.Series, pattern: str) -> pd.Series:
    return cells.str.fullmatch(f"({pattern})").astype(bool)


def _is_gap(word: str, missing: Sequence[str]) -> bool:
    return is_missing_number(word) or fold(word) in map(fold, missing)


def _is_mostly_numbers(cells: pd.Series, missing: Sequence[str]) -> bool:
    is_number = _matches(cells, f"{_NUMBER['.']}|{_NUMBER[',']}")
    words = cells[~is_number].value_counts()
    if not is_number.any():
        return all(is_missing_text(word) for word in words.index)
    strays = sum(count for word, count in words.items() if not _is_gap(word, missing))
    return bool(is_number.sum() >= strays)


def _mark_shown_by(cells: pd.Series) -> str | None:
    """The decimal mark that most of the cells which can be read in only one way have."""
    first = cells.iloc[:100].tolist()  # these nearly always settle it
    points, commas = (sum(map(bool, map(re.compile(_NUMBER[m]).fullmatch, first))) for m in ".,")
    if min(points, commas) > len(first) / 2 or points == commas:
        marked = cells[cells.str.contains("[.,]")]
        points, commas = (_matches(marked, _NUMBER[mark]).sum() for mark in ".,")
    return None if points == commas else "." if points > commas else ","


def _default_mark(name: Name, cells: pd.Series, delimiter: str | None) -> str:
    """A point, unless a cell such as 1,234 leaves real doubt."""
    doubtful = cells[_matches(cells, _EITHER_WAY)]
    # Programs write 1.234 all the time. It is in doubt beside semicolons, or among whole
    # hundreds, as in 987 and 1.234.
    if delimiter == "," or (delimiter != ";" and not _matches(cells, "[1-9][0-9]{2}").any()):
        doubtful = doubtful[doubtful.str.contains(",")]
    if len(doubtful):
        raise DataError(
            f"Column {name!r} holds {doubtful.iloc[0]!r}, and nothing shows whether that mark "
            "separates decimals or thousands. Set the `decimal` option to '.' or ','."
        )
    return "."


def _parse(cells: pd.Series, mark: str) -> pd.Series:
    """The cells as floats, with NaN for any that is not a number under this decimal mark."""
    digits = cells.where(_matches(cells, _NUMBER[mark]))
    digits = digits.str.replace(f"[{_OTHER_MARK[mark]}{_SPACERS}]", "", regex=True)
    return _to_floats(digits.str.replace(",", "."))


def _combine(cells: pd.Series, numbers: pd.Series, missing: Sequence[str]) -> pd.Series:
    """The column in the plainest type that loses nothing."""
    is_number = numbers.notna()
    if is_number.all() and not numbers.iloc[0].is_integer():
        return numbers
    others = cells[~is_number]
    strays = others[others.isin([w for w in others.unique() if not _is_gap(w, missing)])]
    if (numbers == numbers.round())[is_number].all():
        if _matches(cells, "0[0-9]+").any():
            return _as_text(cells)  # codes such as 007
        if _matches(cells, "-?[0-9]{1,18}").all():
            return pd.Series(cells.astype("int64[pyarrow]").to_numpy(dtype=np.int64), copy=True)
        if (numbers.abs() > 2**53).any() and _matches(cells[is_number], "[0-9]+").all():
            return _as_text(cells)  # serial numbers too long for a float
        if is_number.all() and not _has_fraction(cells):
            return numbers.astype(np.int64)
    if strays.empty:
        return numbers
    mixed = numbers.astype(object)
    mixed[strays.index] = strays.to_numpy(dtype=object)
    return mixed


def _has_fraction(cells: pd.Series) -> bool:
    """Whether whole numbers are written like floats, as 12.0 or 1e3 but not 1,200."""
    return not _matches(cells, f"[+-]?[0-9]{{1,3}}([.,{_SPACERS}][0-9]{{3}}){{0,4}}").all()


def _as_text(cells: pd.Series) -> pd.Series:
    words = cells.unique().tolist()
    signs = {"-"} if "+" in words else set()  # a dash beside a plus is a result, not a gap
    gaps = [word for word in words if is_missing_text(word) and word not in signs]
    return pd.Series(cells.mask(cells.isin(gaps)).to_numpy(dtype=object, na_value=np.nan))
