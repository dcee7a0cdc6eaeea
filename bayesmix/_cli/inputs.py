"""From flags to a table and a model."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmix._data.table import Name, find_column
from bayesmix._engine.opening import table_columns
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._files.read import read_in_parts, read_table
from bayesmix._limits import MAX_COMPONENTS, require_few_columns, whole_number
from bayesmix._model.mixture import Mixture

Flags = dict[str, Any]

_WHY = {"text": "text", "boolean": "yes or no", "date": "dates", "id": "ids"}


def _reader_options(flags: Flags) -> dict[str, Any]:
    names = ("id", "delimiter", "decimal", "encoding", "header", "sheet")
    return {name: flags[name] for name in names} | {"missing": flags["missing"] or ()}


def table(flags: Flags) -> pd.DataFrame:
    return read_table(flags["data"], **_reader_options(flags))


@contextmanager
def table_on_cluster(flags: Flags) -> Iterator[Any]:
    """What `table` would read, as a Dask frame."""
    try:
        import dask
        import dask.dataframe as dd
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install bayesmix with its dask extra.") from None
    readers = read_in_parts(Path(flags["data"]), **_reader_options(flags))
    with dask.config.set({"dataframe.convert-string": False}):
        parts = [dask.delayed(read, pure=False, traverse=False)() for read in readers]
        frame = dd.from_delayed(parts, meta=readers[0]().iloc[:0], verify_meta=False)
    try:
        client = Client(flags["scheduler"], timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(f"No Dask scheduler answers at {flags['scheduler']}. {error}") from None
    with client:
        yield frame


def model(flags: Flags, data: Any, k: int | None) -> tuple[Mixture, dict[Name, str]]:
    """The model to fit, and the columns that were left out unasked, each with the reason."""
    named = (
        next(csv.reader([flags["columns"]], skipinitialspace=True)) if flags["columns"] else None
    )
    if flags["model"]:
        declared = Mixture.from_toml(flags["model"])
        if named and all(block.columns for block in declared.blocks):
            raise ModelError("The model names all of its columns already. Leave out --columns.")
        blocks = [replace(block, columns=block.columns or named) for block in declared.blocks]
        return Mixture(*blocks, k=declared.k if k is None else k, weights=declared.weights), {}
    left_out: dict[Name, str] = {}
    if named is None:
        names, kinds_of = table_columns(data)
        special = [find_column(names, flags[n]) for n in ("labels", "sample_weight") if flags[n]]
        free = [name for name in names if name not in special]
        require_few_columns(len(free))
        kinds = dict(zip(free, kinds_of(free), strict=True))
        left_out = {name: _WHY[kind] for name, kind in kinds.items() if kind != "number"}
        if len(left_out) == len(kinds):
            raise DataError(
                f"{flags['data']} has no numeric column to cluster, only {listing(kinds)}. For "
                "text or yes-or-no columns, give --model with a Categorical or Bernoulli block."
            )
        named = [name for name in kinds if name not in left_out]
    return Mixture(Gaussian(named), k=1 if k is None else k), left_out


def k_values(text: str) -> list[int]:
    values: list[int] = []
    for part in text.split(","):
        if not (
            match := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:(?:-|\.\.|:)\s*([0-9]{1,9})\s*)?", part)
        ):
            raise ModelError(
                f"--k must be a range such as 1-9, or a list such as 2,3,5, not {text!r}."
            )
        low, high = (
            whole_number(int(end), "--k", 1, MAX_COMPONENTS)
            for end in (match[1], match[2] or match[1])
        )
        values += range(low, high + 1)
    return values
