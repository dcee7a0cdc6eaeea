"""The groups for ArviZ that have a value for each row, made only when asked for."""

import numpy as np
import xarray as xr

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError
from bayesmix._limits import require_memory, whole_number
from bayesmix._types import Floats

_UNASKED = 10_000_000
_AXES = ("chain", "draw", "row")


def with_column_dim(draws: xr.Dataset, name: str) -> xr.Dataset:
    if name == "column":
        return draws
    if not isinstance(name, str) or not name or {name, f"{name}_2"} & {*draws.variables, *_AXES}:
        raise ModelError(f"column_dim must be a name not in use, such as 'feature', not {name!r}.")
    renamed = {"column": name, "column_2": f"{name}_2"}
    return draws.rename({old: new for old, new in renamed.items() if old in draws.dims})


def by_row(
    ensemble: Ensemble,
    shape: tuple[int, int],
    rows: Encoded,
    log_likelihood: bool | None,
    posterior_predictive: bool | None,
    seed: int,
) -> dict[str, xr.Dataset]:
    """A row of frequency m stands m times, so that leaving one out leaves out one observation."""
    n_rows, width = rows.frequencies.sum(), sum(cells.shape[1] for cells in rows.blocks)
    sizes = {
        "log_likelihood": len(ensemble) * n_rows,
        "posterior_predictive": len(ensemble) * n_rows * width,
    }
    asked = dict(zip(sizes, (log_likelihood, posterior_predictive), strict=True))
    wanted = [n for n, size in sizes.items() if asked[n] or (asked[n] is None and size <= _UNASKED)]
    for name in wanted:
        require_memory(24 * sizes[name], f"The {name} group", "Keep fewer draws, or leave it out.")
    if not wanted and n_rows * width > _UNASKED:
        return {}
    if rows.weights is not None:
        rows = rows.take(np.repeat(np.arange(len(rows)), rows.weights.astype(int)))

    nameable = rows.index.is_unique and rows.index.nlevels == 1
    row = {"row": rows.index.to_numpy() if nameable else np.arange(len(rows))}
    coordinates = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])} | row

    def variables(blocks: tuple[Floats, ...], lead: tuple[int, ...]) -> dict[str, object]:
        columns = predictive.as_columns(ensemble.model, blocks, decode=False).items()
        return {_variable(n): (_AXES[2 - len(lead) :], v.reshape(*lead, -1)) for n, v in columns}

    groups = {"observed_data": xr.Dataset(variables(rows.blocks, ()), row)}
    if "log_likelihood" in wanted:
        pointwise = ensemble.pointwise(rows).reshape(*shape, -1)
        groups["log_likelihood"] = xr.Dataset({"x": (_AXES, pointwise)}, coordinates)
    if "posterior_predictive" in wanted:
        rng = np.random.default_rng(whole_number(seed, "seed", 0))
        draws, classes = (
            np.repeat(np.arange(len(ensemble)), len(rows)),
            np.tile(rows.classes, len(ensemble)),
        )
        blocks, _ = predictive.simulate(ensemble, draws, rng, classes)
        groups["posterior_predictive"] = xr.Dataset(variables(blocks, shape), coordinates)
    return groups


def _variable(column: object) -> str:
    """netCDF names can't hold a slash, and a variable can't be named after an axis."""
    name = str(column).replace("/", "\N{DIVISION SLASH}")
    return f"{name}_" if name in _AXES else name
