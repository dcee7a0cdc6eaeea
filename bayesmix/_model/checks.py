"""Reasons to doubt a fit that can be seen in the data before it starts."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bayesmix._contract.distribution import Distribution
from bayesmix._data import outline
from bayesmix._data.encoding import Encoded
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import Name, row_label
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import (
    conditions,
    count_parameters,
    designs,
    distributions,
    k_varies,
    max_components,
)
from bayesmix._types import Floats

# How far beyond the rest a value must lie, in widths of the middle 96% of its column.
_OUTLYING = 100
MOST_ALONE, _FEWEST_ROWS = 3, 30  # set by hand, as is the next
_WEIGHT_RANGE = 5.0
_LOGGED = re.compile(r"(?i:(^|[^a-z])(log|ln|offset)([^a-z]|$))|^(log|ln)[A-Z]")


def outliers(
    block: Distribution[Any], cells: Floats, rows: Encoded, profile: Profile
) -> list[Finding]:
    findings, values, usual = [], block.modelled(cells), block.scales.inverse(profile.percentiles)
    for position, (name, levels) in enumerate(zip(block.columns, block.levels, strict=True)):
        column, percentiles = values[:, position], profile.percentiles[:, position]
        # In a short column, the second percentile is the outlier itself.
        inward = max(2, math.ceil(150 / len(column)))
        if levels is not None or inward > 25:
            continue
        low, high = percentiles[[inward, -1 - inward]]
        reach = _OUTLYING * (high - low)
        is_wild = percentiles[0] < low - reach or percentiles[-1] > high + reach
        if is_wild and len(np.unique(column[np.abs(column - low) > reach / 10])) > _FEWEST_ROWS / 2:
            continue  # so many different values are a far cluster, and no slip or code
        is_alone = not block.expects_outliers and _stands_alone(column, percentiles, low, high)
        if high > low and (is_wild or is_alone):
            row = int(np.nanargmax(np.abs(column - percentiles[50])))
            low, high = usual[[inward, -1 - inward], position]
            facts = {"row": row_label(rows.index, row), "low": low, "high": high}
            findings.append(found(Kind.OUTLIER, [name], value=cells[row, position], **facts))
    return findings[:5]


def missing_codes(model: Mixture, rows: Encoded) -> list[Finding]:
    """One finding for each code. A single cell is no pattern, and is left to `outliers`."""
    seen: list[tuple[float, Name, int]] = []
    for block, own in zip(distributions(model), rows.blocks, strict=True):
        for name, levels, column in zip(block.columns, block.levels, own.T, strict=True):
            values = column[~np.isnan(column)]
            if levels is not None:
                if any(isinstance(level, str) for level in levels):
                    continue
                values = np.array(levels, float)[values.astype(int)]
            seen += [(c, name, (values == c).sum()) for c in outline.missing_codes(values)]
    return [own for own in by_code(Kind.MISSING_CODE, seen) if own.facts["count"] > 1]


def by_code(kind: Kind, seen: Iterable[tuple[float, Name, int]]) -> list[Finding]:
    """From how many cells of a column hold a code, to one finding for each code."""
    cells: dict[float, dict[Name, int]] = {}
    for code, name, count in seen:
        cells.setdefault(code, {})[name] = int(count)
    return [found(kind, own, code=code, count=sum(own.values())) for code, own in cells.items()]


def with_missing_codes(findings: Sequence[Finding], codes: Sequence[Finding]) -> list[Finding]:
    """In place of the outliers that they explain."""
    explained = {code.facts["code"] for code in codes}
    return [*codes, *(own for own in findings if own.facts.get("value") not in explained)]


def _stands_alone(column: Floats, percentiles: Floats, low: float, high: float) -> bool:
    """Whether a few values are over three times as far from the median as any of the rest."""
    if percentiles[-1] - percentiles[0] < 2 * (high - low):
        return False
    distances = np.abs(column[column == column] - percentiles[50])
    if len(distances) < _FEWEST_ROWS:
        return False
    furthest = np.sort(np.partition(distances, -MOST_ALONE - 1)[-MOST_ALONE - 1 :])
    return bool((np.diff(furthest) > np.maximum(2 * furthest[:-1], high - low)).any())


def weight_total(sample: Encoded, n_rows: int, total: float) -> list[Finding]:
    """Whether the weights look like shares, or a population, more than like counts of repeats."""
    mean, weights = total / n_rows, sample.frequencies
    if (weights % 1).any():
        suspect = not 1 / _WEIGHT_RANGE <= mean <= _WEIGHT_RANGE
    else:  # a table of counts has some rows that are rare
        suspect = n_rows >= 100 and mean >= 50 and bool(weights.min() >= 5)
    return [found(Kind.WEIGHT_TOTAL, rows=n_rows, total=total, factor=1 / mean)] if suspect else []


def logged_exposures(model: Mixture) -> list[Finding]:
    """R takes the log of an exposure. If that is above 0 in every row, only its name tells."""
    names = dict.fromkeys(getattr(block, "exposure", None) for block in model.blocks)
    return [found(Kind.LOGGED_EXPOSURE, [n]) for n in names if n and _LOGGED.search(str(n))]


def singularity(block: Distribution[Any], cells: Floats, profile: Profile) -> Finding | None:
    """Why a covariance matrix of these columns has no maximum-likelihood estimate, if so."""
    if not block.correlated or block.can_model_constant(0.0):
        return None
    n_rows, n_columns = cells.shape
    if n_rows <= n_columns:
        return found(Kind.FEW_ROWS, block.columns, rows=n_rows, width=n_columns)
    complete = cells[~np.isnan(cells).any(axis=1)][: max(2000, 2 * n_columns)]
    varying = np.ptp(complete, axis=0) > 0 if len(complete) else np.zeros(n_columns, bool)
    if len(complete) <= n_columns or varying.sum() < 2:
        return None
    scaled = ((complete - complete.mean(axis=0)) / np.sqrt(variances(profile.within)))[:, varying]
    _, lengths, directions = np.linalg.svd(scaled / np.sqrt(len(scaled)), full_matrices=False)
    if lengths[-1] > 1e-5:
        return None
    names = np.array(block.columns, object)[varying][np.abs(directions[-1]) > 1e-3]
    return found(Kind.COLLINEAR, names)


def count_distinct(sample: Encoded) -> int:
    """Distinct rows, counted far enough to pass any k."""
    cells = np.nan_to_num(np.hstack([*sample.blocks, *sample.covariates]) + 0.0, nan=np.inf)
    seen: set[bytes] = set()
    for row in cells:
        seen.add(row.tobytes())
        if len(seen) > 1000:
            break
    return len(seen)


def too_many_components(model: Mixture, n_distinct: int) -> list[Finding]:
    k = max_components(model)
    if k_varies(model) or k == 1:
        return []
    if n_distinct < k:
        return [found(Kind.FEW_DISTINCT_ROWS, k=k, rows=n_distinct)]
    sizes = [
        len(levels) if levels else math.inf for b in distributions(model) for levels in b.levels
    ]
    patterns, wanted = math.prod(map(float, sizes)), count_parameters(model, k)
    if wanted > patterns - 1 and not (
        conditions(model) or any(own.columns for own in designs(model))
    ):
        return [
            found(Kind.UNIDENTIFIED, k=k, patterns=patterns, most=patterns - 1, parameters=wanted)
        ]
    return []
