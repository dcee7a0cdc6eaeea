"""From what a user passes to a plot, to the record behind it."""

from typing import Any, TypeVar

from bayesmix._errors import ModelError
from bayesmix._runs.comparison import Comparison
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.facade import Facade, behind
from bayesmix._runs.run import Run
from bayesmix._runs.sample import Sample

T = TypeVar("T")

# A public result, or within the package the record behind one.
Plottable = Facade[Any] | Run | Comparison

_SOURCES = {
    Run: ("Fit or a Posterior", "bm.em or bm.gibbs"),
    Estimate: ("Fit", "bm.em"),
    Sample: ("Posterior", "bm.gibbs or bm.nuts"),
    Comparison: ("Selection", "bm.select"),
}


def require(given: object, plot: str, kind: type[T]) -> T:
    if isinstance(record := behind(given), kind):
        return record
    name, source = _SOURCES[kind]
    hint = " The chosen model is in its .best." if isinstance(record, Comparison) else ""
    raise ModelError(
        f"plot.{plot} takes a {name}, not a {type(given).__name__}. "
        f"Pass what {source} returns.{hint}"
    )


def require_run(given: object, plot: str) -> Run:
    return require(given, plot, Run)  # type: ignore[type-abstract]
