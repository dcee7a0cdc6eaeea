"""What each command does."""

import sys
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

import bayesmix as bm
from bayesmix._analysis.description import as_frames
from bayesmix._cli import inputs, outputs
from bayesmix._cli.advice import for_the_shell
from bayesmix._cli.columns import column_facts, show_columns
from bayesmix._cli.folder import FILES, prepared, require_apart
from bayesmix._cli.inputs import Flags
from bayesmix._cli.outputs import show_description, show_odds_ratios, show_verdict, wrapped
from bayesmix._cli.terminal import caution, show, show_bytes, show_json, tell
from bayesmix._data.encoding import as_table, some_positions
from bayesmix._data.table import Name, find_column
from bayesmix._data.units import Units, unit_numbers
from bayesmix._engine.background import INTERRUPTED
from bayesmix._errors import DataError, FitWarning, ModelError, ignoring, listing
from bayesmix._families.gaussian.structure import STRUCTURES
from bayesmix._files.write import as_csv
from bayesmix._findings.finding import IN_DIFFERENT_MODES, Finding, Gravity, Kind, of_gravity
from bayesmix._findings.roles import USED, reason
from bayesmix._findings.wording import all_in_words, in_words, warn_of
from bayesmix._model.bind import sample_positions
from bayesmix._model.structure import max_components, with_k
from bayesmix._report import write_report
from bayesmix._results.selection import Selection
from bayesmix._selection.cluster.request import Request, examined
from bayesmix._selection.cluster.run import Listener, clustered

_FEWEST_UNITS = 100  # in a sample: enough to try every k, however many rows each has


def fit(flags: Flags) -> None:
    remote, folder = bool(flags["scheduler"]), prepared(Path(flags["out"]), _read_by(flags))
    with inputs.table_on_cluster(flags) if remote else nullcontext(inputs.table(flags)) as data:
        model, left_out = inputs.model(flags, data, flags["k"], flags["covariance"])
        _tell_columns(model, left_out)
        unsuited = [] if flags["model"] else inputs.unsuited_columns(model, data)
        warn_of(unsuited)
        chosen = flags["k"] is None and not flags["model"]
        if chosen and remote:
            raise ModelError("With --scheduler, give --k or --model.")
        with ignoring(FitWarning):  # the verdict will have them
            selection = _choose_k(model, data, flags) if chosen else None
            k = selection and max_components(selection.best.model)
            result = _run(with_k(model, k) if k else model, data, flags)
        result = result._noting([*unsuited, *(_doubts_about(selection) if selection else ())])
        written = outputs.write_folder(result, data, folder, candidates=selection)
    facts = {"k_was_chosen": chosen, "left_out": left_out}
    _conclude(result, written, facts if flags["json"] else None, all_in_words(unsuited))


def cluster(flags: Flags) -> None:
    folder = prepared(Path(flags["out"]), _read_by(flags), with_model=True)
    data = inputs.table(flags)
    request = _request(flags)._replace(
        k=flags["k"], effort=flags["effort"], seed=flags["seed"], method=str(flags["method"])
    )
    said: list[str] = []

    def warn_early(findings: Sequence[Finding]) -> None:
        for text in all_in_words(of_gravity(findings, Gravity.CAUTION)):
            said.append(text)
            caution(text)

    listener = Listener(lambda text: tell(wrapped(for_the_shell(text))), warn_early, tell)
    with ignoring(FitWarning):  # the verdict will have them
        result = clustered(data, request, None, listener)
    written = outputs.write_folder(result, data, folder)
    assert result._choices is not None
    facts = {
        "k_was_chosen": flags["k"] is None,
        "left_out": {c.name: reason(c) for c in result._choices.columns if c.role not in USED},
        "choices": [*map(for_the_shell, result._choices.sentences)],
        "description": written.description
        and as_frames(written.description, result._components)[0].to_dict("index"),
        "candidates": result._choices.comparison.table.to_dict("records"),
    }
    _conclude(result, written, facts if flags["json"] else None, said)


def _request(flags: Flags) -> Request:
    columns, exclude, given = (
        inputs.names(flags[name]) for name in ("columns", "exclude", "given")
    )
    by_row = flags["labels"], flags["sample_weight"]
    return Request(None, columns, exclude, *by_row, given=given, unit=flags["unit"])


def columns(flags: Flags) -> None:
    _, roles, cautions = examined(inputs.table(flags), _request(flags))
    if flags["json"]:
        show_json(column_facts(roles, cautions))
    else:
        show_columns(roles, cautions)


def _conclude(
    result: bm.Fit | bm.Posterior,
    written: outputs.Written,
    facts: dict[str, Any] | None,
    already_said: Collection[str] = (),
) -> None:
    """As JSON if there are `facts` for it."""
    paths, verdict, description = written
    if facts is not None:
        show_json(outputs.facts(result) | facts | {"files": paths})
    if verdict is not None and description is not None and facts is None:
        show_description(result, description)
        show_odds_ratios(result)
        show_verdict(verdict, already_said)
    else:
        warn_of(f for f in result._record.findings if in_words(f) not in already_said)
    if facts is None:
        _show_paths(paths)
    if verdict is None:
        raise typer.Exit(INTERRUPTED)


def _read_by(flags: Flags) -> list[Path]:
    return [Path(flags[name]) for name in ("data", "model") if flags.get(name)]


def _tell_columns(model: bm.Mixture, left_out: dict[Name, str]) -> None:
    if all(block.columns for block in model.blocks):
        tell(f"Using {listing([name for b in model.blocks for name in b.columns], most=30)}.")
    for why in dict.fromkeys(left_out.values()):
        names = [name for name in left_out if left_out[name] == why]
        tell(f"Left out {listing(names, most=30)} ({why}).")
    if {"text", "yes or no"} & set(left_out.values()):
        tell("bayesmix cluster can use text and yes-or-no columns.")


def _by_row(flags: Flags) -> dict[str, Any]:
    return {name: flags[name] for name in ("labels", "sample_weight", "seed")}


def _sample_of(data: pd.DataFrame, unit: Name | None) -> tuple[pd.DataFrame, int]:
    """Some rows of a large table, in whole units if it has them; and how many units that is."""
    positions = sample_positions(len(data))
    if unit is None:
        return data.iloc[positions], len(positions)
    units = Units.of(unit_numbers(data[find_column(data.columns, unit)]), np.ones(len(data)))
    count = len(units.firsts)
    chosen = some_positions(count, max(count * len(positions) / len(data), _FEWEST_UNITS))
    return data[np.isin(units.of_row, chosen)], len(chosen)


def _choose_k(model: bm.Mixture, data: pd.DataFrame, flags: Flags) -> Selection:
    sample, count = _sample_of(data, model.unit)
    fewest = as_table(data, flags["labels"], flags["sample_weight"]).fewest_clusters
    ks = range(fewest, max(min(9, count // 5), fewest) + 1)
    if ks[-1] == 1:
        things = "rows" if model.unit is None else "units"
        raise DataError(f"{count} {things} are too few to choose k from. Give --k.")
    selection = bm.select(model, sample, k=ks, **_by_row(flags))
    where = f" on a sample of {len(sample):,} rows" if len(sample) < len(data) else ""
    k = max_components(selection.best.model)
    verb = "Fell back on" if selection._is_fallback else "Chose"
    tell(f"{verb} k={k} from {ks[0]} to {ks[-1]} by cross-validation{where}. Set it with --k.")
    return selection


def _doubts_about(selection: Selection) -> list[Finding]:
    return [*selection._doubts, *(f for f in selection._findings if f.kind is Kind.LARGEST_K)]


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
    folder = prepared(Path(flags["out"]), _read_by(flags)) if flags["out"] else None
    ks, data, named = inputs.k_values(flags["k"]), inputs.table(flags), flags["covariance"]
    model, left_out = inputs.model(flags, data, max(ks, default=1))
    _tell_columns(model, left_out)
    structures = (
        list(STRUCTURES) if named == "all" else named and [n.strip() for n in named.split(",")]
    )
    has_verdict = folder is not None and not flags["json"]
    with ignoring(FitWarning) if has_verdict else nullcontext():
        selection = bm.select(
            model, data, k=ks, covariance=structures, criterion=flags["criterion"], **_by_row(flags)
        )
    written = outputs.write_folder(selection.best, data, folder, selection) if folder else None
    if not flags["json"]:
        show(selection._headline)
        show(selection.table.to_string(max_rows=60, float_format="{:.2f}".format))
        if written:
            _conclude(selection.best, written, None)
        return
    paths = written.paths if written else {}
    rows = selection.table.to_dict("records")
    facts = {"criterion": selection.criterion, "better": selection.table.attrs["better"]}
    best = next(row for row in rows if row["chosen"])
    show_json(facts | {"best": best, "table": rows, "left_out": left_out, "files": paths})


def _saved(path: Path) -> Path:
    return path / FILES["result"] if path.is_dir() else path


def coassign(path: Path, a: str, b: str, as_json: bool) -> None:
    result = bm.load(_saved(path))
    if not isinstance(result, bm.Posterior):
        raise DataError(
            f"{path} holds a point estimate, and co-assignment needs a posterior. "
            "Fit it again, and use gibbs."
        )
    if not result.complete:
        tell("Warning: this run was interrupted, so the answer rests on few draws.")
    warn_of(f for f in result._record.findings if f.kind in IN_DIFFERENT_MODES)
    if as_json:
        probability, error = result.coassignment(a, b, mcse=True)
        show_json({"a": a, "b": b, "probability": probability, "mcse": error})
    else:
        show(f"{result.coassignment(a, b):.4f}")


def predict(flags: Flags) -> None:
    saved = _saved(Path(flags["result"]))
    if flags["out"]:
        require_apart([Path(flags["out"])], [saved, *_read_by(flags)])
    result, data = bm.load(saved), inputs.table(flags)
    memberships, ids = result.predict_proba(data), outputs.id_columns(data)
    table = outputs.assignments(memberships, ids)
    if flags["out"]:
        outputs.write_assignments(memberships, ids, Path(flags["out"]))
    if flags["json"]:
        show_json(table.reset_index(allow_duplicates=True).to_dict("records"))
    elif flags["out"]:
        _show_paths({"assignments": flags["out"]})
    elif sys.stdout.isatty():
        show(as_csv(table).replace("\r\n", "\n").rstrip())
    else:
        show_bytes(as_csv(table).encode())


def report(path: Path, out: Path | None, as_json: bool) -> None:
    result = bm.load(saved := _saved(path))
    paths = {"report": out or saved.with_name(FILES["report"])}
    require_apart(paths.values(), [saved])
    # The page's advice is for the command that makes such a result.
    is_selected = "bm.select(" in result._record.call
    command = "cluster" if result._choices else "select" if is_selected else "fit"
    write_report(result, paths["report"], reword=partial(for_the_shell, command=command))
    if as_json:
        show_json(outputs.facts(result) | {"files": paths})
    else:
        _show_paths(paths)
