"""Reasons to doubt a fit that can be seen in the data before it starts."""

import math

import numpy as np

from bayesmix._data.encoding import Encoded
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import row_label
from bayesmix._errors import listing
from bayesmix._families.block import Block
from bayesmix._model.mixture import Mixture
from bayesmix._types import Floats

# How far beyond the rest a value must lie, in widths of the middle 96% of its column.
_WILD = 100


def wild_values(block: Block, cells: Floats, rows: Encoded, profile: Profile) -> list[str]:
    found = []
    for position, (name, levels) in enumerate(zip(block.columns, block._levels, strict=True)):
        column, percentiles = cells[:, position], profile.percentiles[:, position]
        # In a short column, the second percentile is the wild value itself.
        inward = max(2, math.ceil(150 / len(column)))
        if levels is not None or inward > 25:
            continue
        low, high = percentiles[[inward, -1 - inward]]
        reach = _WILD * (high - low)
        if high > low and (percentiles[0] < low - reach or percentiles[-1] > high + reach):
            row = int(np.nanargmax(np.abs(column - percentiles[50])))
            found.append(
                f"Column {name!r}, row {row_label(rows.index, row)} holds {column[row]:,.15g}, far "
                f"outside the usual {low:.4g} to {high:.4g}. It may take a component for itself. "
                "If it is a slip or a code for missing, make it NaN."
            )
    return found[:5]


def singularity(block: Block, cells: Floats, profile: Profile) -> str | None:
    """Why a covariance matrix of these columns has no maximum-likelihood estimate, if so."""
    if not block._correlated or block._can_model_constant(0.0):
        return None
    n_rows, n_columns = cells.shape
    if n_rows <= n_columns:
        return (
            f"There are {n_rows} rows for {n_columns} columns, so the covariance is singular and "
            "rests on the prior. Use covariance='diag', or fewer columns."
        )
    complete = cells[~np.isnan(cells).any(axis=1)][: max(2000, 2 * n_columns)]
    varying = np.ptp(complete, axis=0) > 0 if len(complete) else np.zeros(n_columns, bool)
    if len(complete) <= n_columns or varying.sum() < 2:
        return None
    scaled = ((complete - complete.mean(axis=0)) / np.sqrt(variances(profile.within)))[:, varying]
    _, lengths, directions = np.linalg.svd(scaled / np.sqrt(len(scaled)), full_matrices=False)
    if lengths[-1] > 1e-5:
        return None
    names = np.array(block.columns, object)[varying][np.abs(directions[-1]) > 1e-3]
    return (
        f"Columns {listing(names)} are collinear: one is a linear combination of the others, so "
        "the covariance is singular and rests on the prior. Leave one of them out."
    )


def count_distinct(sample: Encoded) -> int:
    """Distinct rows, counted far enough to pass any k."""
    cells = np.nan_to_num(np.hstack(sample.blocks) + 0.0, nan=np.inf)
    seen: set[bytes] = set()
    for row in cells:
        seen.add(row.tobytes())
        if len(seen) > 1000:
            break
    return len(seen)


def too_many_components(model: Mixture, n_distinct: int) -> list[str]:
    k = model._slots
    if model._k_varies or k == 1:
        return []
    if n_distinct < k:
        return [f"The data can't support k={k}: it has only {n_distinct} distinct rows. Lower k."]
    sizes = [len(levels) if levels else math.inf for b in model.blocks for levels in b._levels]
    patterns, wanted = math.prod(map(float, sizes)), model._n_parameters(k)
    if wanted > patterns - 1:
        return [
            f"The data can't support k={k}: its columns have {patterns:.0f} possible patterns, "
            f"which can identify at most {patterns - 1:.0f} parameters, and the model has "
            f"{wanted}. Lower k, or add columns."
        ]
    return []
