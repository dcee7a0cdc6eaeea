"""From flags to a table and a model."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmix._data.roles import role_of
from bayesmix._data.table import Name, find_column
from bayesmix._engine.opening import table_columns
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._files.read import read_in_parts, read_table
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.roles import MODELLED, ColumnChoice, Role, grouped, reason
from bayesmix._limits import MAX_COMPONENTS, require_few_columns, whole_number
from bayesmix._model.bind import SAMPLE_ROWS, sample_positions
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import conditions, with_blocks, with_k
from bayesmix._priors.distributions import Dirichlet
from bayesmix._selection.select import with_covariance

Flags = dict[str, Any]

_UNSUITED = {*MODELLED, Role.ID} - {Role.MEASUREMENT}
_JUDGED_PARTS = 16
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


def some_rows(data: Any) -> pd.DataFrame:
    """Enough to judge the columns by: of a table on a cluster, the first of its first parts."""
    if isinstance(data, pd.DataFrame):
        return data.iloc[sample_positions(len(data))]
    parts = data.to_delayed()[:_JUDGED_PARTS]
    return pd.concat([part.head(SAMPLE_ROWS // len(parts)).compute() for part in parts])


def names(text: str | None) -> list[Name] | None:
    """Separated by commas, and in quotes if they hold one."""
    return list(next(csv.reader([text], skipinitialspace=True))) if text else None


def model(
    flags: Flags, data: Any, k: int | None, covariance: str | None = None
) -> tuple[Mixture, dict[Name, str]]:
    """The model to fit, and the columns that were left out unasked, each with the reason."""
    named, excluded = names(flags["columns"]), names(flags["exclude"]) or []
    if flags["model"]:
        declared = _from_file(flags, data, named, excluded)
        declared = with_covariance(declared, covariance)
        return declared if k is None else with_k(declared, k), {}
    left_out: dict[Name, str] = {}
    if named is None:
        free, kinds_of = _free_columns(flags, data, excluded), table_columns(data).kinds
        require_few_columns(len(free))
        kinds = dict(zip(free, kinds_of(free), strict=True))
        left_out = {name: _WHY[kind] for name, kind in kinds.items() if kind != "number"}
        if len(left_out) == len(kinds):
            raise DataError(
                f"{flags['data']} has no numeric column to cluster, only {listing(kinds)}. For "
                "text or yes-or-no columns, use bm.cluster, or give --model with a Categorical or "
                "Bernoulli block."
            )
        named = [name for name in kinds if name not in left_out]
    block = Gaussian(_without(data, named, excluded), covariance=covariance or "full")
    return _with_given_and_unit(Mixture(block, k=1 if k is None else k), flags), left_out


def _with_given_and_unit(model: Mixture, flags: Flags) -> Mixture:
    if (given := names(flags["given"])) and model.weights != Dirichlet():
        raise ModelError(
            "The model has weights of its own. Leave out --given, or take them out of its file."
        )
    return replace(
        model, weights=Logit(given) if given else model.weights, unit=flags["unit"] or model.unit
    )


def _from_file(flags: Flags, data: Any, named: list[Name] | None, excluded: list[Name]) -> Mixture:
    declared = _with_given_and_unit(Mixture.from_toml(flags["model"]), flags)
    if (named or excluded) and all(block.columns for block in declared.blocks):
        flag = "--columns" if named else "--exclude"
        raise ModelError(f"The model names all of its columns already. Leave out {flag}.")
    if excluded:
        taken = [name for block in declared.blocks for name in block.columns or ()]
        taken += conditions(declared)
        if named is None:
            free = _free_columns(flags, data, taken)
            kinds = table_columns(data).kinds(free)
            named = [n for n, kind in zip(free, kinds, strict=True) if kind not in ("id", "date")]
        named = _without(data, named, excluded)
    blocks = [block._changed(columns=block.columns or named) for block in declared.blocks]
    return with_blocks(declared, blocks)


def _free_columns(flags: Flags, data: Any, taken: list[Name]) -> list[Name]:
    special = [flags[name] for name in ("labels", "sample_weight", "unit") if flags[name]]
    special += names(flags["given"]) or []
    return _without(data, list(data.columns), [*special, *taken])


def _without(data: Any, columns: list[Name], excluded: list[Name]) -> list[Name]:
    if not excluded:
        return columns
    unwanted = {find_column(data.columns, name) for name in excluded}
    if kept := [name for name in columns if find_column(data.columns, name) not in unwanted]:
        return kept
    raise DataError(f"No column is left without {listing(excluded)}. Exclude fewer.")


def unsuited_columns(model: Mixture, data: Any) -> list[Finding]:
    """Those of the default Gaussian that `cluster` would treat otherwise."""
    sample = some_rows(data)
    used = [find_column(data.columns, name) for name in model.blocks[0].columns]
    choices = [role_of(sample[name]) for name in used]
    if not (odd := [choice for choice in choices if choice.role in _UNSUITED or choice.piles]):
        return []
    plain = reason(ColumnChoice("", Role.MEASUREMENT))
    reasons = "; ".join(dict.fromkeys(why for _, why in grouped(odd) if why != plain))
    return [found(Kind.UNSUITED_COLUMNS, [choice.name for choice in odd], reasons=reasons)]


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
