"""What a saved result holds, in its header and groups. docs/file-format.md specifies it."""

from pathlib import Path
from typing import Any

import xarray as xr

from bayesmix._analysis.agreement import Agreement
from bayesmix._data.encoding import Encoded
from bayesmix._errors import DataError
from bayesmix._files.write import replacing
from bayesmix._findings.finding import Finding, Gravity, Kind
from bayesmix._limits import require_memory
from bayesmix._model.document import require_complete
from bayesmix._model.labelled import Labelled
from bayesmix._model.mixture import Mixture, as_document, from_document
from bayesmix._model.params import Params
from bayesmix._runs.course import Checkpoint, Course, Tuning
from bayesmix._runs.estimate import HISTORY, Estimate
from bayesmix._runs.record import Record
from bayesmix._runs.run import Basis, Run
from bayesmix._runs.sample import Sample
from bayesmix._storage import account, description, format_1, netcdf, row_labels


def write(path: Path, run: Run) -> None:
    require_complete(run.model.blocks)
    header, groups = _encoded(run)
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


def read(path: Path) -> Estimate | Sample:
    if not path.is_file():
        hint = " Name the result.nc inside it." if path.is_dir() else " Check the path."
        raise DataError(f"There is no file {path}.{hint}")
    require_memory(path.stat().st_size, f"Loading {path}", "Use a machine with more memory.")
    header, groups = netcdf.read(path)
    if "notes" in header["record"]:
        header = format_1.upgraded(header)
    return _decoded(header, groups, str(path))


def _encoded(run: Run) -> tuple[dict[str, Any], netcdf.Groups]:
    if isinstance(run, Estimate):
        kind, (plain, groups) = "Fit", _estimate_contents(run)
    else:
        assert isinstance(run, Sample)
        kind, (plain, groups) = "Posterior", _sample_contents(run)
    findings = [finding._asdict() for finding in run.record.findings]
    header: dict[str, Any] = {
        "kind": kind,
        "model": as_document(run.model),
        "classes": run.classes,
        "table_columns": run.table_columns,
        "record": run.record._asdict() | {"findings": findings},
        "result": plain,
        "index": None,
        "account": run.account and account.encoded(run.account),
        "description": run.description and description.encoded(run.description),
    }
    if run.data is not None:
        header["index"], index_arrays = row_labels.describe(run.data.index)
        groups["constant_data"] = _data_group(run.data, index_arrays)
    return header, groups


def _decoded(header: dict[str, Any], groups: netcdf.Groups, source: str) -> Estimate | Sample:
    model = from_document(header["model"], source)
    findings = tuple(
        Finding(Kind(own["kind"]), Gravity(own["gravity"]), tuple(own["columns"]), own["facts"])
        for own in header["record"]["findings"]
    )
    basis = Basis(
        model,
        tuple(header["classes"]),
        tuple(header["table_columns"]),
        None if header["index"] is None else _data_of(groups["constant_data"], header, model),
        Record(**header["record"] | {"findings": findings}),
        account=account.decoded(header["account"]) if header.get("account") else None,
        description=description.decoded(own) if (own := header.get("description")) else None,
    )
    restore = _estimate_of if header["kind"] == "Fit" else _sample_of
    return restore(basis, header["result"], groups)


def _estimate_contents(run: Estimate) -> tuple[dict[str, Any], netcdf.Groups]:
    columns = zip(HISTORY, run.progress.T, strict=True)
    history = xr.Dataset({name: ("iteration", values) for name, values in columns})
    plain = {"converged": run.converged, "classified": run.classified}
    return plain, {"params": run.params.as_dataset(), "history": history}


def _estimate_of(basis: Basis, plain: dict[str, Any], groups: netcdf.Groups) -> Estimate:
    progress = groups["history"][HISTORY].to_dataarray().values.T
    return Estimate(**vars(basis), **plain, params=Labelled.of(groups["params"]), progress=progress)


def _sample_contents(run: Sample) -> tuple[dict[str, Any], netcdf.Groups]:
    state, sweeps, warmup_left, tuning = run.checkpoint
    plain = {
        "complete": run.complete,
        "agreement": run.agreement._asdict(),
        "course": run.course and run.course._asdict(),
        "sweeps": sweeps,
        "warmup_left": warmup_left,
        "shares": tuning and tuning.shares,
    }
    groups = {
        "posterior": run.draws.as_dataset(),
        "sample_stats": run.stats.as_dataset(),
        "checkpoint": group_of(state),
    }
    if tuning is not None and tuning.anchors is not None:
        groups["anchors"] = group_of(tuning.anchors)
    return plain, groups


def _sample_of(basis: Basis, plain: dict[str, Any], groups: netcdf.Groups) -> Sample:
    anchors = params_of(groups["anchors"]) if "anchors" in groups else None
    tuning = plain["shares"] and Tuning(anchors, tuple(plain["shares"]))
    return Sample(
        **vars(basis),
        complete=plain["complete"],
        draws=Labelled.of(groups["posterior"]),
        stats=Labelled.of(groups["sample_stats"]),
        agreement=Agreement(**_with_tuples(plain["agreement"])),
        checkpoint=Checkpoint(
            params_of(groups["checkpoint"]), plain["sweeps"], plain["warmup_left"], tuning
        ),
        course=plain["course"] and Course(**_with_tuples(plain["course"])),
    )


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _data_group(data: Encoded, index_arrays: dict[str, Any]) -> xr.Dataset:
    variables: dict[str, Any] = {
        f"block_{b}": ((f"block_{b}_column", "row"), cells.T) for b, cells in enumerate(data.blocks)
    }
    per_row = {"labels": data.labels, "sample_weight": data.weights} | index_arrays
    return xr.Dataset(
        variables | {name: ("row", v) for name, v in per_row.items() if v is not None}
    )


def _data_of(group: xr.Dataset, header: dict[str, Any], model: Mixture) -> Encoded:
    arrays = {str(name): variable.values for name, variable in group.data_vars.items()}
    return Encoded(
        tuple(arrays[f"block_{b}"].T for b in range(len(model.blocks))),
        row_labels.rebuild(header["index"], arrays),
        arrays.get("labels"),
        arrays.get("sample_weight"),
    )


def group_of(params: Params) -> xr.Dataset:
    """Raw parameters as variables "<part>.<name>", where part 0 is the weights."""
    arrays = {
        f"{number}.{name}": value
        for number, part in enumerate((params.mixing, *params.blocks))
        for name, value in part.items()
    }
    return xr.Dataset(
        {n: ([f"{n}.{axis}" for axis in range(v.ndim)], v) for n, v in arrays.items()}
    )


def params_of(group: xr.Dataset) -> Params:
    parts: dict[int, dict[str, Any]] = {}
    for key, variable in group.data_vars.items():
        number, name = str(key).split(".", 1)
        parts.setdefault(int(number), {})[name] = variable.values
    mixing, *blocks = (parts[number] for number in sorted(parts))
    return Params(mixing, tuple(blocks))
