"""Binding a model to a table: what is learnt from the rows before any fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesmix._contract.distribution import Distribution
from bayesmix._contract.given import NOISE
from bayesmix._data.cells import Level
from bayesmix._data.distinct import level_key
from bayesmix._data.encoding import Encoded, Table, some_positions
from bayesmix._data.profile import Profile, profile
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._model import checks
from bayesmix._model.binding import Binding
from bayesmix._model.columns import encode, modelled, most_missing
from bayesmix._model.covariates import require_distinct_slopes, slopes_for, with_levels
from bayesmix._model.mixture import Mixture, fixed_names
from bayesmix._model.noise import with_ranges
from bayesmix._model.structure import (
    allowed_k,
    distributions,
    max_components,
    on_rows,
    with_blocks,
)
from bayesmix._model.tiles import UnitSizes, tiling_of
from bayesmix._types import Floats, Integers

# Above twice this many rows, default priors and starting points come from a sample this large.
SAMPLE_ROWS = 10_000
LABELLED_PER_CLASS = 50
_FEWEST_WHOLE_UNITS = 200  # set by hand


class Bound(NamedTuple):
    binding: Binding
    rows: Encoded
    sample: Encoded  # where starts are tried


def sample_positions(n_rows: int) -> Integers:
    """Depends on the number of rows alone, so the default prior ignores seeds and partitions."""
    return some_positions(n_rows, SAMPLE_ROWS if n_rows > 2 * SAMPLE_ROWS else n_rows)


def starting_sample(rows: Encoded, positions: Integers | None = None) -> Encoded:
    """The sampled rows, and enough labelled ones that no class is missed."""
    chosen = [sample_positions(len(rows)) if positions is None else positions]
    if rows.units is not None:
        # Whole units if there are enough of them. Part of a unit is no less of its cluster.
        is_chosen = np.isin(rows.units.firsts, chosen[0])
        if is_chosen.sum() >= _FEWEST_WHOLE_UNITS:
            chosen = [np.flatnonzero(rows.for_each_row(is_chosen))]
    if rows.labels is not None:
        classes = range(rows.labels.max() + 1)
        chosen += [np.flatnonzero(rows.labels == c)[:LABELLED_PER_CLASS] for c in classes]
    return replace(rows.take(np.unique(np.concatenate(chosen))), whole=None)


def bind(model: Mixture, table: Table, positions: Integers | None = None) -> Bound:
    """Bind a model whose columns are chosen. `positions` picks the sample from the counted rows."""
    if not table.counted.any():
        raise DataError("Every sample_weight is zero. Give at least one row a positive weight.")
    seen = (table if table.counted.all() else table.take(table.counted)).without(model.missing)
    classes = _classes(model, table)
    settled = with_blocks(
        model, [b.with_columns(seen.frame[list(b.columns)]) for b in distributions(model)]
    )
    settled = with_levels(settled, seen.frame)
    rows = encode(settled, table, classes)

    kept, findings = _informative(model, settled, rows.counted())
    if kept != model:
        binding, rows, sample = bind(kept, table, positions)
        return Bound(
            replace(binding, data_findings=(*findings, *binding.data_findings)), rows, sample
        )

    counted = rows.counted()
    require_distinct_slopes(settled, counted)
    settled = with_ranges(settled, counted)
    positions = sample_positions(len(counted)) if positions is None else positions
    values = modelled(settled, counted)
    sample = values.take(positions)
    profiles = _profiles(settled, values, sample)
    for block, cells, summary in zip(distributions(settled), counted.blocks, profiles, strict=True):
        findings += [] if model.noise else checks.outliers(block, cells, counted, summary)
    findings += checks.logged_exposures(model)
    if -1 in classes and 0 in classes:
        findings.append(found(Kind.MINUS_ONE_CLASS))
    binding = Binding(
        settled,
        classes,
        tuple(table.frame.columns.tolist()),
        profiles,
        _default_priors(settled, sample, profiles),
        most_missing=tuple(map(most_missing, values.blocks)),
        weighted=_is_weighted(counted),
        n_distinct=checks.count_distinct(counted.take(positions)),
        singularities=_singularities(settled, sample, profiles),
        data_findings=tuple(findings),
        padded_k=max_components(settled),
        tiling=tiling_of(settled, counted.take(positions)),
        default_slopes=slopes_for(settled, sample, profiles),
        unit_sizes=UnitSizes.of(counted),
    )
    binding.numeric  # noqa: B018  (a prior of the wrong shape fails here, before any work)
    return Bound(binding, rows, starting_sample(counted, positions))


def rebind(model: Mixture, classes: tuple[Level, ...], rows: Encoded) -> Binding:
    """A result's model and rows, which were checked when it was fitted."""
    rows = modelled(model, rows)
    return Binding(
        model,
        classes,
        table_columns=(),
        profiles=_profiles(model, rows, rows.take(sample_positions(len(rows)))),
        default_priors=(None,) * len(model.blocks),
        most_missing=tuple(map(most_missing, rows.blocks)),
        weighted=_is_weighted(rows),
        n_distinct=len(rows),
        singularities=(),
        data_findings=(),
        padded_k=max_components(model),
        unit_sizes=UnitSizes.of(rows),
    )


def for_model(binding: Binding, model: Mixture, rows: Encoded) -> Binding:
    """The same columns under another structure, with priors from `rows` alone."""
    positions, values = sample_positions(len(rows)), modelled(model, rows)
    sample = values.take(positions)
    profiles = _profiles(model, values, sample)
    return replace(
        binding,
        declared=model,
        profiles=profiles,
        default_priors=_default_priors(model, sample, profiles),
        singularities=_singularities(model, sample, profiles),
        tiling=tiling_of(model, rows.take(positions)),
        default_slopes=slopes_for(model, sample, profiles),
    )


def _is_weighted(rows: Encoded) -> bool:
    return rows.weights is not None and bool((rows.weights != 1).any())


def _classes(model: Mixture, table: Table) -> tuple[Level, ...]:
    """The fixed components, and then any other classes that the labels have."""
    fixed, most = fixed_names(model), allowed_k(model)[-1]
    others = [own for own in table.classes if level_key(own) not in map(level_key, fixed)]
    if len(classes := (*fixed, *others)) > most:
        raise ModelError(
            f"{'fixed and labels have' if fixed else 'labels has'} {len(classes)} classes "
            f"({listing(classes)}), but k is at most {most}. Raise k, and mark unknown rows with "
            "None or NaN."
        )
    if model.noise and NOISE in classes:
        raise DataError("Rows can't be labelled 'noise'. Leave their labels empty, or drop them.")
    return classes


def _extremes(cells: Floats) -> Floats:
    """(2, columns), and NaN for an empty column."""
    return np.stack([np.fmin.reduce(cells, axis=0), np.fmax.reduce(cells, axis=0)])


def _profiles(model: Mixture, rows: Encoded, sample: Encoded) -> tuple[Profile, ...]:
    return tuple(
        profile(
            some,
            sample.frequencies,
            np.nan_to_num(_extremes(cells)),
            block.correlated,
            block.resolution,
        )
        for block, cells, some in zip(distributions(model), rows.blocks, sample.blocks, strict=True)
    )


def _default_priors(
    model: Mixture, sample: Encoded, profiles: tuple[Profile, ...]
) -> tuple[Any, ...]:
    return tuple(
        own.default_prior(summary, cells, sample.frequencies)
        if own.needs_default_prior or own.is_discrete
        else None
        for (own, cells), summary in zip(on_rows(model, sample), profiles, strict=True)
    )


def _singularities(
    model: Mixture, sample: Encoded, profiles: tuple[Profile, ...]
) -> tuple[Finding, ...]:
    return tuple(
        filter(None, map(checks.singularity, distributions(model), sample.blocks, profiles))
    )


def _informative(model: Mixture, settled: Mixture, rows: Encoded) -> tuple[Mixture, list[Finding]]:
    """Leave out the empty and constant columns that a block can't model and can spare."""
    blocks, dropped, idle = [], [], []
    parts = zip(distributions(model), distributions(settled), rows.blocks, strict=True)
    for declared, known, cells in parts:
        kept = []
        _require_two_values(known, cells)
        for name, (low, high) in zip(declared.columns, _extremes(cells).T, strict=True):
            if 0 < high - low < 1 / MAX_MAGNITUDE:
                raise DataError(f"Column {name!r} spans only {high - low:g}. Rescale it.")
            usable = high > low or (low == high and known.can_model_constant(low))
            if not usable and declared.can_drop_columns:
                dropped.append(name)
                continue
            kept.append(name)
            if not high > low:
                idle.append(name)
        if kept:
            blocks.append(declared.only(kept))
    if not blocks:
        raise DataError(
            f"There is nothing to cluster: {listing(dropped)} never varies. "
            "Give rows that differ, or other columns."
        )
    if dropped:
        return with_blocks(model, blocks), [found(Kind.CONSTANT_LEFT_OUT, dropped)]
    return model, [found(Kind.CONSTANT_COLUMN, idle)] if idle and len(rows) > 1 else []


def _require_two_values(block: Distribution[Any], cells: Floats) -> None:
    """In a column that varies, apart from any piles that are outcomes of their own."""
    if not block.piles.exist or block.can_model_constant(0.0):
        return
    values = block.modelled(cells)
    varies, still_varies = (np.ptp(_extremes(own), axis=0) > 0 for own in (cells, values))
    if (spent := varies & ~still_varies).any():
        position = int(spent.argmax())
        piles = ", ".join(f"{value:.15g}" for value in block.piles.of_column(position))
        option = "zeros" if piles == "0" else "piles"
        raise DataError(
            f"Column {block.columns[position]!r} has only one value besides {piles}, so {option}= "
            "leaves nothing to measure in it. Give it to a Bernoulli or Categorical block."
        )
