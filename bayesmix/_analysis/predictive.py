"""New cells from a fitted model: whole rows, and the missing cells of given rows."""

from typing import Any

import numpy as np
import pandas as pd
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
_IMPUTATION_DRAWS = 400
_TYPICAL_DRAWS = 100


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
            for block, own in zip(
                distributions(ensemble.model), ensemble.params.components_only().blocks, strict=True
            )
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
        shares = ensemble.shares(rows.take(some))
        for b, (block, own) in enumerate(
            zip(
                distributions(ensemble.model), ensemble.params.components_only().blocks, strict=True
            )
        ):
            cells = rows.blocks[b][some]
            predict = _over_all_draws if block.has_moments else _in_a_typical_draw
            guess, doubt = predict(block, own, shares, cells)
            filled[b][some] = np.where(np.isnan(cells), guess, cells)
            spread[b][some] = np.where(np.isnan(cells), doubt, 0.0)
    return tuple(filled), tuple(spread)


def component_means(ensemble: Ensemble) -> dict[Any, Floats]:
    """(k,) for each column of numbers: what `impute` would give a row known to be in each."""
    shares = np.tile(np.eye(ensemble.k), (len(ensemble), 1, 1))
    means: dict[Any, Floats] = {}
    for block, own in zip(
        distributions(ensemble.model), ensemble.params.components_only().blocks, strict=True
    ):
        if not block.is_discrete:
            cells = np.full((ensemble.k, len(block.columns)), np.nan)
            guesses, _ = _in_a_typical_draw(block, own, shares, cells)
            means |= dict(zip(block.columns, guesses.T, strict=True))
    return means


def _over_all_draws(
    block: Distribution[Any], params: Arrays, shares: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    """From (draws, k, rows) of shares."""
    flat = shares.reshape(-1, len(cells)) / len(shares)
    used = flat.any(axis=1)
    own = {n: v.reshape(-1, *v.shape[2:])[used] for n, v in params.items()}
    return block.predict_cells(own, flat[used], cells)


def _in_a_typical_draw(
    block: Distribution[Any], params: Arrays, shares: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    """Medians over the draws, which one with a wild component can't carry off."""
    each = [
        _over_all_draws(block, member(params, [draw]), shares[[draw]], cells)
        for draw in evenly(len(shares), _TYPICAL_DRAWS)
    ]
    guesses, doubts = zip(*each, strict=True)
    low, guess, high = np.quantile(guesses, special.ndtr([-1, 0, 1]), axis=0)
    return guess, np.hypot(np.median(doubts, axis=0), (high - low) / 2)


def as_columns(model: Mixture, blocks: tuple[Floats, ...], decode: bool = True) -> dict[Any, Any]:
    """Cells by column name, as the user's own values unless `decode` is false."""
    return {
        name: decode_column(column, levels if decode else None)
        for block, cells in zip(distributions(model), blocks, strict=True)
        for name, levels, column in zip(block.columns, block.levels, cells.T, strict=True)
    }


def as_frame(
    model: Mixture, blocks: tuple[Floats, ...], index: Any = None, decode: bool = True
) -> pd.DataFrame:
    return pd.DataFrame(as_columns(model, blocks, decode), index=index)
