"""The files that a command writes, and what it says about a result."""

import textwrap
from collections.abc import Collection, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesmix._analysis.description import Description, as_frames
from bayesmix._cli.advice import for_the_shell
from bayesmix._cli.folder import Folder, save_result
from bayesmix._cli.inputs import some_rows
from bayesmix._cli.terminal import caution, show, tell
from bayesmix._data.roles import is_id
from bayesmix._engine.opening import is_dask
from bayesmix._errors import FitWarning, ignoring
from bayesmix._files.write import as_csv, replacing
from bayesmix._findings.wording import all_in_words
from bayesmix._model.logit import Logit
from bayesmix._report import write_report
from bayesmix._report.parts import Verdict
from bayesmix._report.portraits import one_cluster
from bayesmix._report.text import as_text
from bayesmix._results.comparison import Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior

_WIDTH = 100


class Written(NamedTuple):
    paths: dict[str, Path]
    verdict: Verdict | None = None  # None after Ctrl-C, which leaves no report
    description: Description | None = None


def id_columns(data: Any) -> Any:
    sample = some_rows(data)
    names = [name for name in sample.columns if is_id(sample[name])]
    return data[names] if names else None


def assignments(memberships: pd.DataFrame, ids: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each row's most probable component, its probability, every component's, and then any ids."""
    table = memberships.round(6).rename(columns="p_{}".format).rename_axis(columns=None)
    table.insert(0, "cluster", memberships.columns[memberships.to_numpy().argmax(axis=1)])
    table.insert(1, "probability", memberships.max(axis=1).round(6).array)
    table = table.rename_axis("row") if table.index.names == [None] else table
    for name, column in () if ids is None else ids.items():
        is_taken = name in table.columns or name in table.index.names
        # Whole numbers with a gap among them are floats, and would be written as 1234.0.
        table[f"{name} (id)" if is_taken else name] = column.convert_dtypes().array
    return table


def write_assignments(memberships: Any, ids: Any, path: Path) -> None:
    """From frames, or from Dask frames one partition at a time."""
    id_parts = repeat(None) if ids is None else _parts(ids)
    with replacing(path) as temporary, temporary.open("wb") as file:
        for number, (part, own) in enumerate(
            zip(_parts(memberships), id_parts, strict=ids is not None)
        ):
            file.write(as_csv(assignments(part, own), header=number == 0).encode())


def _parts(frame: Any) -> Iterator[pd.DataFrame]:
    parts = (part.compute() for part in frame.to_delayed()) if is_dask(frame) else iter([frame])
    return (part for part in parts if len(part))


def _written_table(table: pd.DataFrame, name: str, folder: Folder) -> dict[str, Path]:
    if name not in folder.paths:
        return {}
    with replacing(folder.paths[name]) as temporary:
        temporary.write_bytes(as_csv(table).encode())
    return {name: folder.paths[name]}


def write_folder(
    result: Fit | Posterior,
    data: Any,
    folder: Folder,
    selection: Comparison | None = None,
    candidates: Comparison | None = None,
) -> Written:
    """The result comes first, since it took longest. The report shows a `selection` of which it
    is the best, but not other `candidates` that led to its model."""
    paths = folder.paths
    try:
        saved = save_result(result, folder)
        compared = selection or candidates or (result._choices and result._choices.comparison)
        if compared:
            saved |= _written_table(compared.table.set_index("k"), "candidates", folder)
        if isinstance(result, Posterior) and not result.complete:
            return Written(saved)
        memberships = result.predict_proba(data if result._data is None else None)
        write_assignments(memberships, id_columns(data), paths["assignments"])
        saved["assignments"] = paths["assignments"]
        if result._was_interrupted:
            return Written(saved)
        verdict, description = write_report(result, paths["report"], selection, for_the_shell)
        means = as_frames(description, result._components)[0]
        saved |= _written_table(means.rename_axis(index="column"), "description", folder)
        written = {name: path for name, path in paths.items() if name in {*saved, "report"}}
        return Written(written, verdict, description)
    except KeyboardInterrupt:
        tell(f"Interrupted. The result is in {paths['result']}, for bayesmix predict and report.")
        raise


def facts(result: Fit | Posterior) -> dict[str, Any]:
    found: dict[str, Any] = {
        "method": result._record.method,
        "k": len(result._components),
        "columns": [name for block in result.model.blocks for name in block.columns],
        "rows": result._record.n_rows,
        "seed": result._record.seed,
        "notes": [*map(for_the_shell, all_in_words(result._findings))],
    }
    if isinstance(result, Fit):
        names = ("converged", "log_likelihood", "n_parameters", "bic", "aic", "icl")
        found |= {name: getattr(result, name) for name in names}
    elif not result.complete:  # after Ctrl-C, nobody should wait for a diagnosis
        found |= {"complete": False, "converged": False}
    else:
        diagnosis = result.diagnose()
        found |= {
            "complete": True,
            "converged": diagnosis.converged,
            "problems": [*map(for_the_shell, diagnosis.problems)],
            "k_probabilities": result.k_probabilities().to_dict(),
        }
    return found | {"summary": result._summary().to_dict("index")}


def show_description(result: Fit | Posterior, description: Description) -> None:
    show(f"\n{as_text(description, result._components)}")
    show(f"\n{one_cluster(result)}" if result._clusters.k == 1 else "")


def show_odds_ratios(result: Fit | Posterior) -> None:
    if isinstance(result.model.weights, Logit) and result._clusters.k > 1:
        with ignoring(FitWarning):
            table = result.odds_ratios()
        show(f"Odds of membership against cluster {table.attrs['reference']}, with 95% intervals:")
        show(f"{table.to_string(max_rows=40, float_format='{:.3g}'.format, na_rep='')}\n")


def show_verdict(verdict: Verdict, already_said: Collection[str] = ()) -> None:
    show(f"{verdict.title}. {verdict.summary}")
    for problem in verdict.problems:
        show(wrapped(f"- {for_the_shell(problem)}"))
    for text in verdict.cautions:
        if text not in already_said:
            caution(text)
    for note in verdict.notes:
        show(wrapped(f"Note: {for_the_shell(note)}"))


def wrapped(text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
