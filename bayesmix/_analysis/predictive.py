"""New cells from a fitted model: whole rows, and the missing cells of given rows."""

from typing import Any

import numpy as np
from scipy import special

from bayesmix._contract.distribution import Distribution
from bayesmix._data.encoding import Encoded, decode_column
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._engine.threads import checkpoint
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import member
from bayesmix._model.structure import distributions
from bayesmix._types import Arrays, Floats, Integers

_NUMBERS_AT_ONCE = 2**22
# Both set by hand: more draws give less Monte Carlo error, and take longer.
_IMPUTATION_DRAWS = 400
_MEDIAN_DRAWS = 100


def _blocks(ensemble: Ensemble) -> list[tuple[Distribution[Any], Arrays]]:
    """Each block's distribution, with its (draws, k, ...) parameters."""
    params = ensemble.params.components_only().blocks
    return list(zip(distributions(ensemble.model), params, strict=True))


def simulate(
    ensemble: Ensemble, draws: Integers, rng: np.random.Generator, classes: Integers | None = None
) -> tuple[tuple[Floats, ...], Integers]:
    """One row from each of the given draws, and the component it came from."""
    weights = ensemble.weights.cumsum(axis=1)
    numbers = ensemble.k + sum(v[0, 0].size for own in ensemble.params.blocks for v in own.values())
    size, parts = max(_NUMBERS_AT_ONCE // numbers, 1), []
    for start in range(0, max(len(draws), 1), size):
        some = draws[start : start + size]
        point = rng.random((len(some), 1)) * weights[some, -1:]
        components = (weights[some] <= point).sum(axis=1)
        if classes is not None:
            known = classes[start : start + size]
            components = np.where(known < 0, components, known)
        cells = [
            block.simulate(rng, {n: v[some, components] for n, v in own.items()})
            for block, own in _blocks(ensemble)
        ]
        parts.append([*cells, components])
    *blocks, components = map(np.concatenate, zip(*parts, strict=True))
    return tuple(blocks), components


def impute(ensemble: Ensemble, rows: Encoded) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Each block's cells with the gaps filled, and each cell's uncertainty, 0 where it was seen."""
    ensemble = ensemble.thinned(_IMPUTATION_DRAWS)
    filled, spread = [c.copy() for c in rows.blocks], [np.zeros(c.shape) for c in rows.blocks]
    gaps = np.flatnonzero(np.any([np.isnan(cells).any(axis=1) for cells in rows.blocks], axis=0))
    width = max(cells.shape[1] for cells in rows.blocks)
    size = max(_NUMBERS_AT_ONCE // (len(ensemble) * ensemble.k * width), 1)
    for start in range(0, len(gaps), size):
        checkpoint()
        some = gaps[start : start + size]
        z = ensemble.memberships(rows.take(some))
        for b, (block, own) in enumerate(_blocks(ensemble)):
            cells = rows.blocks[b][some]
            predict = _mean_over_draws if block.has_moments else _median_over_draws
            value, error = predict(block, own, z, cells)
            filled[b][some] = np.where(np.isnan(cells), value, cells)
            spread[b][some] = np.where(np.isnan(cells), error, 0.0)
    return tuple(filled), tuple(spread)


def component_means(ensemble: Ensemble) -> dict[Any, Floats]:
    """(k,) for each column of numbers: what `impute` would give a row known to be in each."""
    z = np.tile(np.eye(ensemble.k), (len(ensemble), 1, 1))
    means: dict[Any, Floats] = {}
    for block, own in _blocks(ensemble):
        if not block.is_discrete:
            cells = np.full((ensemble.k, len(block.columns)), np.nan)
            values, _ = _median_over_draws(block, own, z, cells)
            means |= dict(zip(block.columns, values.T, strict=True))
    return means


def _mean_over_draws(
    block: Distribution[Any], params: Arrays, z: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    """From (draws, k, rows) of z."""
    flat = z.reshape(-1, len(cells)) / len(z)
    used = flat.any(axis=1)
    own = {n: v.reshape(-1, *v.shape[2:])[used] for n, v in params.items()}
    return block.predict_cells(own, flat[used], cells)


def _median_over_draws(
    block: Distribution[Any], params: Arrays, z: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    """Unlike a mean, a median is not dominated by one draw with an extreme component."""
    each = [
        _mean_over_draws(block, member(params, [draw]), z[[draw]], cells)
        for draw in evenly(len(z), _MEDIAN_DRAWS)
    ]
    values, errors = zip(*each, strict=True)
    low, value, high = np.quantile(values, special.ndtr([-1, 0, 1]), axis=0)
    return value, np.hypot(np.median(errors, axis=0), (high - low) / 2)


def as_columns(model: Mixture, blocks: tuple[Floats, ...], decode: bool = True) -> dict[Any, Any]:
    """Cells by column name, as the user's own values unless `decode` is false."""
    return {
        name: decode_column(column, levels if decode else None)
        for block, cells in zip(distributions(model), blocks, strict=True)
        for name, levels, column in zip(block.columns, block.levels, cells.T, strict=True)
    }
