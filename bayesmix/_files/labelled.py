"""Stata and SPSS files, whose numbers may have labels and codes for missing values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmix._errors import DataError


def read_stata(file: Path) -> pd.DataFrame:
    """Stata's own missing values, . and .a to .z, become NaN."""
    with pd.read_stata(file, iterator=True) as reader:
        frame, sets = reader.read(convert_categoricals=False), reader.value_labels()
        # pandas has no public way to tell which set of labels goes with which column.
        names = getattr(reader, "_lbllist", frame.columns)
    return _labelled(frame, {c: sets.get(name, {}) for c, name in zip(frame, names, strict=True)})


def read_spss(file: Path) -> pd.DataFrame:
    """The values that the file declares missing become NaN."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            "SPSS files need pyreadstat. Install bayesmix with its spss extra, or save as CSV."
        ) from None
    frame, about = pyreadstat.read_sav(str(file))
    return _labelled(frame, about.variable_value_labels)


def _labelled(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """Labels replace a column's values if it has one for each, and in the values' order.

    A scale with only its ends labelled, or an age with "89 or older", stays numbers.
    """
    for name in frame.columns:
        own, values = labels.get(name, {}), sorted(frame[name].dropna().unique().tolist())
        if values and all(value in own for value in values):
            words = list(dict.fromkeys(own[value] for value in values))
            frame[name] = pd.Categorical(frame[name].map(dict(own)), words)
    return frame
