"""What each command does."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import bayesmix as bm
from bayesmix._cli import inputs, outputs
from bayesmix._cli.inputs import Flags
from bayesmix._cli.terminal import show, show_json, tell
from bayesmix._data.table import Name
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._families.gaussian.structure import STRUCTURES
from bayesmix._files.write import as_csv, ensure_writable
from bayesmix._findings.finding import Finding, Kind
from bayesmix._findings.wording import warn_of
from bayesmix._model.bind import sample_positions
from bayesmix._model.structure import max_components, with_k
from bayesmix._results.load import as_result
from bayesmix._runs.facade import behind

_INTERRUPTED = 130
_ABOUT_PAIRS = {Kind.CHAINS_DISAGREE, Kind.RIVAL_MODE}


def fit(flags: Flags) -> None:
    remote, folder = bool(flags["scheduler"]), _prepared(Path(flags["out"]))
    with inputs.table_on_cluster(flags) if remote else nullcontext(inputs.table(flags)) as data:
        model, left_out = inputs.model(flags, data, flags["k"])
        _tell_columns(model, left_out)
        chosen = flags["k"] is None and not flags["model"]
        if chosen and remote:
            raise ModelError("With --scheduler, give --k or --model.")
        k, doubts = _choose_k(model, data, flags) if chosen else (None, ())
        result = _run(model if k is None else with_k(model, k), data, flags)
        if doubts:
            run: Any = behind(result)
            result = as_result(run.noting(doubts))
        paths = outputs.write_folder(result, result, data if remote else None, folder)
    if flags["json"]:
        show_json(
            outputs.facts(result) | {"k_was_chosen": chosen, "left_out": left_out, "files": paths}
        )
    else:
        show(result)
        if "report" in paths and isinstance(result, bm.Posterior):
            show(result.diagnose())
        _show_paths(paths)
    if "report" not in paths:
        raise typer.Exit(_INTERRUPTED)


def _prepared(folder: Path) -> Path:
    ensure_writable(folder)
    for path in (folder / name for name in outputs.FILES.values()):
        if path.exists() and not path.is_file():
            raise DataError(f"Cannot write {path}: it is not a file. Choose another --out.")
    return folder


def _tell_columns(model: bm.Mixture, left_out: dict[Name, str]) -> None:
    if all(block.columns for block in model.blocks):
        tell(f"Using {listing([name for b in model.blocks for name in b.columns], most=30)}.")
    for reason in dict.fromkeys(left_out.values()):
        names = [name for name, why in left_out.items() if why == reason]
        tell(f"Left out {listing(names, most=30)} ({reason}).")


def _by_row(flags: Flags) -> dict[str, Any]:
    return {name: flags[name] for name in ("labels", "sample_weight", "seed")}


def _choose_k(
    model: bm.Mixture, data: pd.DataFrame, flags: Flags
) -> tuple[int, tuple[Finding, ...]]:
    sample = data.iloc[sample_positions(len(data))]
    ks = range(1, max(min(9, len(sample) // 5), 1) + 1)
    if len(ks) == 1:
        raise DataError(f"{len(data)} rows are too few to choose k from. Give --k.")
    selection = bm.select(model, sample, k=ks, **_by_row(flags))
    where = f" on a sample of {len(sample):,} rows" if len(sample) < len(data) else ""
    k = max_components(selection.best.model)
    verb = "Fell back on" if behind(selection).is_fallback else "Chose"
    tell(f"{verb} k={k} from 1 to {ks[-1]} by cross-validation{where}. Set it with --k.")
    return k, behind(selection).doubts


def _run(model: bm.Mixture, data: Any, flags: Flags) -> bm.Fit | bm.Posterior:
    method, shared = flags["method"], _by_row(flags)
    lengths = {n: flags[n] for n in ("chains", "draws", "warmup") if flags[n] is not None}
    if method == "gibbs":
        return bm.gibbs(
            model, data, thin=flags["thin"], effort=flags["effort"], **lengths, **shared
        )
    if method == "nuts":
        return bm.nuts(model, data, **lengths, **shared)
    return bm.em(
        model, data, objective="mle" if method == "mle" else "map", hard=method == "hard", **shared
    )


def _show_paths(paths: dict[str, Path]) -> None:
    for name, path in paths.items():
        show(f"{name.capitalize() + ':':13}{path}")


def select(flags: Flags) -> None:
    folder = _prepared(Path(flags["out"])) if flags["out"] else None
    ks, data, named = inputs.k_values(flags["k"]), inputs.table(flags), flags["covariance"]
    model, left_out = inputs.model(flags, data, max(ks, default=1))
    _tell_columns(model, left_out)
    structures = (
        list(STRUCTURES) if named == "all" else named and [n.strip() for n in named.split(",")]
    )
    selection = bm.select(
        model, data, k=ks, covariance=structures, criterion=flags["criterion"], **_by_row(flags)
    )
    paths = outputs.write_folder(selection.best, selection, None, folder) if folder else {}
    if not flags["json"]:
        show(selection)
        _show_paths(paths)
        return
    rows = selection.table.to_dict("records")
    comparison = {"criterion": selection.criterion, "better": selection.table.attrs["better"]}
    best = next(row for row in rows if row["chosen"])
    show_json(comparison | {"best": best, "table": rows, "left_out": left_out, "files": paths})


def _saved(path: Path) -> Path:
    return path / outputs.FILES["result"] if path.is_dir() else path


def coassign(path: Path, a: str, b: str, as_json: bool) -> None:
    result = bm.load(_saved(path))
    if not isinstance(result, bm.Posterior):
        raise DataError(
            f"{path} holds a point estimate, and co-assignment needs a posterior. "
            "Fit again with --method gibbs."
        )
    if not result.complete:
        tell("Warning: this run was interrupted, so the answer rests on few draws.")
    warn_of(f for f in behind(result).record.findings if f.kind in _ABOUT_PAIRS)
    if as_json:
        probability, error = result.coassignment(a, b, mcse=True)
        show_json({"a": a, "b": b, "probability": probability, "mcse": error})
    else:
        show(f"{result.coassignment(a, b):.4f}")


def predict(flags: Flags) -> None:
    shares = bm.load(_saved(Path(flags["result"]))).predict_proba(inputs.table(flags))
    if flags["out"]:
        outputs.write_assignments(shares, Path(flags["out"]))
    if flags["json"]:
        table = outputs.assignments(shares)
        show_json(table.reset_index(allow_duplicates=True).to_dict("records"))
    elif flags["out"]:
        _show_paths({"assignments": flags["out"]})
    elif sys.stdout.isatty():
        show(as_csv(outputs.assignments(shares)).replace("\r\n", "\n").rstrip())
    else:
        sys.stdout.buffer.write(as_csv(outputs.assignments(shares)).encode())


def report(path: Path, out: Path | None, as_json: bool) -> None:
    result = bm.load(_saved(path))
    paths = {"report": out or _saved(path).with_name(outputs.FILES["report"])}
    result.report(paths["report"])
    if as_json:
        show_json(outputs.facts(result) | {"files": paths})
    else:
        _show_paths(paths)
