"""The noise component: settling its ranges against a table, and its distribution in each block."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmix._contract.distribution import Distribution
from bayesmix._contract.uniform import Uniform
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import find_column
from bayesmix._errors import DataError, ModelError
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import distributions
from bayesmix._priors.arguments import ByColumn
from bayesmix._types import Floats


def with_ranges(model: Mixture, rows: Encoded) -> Mixture:
    """With a range for each column that needs one, in the data's units."""
    if not model.noise:
        return model
    given: Any = model.noise if isinstance(model.noise, Mapping) else {}
    for name in given:
        find_column([own for block in model.blocks for own in block.columns], name)
    pairs = zip(distributions(model), rows.blocks, strict=True)
    ends = [(own, _ends(own, cells)) for own, cells in pairs if own.needs_range]
    if isinstance(model.noise, float):
        ends = _with_volume(ends, model.noise)
    ranges = {
        name: given.get(name, tuple(pair))
        for own, values in ends
        for name, pair in zip(own.columns, own.scales.inverse(values).T.tolist(), strict=True)
    }
    settled = replace(model, noise=ByColumn(ranges) or True)
    for own, _ in ends:
        with np.errstate(all="ignore"):
            uniform = noise_of(settled, own)
        for name, width in zip(own.columns, uniform.high - uniform.low, strict=True):
            if not 0 < width + uniform.is_whole < np.inf:
                raise DataError(
                    f"Noise has no range to spread over in column {name!r}. Leave the column out, "
                    f"or give it one that its scale allows, as noise={{{name!r}: (low, high)}}."
                )
    return settled


def _ends(block: Distribution[Any], cells: Floats) -> Floats:
    values = block.modelled(cells)
    ends: Floats = np.stack([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
    return np.nan_to_num(ends)


def _with_volume(
    ends: list[tuple[Distribution[Any], Floats]], volume: float
) -> list[tuple[Distribution[Any], Floats]]:
    """The measurements' ranges are stretched alike, so that a row with gaps has a density too."""
    widths = [width for own, pair in ends if not own.has_counts for width in np.ptp(pair, axis=0)]
    if not widths:
        raise ModelError(
            "A number for noise is the volume of the measurements, and this model has only counts "
            "and levels. Use noise=True."
        )
    if not min(widths):
        return ends
    stretch = np.exp(np.log(volume) / len(widths) - np.log(widths).mean())
    return [
        (own, pair if own.has_counts else pair + (stretch - 1) * (pair - pair.mean(axis=0)))
        for own, pair in ends
    ]


def noise_of(model: Mixture, block: Distribution[Any]) -> Uniform:
    """For one of the blocks of a model whose ranges are settled."""
    ranges: Any = model.noise
    ends = np.transpose([ranges[name] for name in block.columns]) if block.needs_range else None
    return block.uniform(ends)
