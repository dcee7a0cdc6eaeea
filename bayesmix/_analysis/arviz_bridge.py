"""Everything that differs between ArviZ 0.23 and 1.x. ArviZ is slow to import, so it comes late."""

import functools
import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayesmix._types import Floats


@functools.cache
def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0
        import arviz
    return arviz


def _is_legacy() -> bool:
    return bool(_arviz().__version__.startswith("0."))


def container(groups: dict[str, xr.Dataset]) -> Any:
    return _arviz().InferenceData(**groups) if _is_legacy() else xr.DataTree.from_dict(groups)


_STATISTICS: dict[str, tuple[str, dict[str, Any]]] = {
    "r_hat": ("rhat", {"method": "rank"}),
    "ess_bulk": ("ess", {"method": "bulk"}),
    "ess_tail": ("ess", {"method": "tail", "prob": (0.05, 0.95)}),
    "mcse_mean": ("mcse", {"method": "mean"}),
}
STATISTICS = tuple(_STATISTICS)


def statistic(name: str, values: Floats) -> Floats:
    """One of `STATISTICS` for (chain, draw, quantity), and NaN where the run is too short."""
    chains, draws, count = values.shape
    if draws < 4 or (name == "r_hat" and chains < 2) or not count:
        return np.full(count, np.nan)
    function, options = _STATISTICS[name]
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), values)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about constants, which get NaN
        return np.array(getattr(_arviz(), function)(dataset, **options)["x"].values, float)


def leave_one_out(pointwise: Floats) -> tuple[Floats, Floats]:
    """PSIS-LOO's log predictive density and Pareto k for each row of (chain, draw, row)."""
    groups = {
        "posterior": xr.Dataset({"total": (("chain", "draw"), pointwise.sum(axis=2))}),
        "log_likelihood": xr.Dataset({"x": (("chain", "draw", "row"), pointwise)}),
    }
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports large k
        loo = _arviz().loo(container(groups), pointwise=True)
    return np.asarray(loo.loo_i if _is_legacy() else loo.elpd_i), np.asarray(loo.pareto_k)
