"""What a saved result holds, as docs/methods/file-format.md specifies."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis.agreement import Agreement
from bayesmix._analysis.description import Description, Trait
from bayesmix._data.encoding import Encoded
from bayesmix._errors import DataError
from bayesmix._files.write import replacing
from bayesmix._findings.finding import Finding, Gravity, Kind
from bayesmix._findings.roles import ColumnChoice, Role
from bayesmix._limits import require_memory
from bayesmix._model.document import require_complete
from bayesmix._model.labelled import Labelled
from bayesmix._model.mixture import Mixture, as_document, from_document
from bayesmix._model.params import Params
from bayesmix._model.structure import as_params
from bayesmix._results.checkpoint import Checkpoint, SamplerInfo, Tailoring, Tuning
from bayesmix._results.comparison import Choices, Comparison
from bayesmix._results.fit import HISTORY, Fit
from bayesmix._results.fitted import Record
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._storage import format_1, netcdf, row_labels


def write(path: Path, result: Result) -> None:
    require_complete(result.model.blocks)
    header, groups = _encoded(result)
    with replacing(path) as temporary:
        try:
            netcdf.write(temporary, header, groups)
            # Only a file that has been read back takes the place of an earlier one.
            _decoded(*netcdf.read(temporary, check_memory=False), source="the model")
        except (TypeError, ValueError, LookupError) as error:
            raise DataError(
                f"{path} was not written, since it could not have been loaded ({error}). Check the "
                "disk, and that any family of your own is a dataclass whose fields are numbers, "
                "text or tuples of those."
            ) from error


def load(path: str | PathLike[str]) -> Fit | Posterior:
    """Read a result that `save` wrote, in this or any earlier version.

    Nothing in the file is run as code. If the model has a family of your own, define that first.

    Args:
        path: The netCDF file.

    Returns:
        The `Fit` or the `Posterior`.

    >>> bm.em(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful")).save("fit.nc")
    >>> bm.load("fit.nc").model.k
    2
    """
    path = Path(path)
    if not path.is_file():
        hint = " Name the result.nc inside it." if path.is_dir() else " Check the path."
        raise DataError(f"There is no file {path}.{hint}")
    require_memory(path.stat().st_size, f"Loading {path}", "Use a machine with more memory.")
    header, groups = netcdf.read(path)
    if "notes" in header["record"]:
        header = format_1.upgraded(header)
    return _decoded(header, groups, str(path))


def _encoded(result: Result) -> tuple[dict[str, Any], netcdf.Groups]:
    if isinstance(result, Fit):
        kind, (plain, groups) = "Fit", _fit_contents(result)
    else:
        assert isinstance(result, Posterior)
        kind, (plain, groups) = "Posterior", _posterior_contents(result)
    findings = [finding._asdict() for finding in result._record.findings]
    header: dict[str, Any] = {
        "kind": kind,
        "model": as_document(result.model),
        "classes": result._classes,
        "names": result._renamed,
        "table_columns": result._table_columns,
        "record": result._record._asdict() | {"findings": findings},
        "result": plain,
        "index": None,
        "account": result._choices and _plain_choices(result._choices),
        "description": result._description and _plain_description(result._description),
    }
    if result._data is not None:
        header["index"], index_arrays = row_labels.describe(result._data.index)
        groups["constant_data"] = _data_group(result._data, index_arrays)
    return header, groups


def _decoded(header: dict[str, Any], groups: netcdf.Groups, source: str) -> Fit | Posterior:
    model = from_document(header["model"], source)
    findings = tuple(
        Finding(Kind(own["kind"]), Gravity(own["gravity"]), tuple(own["columns"]), own["facts"])
        for own in header["record"]["findings"]
    )
    has_rows, chosen = header["index"] is not None, header.get("account")
    fields = {
        "model": model,
        "_classes": tuple(header["classes"]),
        "_renamed": tuple(header.get("names", ())),
        "_table_columns": tuple(header["table_columns"]),
        "_data": _data_of(groups["constant_data"], header, model) if has_rows else None,
        "_record": Record(**header["record"] | {"findings": findings}),
        "_choices": _choices_of(chosen) if chosen else None,
        "_description": _description_of(own) if (own := header.get("description")) else None,
    }
    restore = _fit_of if header["kind"] == "Fit" else _posterior_of
    return restore(fields, header["result"], groups)


def _fit_contents(result: Fit) -> tuple[dict[str, Any], netcdf.Groups]:
    columns = zip(HISTORY, result._history.T, strict=True)
    history = xr.Dataset({name: ("iteration", values) for name, values in columns})
    plain = {"converged": result.converged, "classified": result._classified}
    return plain, {"params": result._params.as_dataset(), "history": history}


def _fit_of(fields: dict[str, Any], plain: dict[str, Any], groups: netcdf.Groups) -> Fit:
    return Fit(
        **fields,
        converged=plain["converged"],
        _params=Labelled.of(groups["params"]),
        _history=groups["history"][HISTORY].to_dataarray().values.T,
        _classified=plain["classified"],
    )


def _posterior_contents(result: Posterior) -> tuple[dict[str, Any], netcdf.Groups]:
    state, sweeps, warmup_left, tuning = result._checkpoint
    plain = {
        "complete": result.complete,
        "agreement": result._agreement._asdict(),
        "course": result._info and result._info._asdict(),
        "sweeps": sweeps,
        "warmup_left": warmup_left,
        "shares": tuning and tuning.work_ratios,
    }
    groups = {
        "posterior": result._draws.as_dataset(),
        "sample_stats": result._stats.as_dataset(),
        "checkpoint": _params_group(state),
    }
    if tuning is not None and tuning.draws is not None:
        groups["anchors"] = _params_group(tuning.draws)
    if tuning is not None and tuning.tailoring is not None:
        axes = ("coordinate",), ("coordinate", "direction"), ()
        groups["tailoring"] = xr.Dataset(
            dict(zip(Tailoring._fields, zip(axes, tuning.tailoring, strict=True), strict=True))
        )
    return plain, groups


def _posterior_of(
    fields: dict[str, Any], plain: dict[str, Any], groups: netcdf.Groups
) -> Posterior:
    model = fields["model"]
    draws = _params_of(model, groups["anchors"]) if "anchors" in groups else None
    tailoring = None
    if (own := groups.get("tailoring")) is not None:
        tailoring = Tailoring(own["centre"].values, own["root"].values, int(own["tries"]))
    tuning = plain["shares"] and Tuning(draws, tuple(plain["shares"]), tailoring)
    return Posterior(
        **fields,
        complete=plain["complete"],
        _draws=Labelled.of(groups["posterior"]),
        _stats=Labelled.of(groups["sample_stats"]),
        _agreement=Agreement(**_with_tuples(plain["agreement"])),
        _checkpoint=Checkpoint(
            _params_of(model, groups["checkpoint"]), plain["sweeps"], plain["warmup_left"], tuning
        ),
        _info=plain["course"] and SamplerInfo(**_with_tuples(plain["course"])),
    )


def _plain_choices(choices: Choices) -> dict[str, Any]:
    return {
        "columns": [choice._asdict() for choice in choices.columns],
        "criterion": choices.comparison.criterion,
        "candidates": choices.comparison.table.to_dict("list"),
        "reasons": choices.reasons,
        "further": [trait._asdict() for trait in choices.further],
    }


def _choices_of(plain: dict[str, Any]) -> Choices:
    return Choices(
        tuple(ColumnChoice(**own | {"role": Role(own["role"])}) for own in plain["columns"]),
        Comparison(pd.DataFrame(plain["candidates"]), plain["criterion"]),
        tuple(plain["reasons"]),
        tuple(Trait(**own) for own in plain["further"]),
    )


def _plain_description(description: Description) -> dict[str, Any]:
    return {
        "sizes": description.sizes.tolist(),
        "size_errors": description.size_errors.tolist(),
        "traits": [trait._asdict() for trait in description.traits],
    }


def _description_of(plain: dict[str, Any]) -> Description:
    traits = [Trait(**own) for own in plain["traits"]]
    return Description(np.array(plain["sizes"]), np.array(plain["size_errors"]), traits)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _data_group(data: Encoded, index_arrays: dict[str, Any]) -> xr.Dataset:
    variables: dict[str, Any] = {
        f"block_{b}": ((f"block_{b}_column", "row"), cells.T) for b, cells in enumerate(data.blocks)
    }
    for part, cells in enumerate(data.covariates):
        if cells.shape[1]:
            variables[f"covariates_{part}"] = (f"covariates_{part}_column", "row"), cells.T
    per_row = {"labels": data.labels, "sample_weight": data.weights, "unit": data.unit_numbers}
    per_row |= index_arrays
    return xr.Dataset(
        variables | {name: ("row", v) for name, v in per_row.items() if v is not None}
    )


def _data_of(group: xr.Dataset, header: dict[str, Any], model: Mixture) -> Encoded:
    arrays = {str(name): variable.values for name, variable in group.data_vars.items()}
    names, none = (
        [f"covariates_{part}" for part in range(1 + len(model.blocks))],
        np.zeros((0, group.sizes["row"])),
    )
    return Encoded(
        tuple(arrays[f"block_{b}"].T for b in range(len(model.blocks))),
        row_labels.rebuild(header["index"], arrays),
        arrays.get("labels"),
        arrays.get("sample_weight"),
        tuple(arrays.get(name, none).T for name in names) if arrays.keys() & names else (),
        arrays.get("unit"),
    )


def _params_group(params: Params) -> xr.Dataset:
    """Raw parameters as variables "<part>.<name>", where part 0 is the weights."""
    arrays = {
        f"{number}.{name}": value
        for number, part in enumerate(params.parts)
        for name, value in part.items()
    }
    return xr.Dataset(
        {n: ([f"{n}.{axis}" for axis in range(v.ndim)], v) for n, v in arrays.items()}
    )


def _params_of(model: Mixture, group: xr.Dataset) -> Params:
    parts: dict[int, dict[str, Any]] = {}
    for key, variable in group.data_vars.items():
        number, name = str(key).split(".", 1)
        parts.setdefault(int(number), {})[name] = variable.values
    return as_params(model, [parts[number] for number in sorted(parts)])
