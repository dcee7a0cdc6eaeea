"""`load`: a saved result, whole."""

from os import PathLike
from pathlib import Path

from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.sample import Sample
from bayesmix._storage import contents as storage


def load(path: str | PathLike[str]) -> Fit | Posterior:
    """Read what `save` wrote, in this or any earlier version. Nothing in the file is run as code.

    >>> import bayesmix as bm
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").model == fit.model
    True
    """
    return as_result(storage.read(Path(path)))


def as_result(run: Estimate | Sample) -> Fit | Posterior:
    return Fit(run) if isinstance(run, Estimate) else Posterior(run)
