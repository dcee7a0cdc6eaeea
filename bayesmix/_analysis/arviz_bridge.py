"""Everything that differs between ArviZ 0.23 and 1.x. ArviZ is slow to import, so it comes late."""

import functools
import importlib
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from bayesmix._errors import ignoring
from bayesmix._types import Floats


@functools.cache
def _arviz() -> Any:
    with ignoring(FutureWarning):  # 0.23 announces 1.0
        try:
            return importlib.import_module("arviz")
        except OSError:  # and notes the day on which it did so, in a folder that may be unusable
            from unittest.mock import patch

            with TemporaryDirectory() as own, patch("platformdirs.user_cache_dir", lambda *_: own):
                return importlib.import_module("arviz")


def _is_legacy() -> bool:
    return bool(_arviz().__version__.startswith("0."))


def container(groups: dict[str, xr.Dataset]) -> Any:
    if _is_legacy():
        return _arviz().InferenceData(**groups)
    if "log_likelihood" in groups and "posterior_predictive" in groups:
        # `loo_pit` looks for a log-likelihood under each column's name, and `loo` for only one
        # variable. A row is left out whole, so each name is a coordinate for that same array.
        rows = groups["log_likelihood"]
        names = [name for name in groups["posterior_predictive"] if name not in rows]
        aliases = dict.fromkeys(names, rows["x"].variable)
        groups = groups | {"log_likelihood": rows.assign_coords(aliases)}
    return xr.DataTree.from_dict(groups)


def leave_one_out(pointwise: Floats) -> tuple[Floats, Floats]:
    """PSIS-LOO's log predictive density and Pareto k for each row of (chain, draw, row)."""
    dims = ["chain", "draw"]
    groups = {
        "posterior": xr.Dataset({"total": (dims, pointwise.sum(axis=2))}),
        "log_likelihood": xr.Dataset({"x": ([*dims, "row"], pointwise)}),
    }
    # The user's own rcParams could change the sign of the answer.
    settings = {"stats.ic_scale": "log"} if _is_legacy() else {"data.sample_dims": dims}
    with _arviz().rc_context(settings), ignoring(), np.errstate(all="ignore"):
        loo = _arviz().loo(container(groups), pointwise=True)  # the caller reports large k
    return np.asarray(loo.loo_i if _is_legacy() else loo.elpd_i), np.asarray(loo.pareto_k)
