"""Checking what a user passes to a plot."""

from bayesmix._errors import ModelError
from bayesmix._results.comparison import Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result

_SOURCES = {
    Result: ("Fit or a Posterior", "bm.em or bm.gibbs"),
    Fit: ("Fit", "bm.em"),
    Posterior: ("Posterior", "bm.gibbs or bm.nuts"),
    Comparison: ("Selection", "bm.select"),
}


def require(given: object, plot: str, kind: type) -> None:
    if isinstance(given, kind):
        return
    name, source = _SOURCES[kind]
    hint = " The chosen model is in its .best." if isinstance(given, Comparison) else ""
    raise ModelError(
        f"plot.{plot} takes a {name}, not a {type(given).__name__}. "
        f"Pass what {source} returns.{hint}"
    )
