"""New cells from a fitted model: whole rows, and the missing cells of given rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmix._contract.design import Design
from bayesmix._contract.distribution import Distribution, mix_moments
from bayesmix._data.encoding import Encoded, Table, decode_column, encode_columns
from bayesmix._data.units import ALONE, Units
from bayesmix._engine.ensemble import Ensemble, Scores, evenly
from bayesmix._engine.threads import checkpoint
from bayesmix._errors import DataError
from bayesmix._limits import require_memory
from bayesmix._model.covariates import lacking
from bayesmix._model.mixture import Mixture, in_order_of_dependence
from bayesmix._model.noise import noise_of
from bayesmix._model.params import member
from bayesmix._model.structure import distributions, noise_position, weights_by_row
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
    ensemble: Ensemble,
    draws: Integers,
    rng: np.random.Generator,
    like: Encoded | None = None,
    keeps_cells: bool = False,
) -> tuple[Encoded, Integers]:
    """One row from each of the given draws, and the component it came from.

    They have the classes, the covariates and the units of the rows that they are `like`, and if it
    `keeps_cells` all the cells that those have.
    """
    model, like = ensemble.model, Encoded((), pd.RangeIndex(len(draws))) if like is None else like
    numbers = sum(leaf[0].size for leaf in ensemble.params.mixing.values())
    numbers += sum(v[0, 0].size for own in ensemble.params.blocks for v in own.values())
    size = max(_NUMBERS_AT_ONCE // numbers, 1)
    runs = [slice(start, start + size) for start in range(0, max(len(draws), 1), size)]

    def components_of(run: slice) -> Integers:
        weights = weights_by_row(model, ensemble.params, draws[run], like.take(run)).cumsum(axis=1)
        return np.asarray((weights <= rng.random((len(weights), 1)) * weights[:, -1:]).sum(axis=1))

    components = np.where(
        like.classes < 0, np.concatenate([*map(components_of, runs)]), like.classes
    )
    if like.units is not None:
        components = like.for_each_row(components[like.units.firsts])
    blocks, covariates = _blocks(ensemble), list(like.covariates)
    made: dict[int, Floats] = {}
    for number in in_order_of_dependence(model):
        block, own = blocks[number]
        if covariates:
            covariates[1 + number] = _with_responses(
                model, made, block.design, covariates[1 + number]
            )
        given = replace(like, covariates=tuple(covariates)).covariates_of(1 + number)
        totals = like.blocks[number].sum(axis=1) if block.needs_totals else np.zeros(len(like))
        made[number] = np.empty((len(like), len(block.columns)))
        for run in runs:
            rows = np.arange(len(like))[run]
            is_noise = components[run] == noise_position(model)
            if len(some := rows[~is_noise]):
                params = {name: v[draws[some], components[some]] for name, v in own.items()}
                made[number][some] = (
                    block.on(given[some]).fill_gaps(rng, params, like.blocks[number][some])
                    if keeps_cells
                    else block.on(given[some]).simulate_with(rng, params, totals[some])
                )
            if len(some := rows[is_noise]):
                noise = noise_of(model, block.on(given[some]))
                made[number][some] = noise.simulate(rng, totals[some])
        if keeps_cells:
            made[number][lacking(block.design, given).any(axis=1)] = np.nan
            kept = like.blocks[number]
            made[number] = np.where(np.isnan(kept), made[number], kept)
    cells = tuple(made[number] for number in sorted(made))
    return replace(like, blocks=cells, covariates=tuple(covariates), whole=None), components


def _with_responses(
    model: Mixture, made: dict[int, Floats], design: Design, given: Floats
) -> Floats:
    """Covariates that are other blocks' columns take the cells that were made for those."""
    given = given.copy()
    for number, cells in made.items():
        block = distributions(model)[number]
        for name, levels, column in zip(block.columns, block.levels, cells.T, strict=True):
            if name in design.columns:
                place = design.columns.index(name)
                values = column if levels is None else list(levels)
                own = encode_columns(
                    Table(pd.DataFrame({name: values})), [name], [design.column_levels[place]]
                )[:, 0]
                given[:, place] = (
                    own
                    if levels is None
                    else np.append(own, np.nan)[np.nan_to_num(column, nan=-1).astype(int)]
                )
    return given


def replicates(
    ensemble: Ensemble, rows: Encoded, draws: Integers, rng: np.random.Generator
) -> tuple[Floats, ...]:
    """A table like `rows` from each of the draws, one after another."""
    totals = tuple(cells.sum(axis=1, keepdims=True) for cells in rows.blocks)
    copies = replace(rows, blocks=totals).take(np.tile(np.arange(len(rows)), len(draws)))
    if rows.units is not None:
        numbers = rows.units.of_row + len(rows) * np.arange(len(draws))[:, None]
        copies = replace(copies, unit_numbers=numbers.ravel())
    return simulate(ensemble, np.repeat(draws, len(rows)), rng, copies)[0].blocks


def to_replicate(rows: Encoded) -> Encoded:
    """The rows that count, each as often as it does."""
    if (rows.frequencies % 1).any():
        raise DataError(
            "A table can be simulated only where sample_weight holds whole numbers, each a count "
            "of repeats. Draw rows by the weights with data.sample(...), and fit those."
        )
    cells = rows.frequencies.sum() * sum(own.shape[1] for own in rows.blocks)
    require_memory(100 * cells, "Simulating tables like this", "Fit a sample of the rows.")
    return replace(rows.spelt_out(), whole=None)


def replicate(ensemble: Ensemble, rows: Encoded, draw: int, rng: np.random.Generator) -> Encoded:
    """One table from one draw, with the gaps that the `rows` have too."""
    made = simulate(ensemble, np.full(len(rows), draw), rng, rows)[0]
    pairs = zip(rows.blocks, made.blocks, strict=True)
    return replace(made, blocks=tuple(np.where(np.isnan(real), np.nan, own) for real, own in pairs))


def assignments(ensemble: Ensemble, rows: Encoded, seed: int = 0) -> Integers:
    """(draws, rows): a component for each row under each draw. A unit's rows get the same one."""

    def draw(first_row: int, batches: Iterator[Scores]) -> Any:
        rng, parts = np.random.default_rng([first_row, seed]), []
        for scores in batches:
            point = rng.random(scores.log_density.shape)[:, None]
            parts.append((scores.z[:, :-1].cumsum(axis=1) <= point).sum(axis=1, dtype=np.int16))
        return np.concatenate(parts)

    return np.asarray(rows.for_each_row(ensemble.by_run(rows.one_per_unit(), draw)))


def completed(
    ensemble: Ensemble,
    rows: Encoded,
    draws: Integers,
    components: Integers,
    rng: np.random.Generator,
) -> Encoded:
    """With each gap drawn from its row's own draw and component, given the row's other cells."""
    return simulate(ensemble, draws, rng, replace(rows, labels=components), keeps_cells=True)[0]


def resampled(rows: Encoded, count: int, rng: np.random.Generator) -> Encoded:
    """So many rows, drawn with replacement in whole units, of which the last may be cut short."""
    rows = rows.counted().unlabelled()
    units = rows.units or Units.of(np.full(len(rows), ALONE), rows.frequencies)
    repeats, shares = (
        np.ceil(units.repeats).astype(int),
        units.frequencies / units.frequencies.sum(),
    )
    spelt_out = np.repeat(order := np.argsort(units.of_row, kind="stable"), repeats[order])
    sizes = np.bincount(units.of_row, repeats).astype(int)
    chosen = rng.choice(len(sizes), -(-count // sizes.min()), p=shares)
    ends = sizes[chosen].cumsum()
    numbers = np.searchsorted(ends, np.arange(count), side="right")
    positions = spelt_out[sizes.cumsum()[chosen[numbers]] - ends[numbers] + np.arange(count)]
    own = None if rows.units is None else numbers
    return replace(
        rows.take(positions), index=pd.RangeIndex(count), weights=None, unit_numbers=own, whole=None
    )


def impute(
    ensemble: Ensemble, rows: Encoded, true_values: bool = False
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Each block's cells with the gaps filled, and each cell's uncertainty, 0 where it was seen.

    With `true_values`, cells that have errors of measurement are estimated too.
    """
    ensemble = ensemble.thinned(_IMPUTATION_DRAWS)
    filled, spread = [c.copy() for c in rows.blocks], [np.zeros(c.shape) for c in rows.blocks]
    has_gap = np.any([np.isnan(cells).any(axis=1) for cells in rows.blocks], axis=0)
    wanted, width = np.flatnonzero(has_gap | true_values), max(c.shape[1] for c in rows.blocks)
    size = max(_NUMBERS_AT_ONCE // (len(ensemble) * ensemble.k * width), 1)
    for start in range(0, len(wanted), size):
        checkpoint()
        some = wanted[start : start + size]
        z = ensemble.memberships(rows.take(some))
        for b, (block, own) in enumerate(_blocks(ensemble)):
            cells, given = rows.blocks[b][some], rows.covariates_of(1 + b)[some]
            value, error = np.where(
                lacking(block.design, given).any(axis=1, keepdims=True),
                np.nan,
                np.broadcast_arrays(*_predicted(ensemble.model, block.on(given), own, z, cells)),
            )
            is_new = np.isnan(cells) | (true_values and bool(block.design.errors))
            filled[b][some] = np.where(is_new, value, cells)
            spread[b][some] = np.where(is_new, error, 0.0)
    return tuple(filled), tuple(spread)


def _predicted(
    model: Mixture, block: Distribution[Any], params: Arrays, z: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    predict = _mean_over_draws if block.has_moments else _median_over_draws
    if not model.noise:
        return predict(block, params, z, cells)
    shares = z[:, :-1] + 1e-300  # so that a row that is surely noise still has some
    value, error = predict(
        block, {name: own[:, :-1] for name, own in params.items()}, shares, cells
    )
    noise, chance = noise_of(model, block), z[:, -1].mean(axis=0)[:, None]
    if block.is_discrete:
        return value, (1 - chance) * error + chance * noise.high / (noise.high + 1)
    # Noise says nothing of a cell that was seen, so that stays as it was measured.
    mean, variance = np.broadcast_arrays(*noise.moments(), cells)[:2]
    mean = np.where(np.isnan(cells), mean, cells)
    variance = np.where(np.isnan(cells), variance, block.squared_errors)
    means, variances = (
        np.stack(np.broadcast_arrays(*own)) for own in ((value, mean), (error**2, variance))
    )
    return mix_moments(np.hstack([1 - chance, chance]).T, means, variances)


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
    flat = z.reshape(-1, len(cells)) / z.sum(axis=(0, 1))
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
