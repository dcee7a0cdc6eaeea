"""Stata and SPSS files: their values, the labels of those values, and their text's encoding."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from bayesmix._errors import DataError
from bayesmix._files.decode import decode_pieces
from bayesmix._files.value_labels import Labels

Labelled = tuple[pd.DataFrame, dict[str, Labels]]

# It has a character for each byte, so text that is read in it can be decoded afresh.
_RAW = "ISO-8859-1"
_STATA_DOT = 2_147_483_621  # from here on, labels are of . and .a to .z


class _RawStataReader(StataReader):  # type: ignore[misc]
    """pandas takes no encoding, and files before Stata 14 do not record theirs."""

    def _set_encoding(self) -> None:
        self._encoding = _RAW


def read_stata(file: Path, encoding: str | None) -> Labelled:
    """Stata's own missing values, . and .a to .z, become NaN."""
    with _RawStataReader(file) as reader:
        frame, sets = reader.read(convert_categoricals=False), reader.value_labels()
        # pandas has no public way to tell which set of labels goes with which column.
        names = getattr(reader, "_lbllist", frame.columns)
    labels: dict[str, Labels] = {
        column: {value: text for value, text in sets.get(name, {}).items() if value < _STATA_DOT}
        for column, name in zip(frame, names, strict=True)
    }
    return _decoded(frame, labels, encoding)


def read_spss(file: Path, encoding: str | None) -> Labelled:
    """The values that the file declares missing become NaN."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            "SPSS files need pyreadstat. Install bayesmix with its spss extra, or save as CSV."
        ) from None
    if encoding is None:
        # The file may not be in the encoding that it declares. Other damage fails again below.
        with suppress(pyreadstat.ReadstatError, UnicodeError):
            frame, about = pyreadstat.read_sav(str(file))
            return frame, about.variable_value_labels
    frame, about = pyreadstat.read_sav(str(file), encoding=_RAW)
    return _decoded(frame, about.variable_value_labels, encoding)


def _decoded(frame: pd.DataFrame, labels: dict[str, Labels], encoding: str | None) -> Labelled:
    """The names, cells and labels that were read raw, in their true encoding."""
    raw = [text for text in dict.fromkeys(_texts(frame, labels)) if not text.isascii()]
    true = dict(zip(raw, decode_pieces([text.encode(_RAW) for text in raw], encoding), strict=True))

    def mended(value: Any) -> Any:
        return true.get(value, value)

    for name in _text_columns(frame) if true else ():
        frame[name] = frame[name].map(mended)
    return frame.rename(columns=mended), {
        mended(name): {mended(value): mended(label) for value, label in own.items()}
        for name, own in labels.items()
    }


def _texts(frame: pd.DataFrame, labels: dict[str, Labels]) -> Iterator[str]:
    cells = (cell for name in _text_columns(frame) for cell in frame[name].unique())
    pairs = (part for own in labels.values() for pair in own.items() for part in pair)
    return (text for text in (*frame.columns, *cells, *pairs) if isinstance(text, str))


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
