"""The files that a command writes, and what it says about a result."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmix._files.write import as_csv, replacing
from bayesmix._findings.wording import all_in_words
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._runs.facade import behind
from bayesmix._runs.run import Run

FILES = {"result": "result.nc", "assignments": "assignments.csv", "report": "report.html"}


def assignments(shares: pd.DataFrame) -> pd.DataFrame:
    """Each row's most probable component, its probability, and then every component's."""
    table = shares.round(6).rename(columns="p_{}".format).rename_axis(columns=None)
    table.insert(0, "cluster", shares.columns[shares.to_numpy().argmax(axis=1)])
    table.insert(1, "probability", shares.max(axis=1).round(6).array)
    return table.rename_axis("row") if table.index.names == [None] else table


def write_assignments(shares: Any, path: Path) -> None:
    """From a frame, or from a Dask frame one partition at a time."""
    parts: Iterator[pd.DataFrame] = iter([shares])
    if hasattr(shares, "partitions"):
        parts = (part.compute() for part in shares.to_delayed())
    with replacing(path) as temporary, temporary.open("wb") as file:
        for number, part in enumerate(parts):
            file.write(as_csv(assignments(part), header=number == 0).encode())


def write_folder(
    result: Fit | Posterior, reporter: Any, remote: Any, folder: Path
) -> dict[str, Path]:
    """The result comes first, since it took longest. No file of an earlier run stays beside it."""
    paths = {name: folder / file for name, file in FILES.items()}
    result.save(paths["result"])
    for name in ("assignments", "report"):
        paths[name].unlink(missing_ok=True)
    if isinstance(result, Posterior) and not result.complete:
        return {"result": paths["result"]}
    write_assignments(result.predict_proba(remote), paths["assignments"])
    reporter.report(paths["report"])
    return paths


def facts(result: Fit | Posterior) -> dict[str, Any]:
    run: Run = behind(result)
    found: dict[str, Any] = {
        "method": run.record.method,
        "k": len(run.components),
        "columns": [name for block in result.model.blocks for name in block.columns],
        "rows": run.record.n_rows,
        "seed": run.record.seed,
        "notes": all_in_words(run.findings),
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
            "problems": diagnosis.problems,
        }
        found |= {"k_probabilities": result.k_probabilities().to_dict()}
    return found | {"summary": run.summary().to_dict("index")}
