"""The groups for ArviZ: the draws, and those with a value for each row."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError, warn
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.labelled import Labelled
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import k_varies
from bayesmix._types import Floats

_UNASKED = 10_000_000  # the most values in a group by default: 80 MB, set by hand
_NEEDED_BY = {"log_likelihood": "az.loo", "posterior_predictive": "predictive checks"}
_AXES = ("chain", "draw", "row")


def of_draws(model: Mixture, draws: Labelled, stats: Labelled, column_dim: str) -> xr.Dataset:
    own = _with_column_dim(_with_distinct_labels(draws.as_dataset()), column_dim)
    return _without_absent(own, stats.as_dataset()["size"]) if k_varies(model) else own


def of_prior(
    ensemble: Ensemble, rows: Encoded, wanted: bool | None, seed: int
) -> dict[str, xr.Dataset]:
    """The observed rows, and unless it is too large or not `wanted` a table from each draw."""
    size = len(ensemble) * rows.frequencies.sum() * sum(cells.shape[1] for cells in rows.blocks)
    if wanted is None and size > _UNASKED:
        warn(
            f"to_arviz left out prior_predictive, of {size:,.0f} values. "
            "For it, pass posterior_predictive=True."
        )
    with np.errstate(over="ignore"):  # a vague prior may well give an infinite cell
        groups = by_row(ensemble, (1, len(ensemble)), rows, False, wanted, seed)
    return {name.replace("posterior", "prior"): own for name, own in groups.items()}


def _with_column_dim(draws: xr.Dataset, name: str) -> xr.Dataset:
    if name == "column":
        return draws
    if not isinstance(name, str) or not name or {name, f"{name}_2"} & {*draws.variables, *_AXES}:
        raise ModelError(f"column_dim must be a name not in use, such as 'feature', not {name!r}.")
    renamed = {"column": name, "column_2": f"{name}_2"}
    return draws.rename({old: new for old, new in renamed.items() if old in draws.dims})


def _with_distinct_labels(draws: xr.Dataset) -> xr.Dataset:
    """Columns 1 and "1" have the same label, by which ArviZ can select neither."""
    clashing = {axis: own for axis, own in draws.indexes.items() if not own.is_unique}
    return draws.assign_coords({a: _distinct([*map(str, own)]) for a, own in clashing.items()})


def _without_absent(draws: xr.Dataset, sizes: xr.DataArray) -> xr.Dataset:
    """NaN for a component in each draw where it has no rows, and so is only a draw of the prior.

    The weights stay, since they sum to 1 and show that it is absent.
    """
    own = [name for name in draws if "component" in draws[name].dims and name != "weights"]
    return draws.assign({name: draws[name].where(sizes > 0) for name in own})


def by_row(
    ensemble: Ensemble,
    shape: tuple[int, int],
    rows: Encoded,
    log_likelihood: bool | None,
    posterior_predictive: bool | None,
    seed: int,
) -> dict[str, xr.Dataset]:
    """A row of frequency m stands m times, so that leaving one out leaves out one observation.

    Where there are units, the log-likelihood is by unit, under the label of its first row.
    """
    frequencies = rows.without_blanks().frequencies  # PSIS-LOO fails on a likelihood that is 1
    n_rows, width = frequencies.sum(), sum(cells.shape[1] for cells in rows.blocks)
    sizes = {
        "log_likelihood": len(ensemble) * rows.without_blanks().unit_frequencies.sum(),
        "posterior_predictive": len(ensemble) * n_rows * width,
    }
    asked = dict(zip(sizes, (log_likelihood, posterior_predictive), strict=True))
    too_large = {n: size for n, size in sizes.items() if asked[n] is None and size > _UNASKED}
    wanted = [n for n in sizes if asked[n] or (asked[n] is None and n not in too_large)]
    for name in wanted:
        require_memory(24 * sizes[name], f"The {name} group", "Keep fewer draws, or leave it out.")
    if too_large and log_likelihood is None:
        warn(_left_out(too_large))
    if not wanted and n_rows * width > _UNASKED:
        return {}
    counted = rows.without_blanks()
    rows, units = counted.spelt_out(), counted.one_per_unit().spelt_out()
    row, chains = _labels(rows, "row"), {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}

    def variables(blocks: tuple[Floats, ...], lead: tuple[int, ...]) -> dict[str, object]:
        columns = predictive.as_columns(ensemble.model, blocks, decode=False)
        named = zip(_variable_names(columns), columns.values(), strict=True)
        return {name: (_AXES[2 - len(lead) :], cells.reshape(*lead, -1)) for name, cells in named}

    groups = {"observed_data": xr.Dataset(variables(rows.blocks, ()), row)}
    if "log_likelihood" in wanted:
        pointwise = ensemble.pointwise(units).reshape(*shape, -1)
        axis = "row" if rows.unit_numbers is None else "unit"
        own = {"x": ((*_AXES[:2], axis), pointwise)}
        groups["log_likelihood"] = xr.Dataset(own, chains | _labels(units, axis))
    if "posterior_predictive" in wanted:
        rng = np.random.default_rng(whole_number(seed, "seed", 0))
        blocks = predictive.replicates(ensemble, rows, np.arange(len(ensemble)), rng)
        groups["posterior_predictive"] = xr.Dataset(variables(blocks, shape), chains | row)
    return groups


def _labels(rows: Encoded, axis: str) -> dict[str, Any]:
    is_nameable = rows.index.is_unique and rows.index.nlevels == 1
    return {axis: rows.index.to_numpy() if is_nameable else np.arange(len(rows))}


def _left_out(sizes: dict[str, float]) -> str:
    groups = " and ".join(
        f"{name} ({8 * size / 1e6:,.0f} MB, for {_NEEDED_BY[name]})" for name, size in sizes.items()
    )
    arguments = " or ".join(f"{name}=True" for name in sizes)
    return (
        f"to_arviz left out {groups}, as it does any group of over {_UNASKED:,} values. "
        f"Pass {arguments} to have it, or False to go without."
    )


def _variable_names(columns: Iterable[object]) -> list[str]:
    """netCDF names can't be empty or hold a slash, and a variable can't be named after an axis."""
    names = [str(column).replace("/", "\N{DIVISION SLASH}") for column in columns]
    return _distinct(names, reserved=(*_AXES, "", "."))


def _distinct(names: list[str], reserved: Iterable[str] = ()) -> list[str]:
    """A name that is taken gains underscores, until it is neither taken nor another's own."""
    own, taken, distinct = set(names), set(reserved), []
    for name in names:
        if name in taken:
            while name in taken or name in own:
                name += "_"
        taken.add(name)
        distinct.append(name)
    return distinct
