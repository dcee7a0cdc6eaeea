"""A model bound to a table: columns, levels, classes and default priors, but no rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmix._data.cells import Level, find_levels
from bayesmix._data.encoding import Encoded, Table
from bayesmix._data.profile import Profile, profile, variances
from bayesmix._data.table import Name
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._families.block import Block
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._model import checks
from bayesmix._model.columns import encode, most_holes
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import Kernel
from bayesmix._model.params import Params
from bayesmix._types import Flags, Floats, Integers

# Above twice this many rows, default priors and starting points come from a sample this large.
SAMPLE_ROWS = 10_000
LABELLED_PER_CLASS = 50


@dataclass(frozen=True)
class Binding:
    declared: Mixture  # with columns and levels settled, and priors as the user gave them
    classes: tuple[Level, ...]
    table_columns: tuple[Name, ...]
    profiles: tuple[Profile, ...]
    holes: tuple[int, ...]
    weighted: bool
    n_distinct: int
    singularities: tuple[str, ...]
    remarks: tuple[str, ...]
    slots: int  # k, or more when several values of k share a compiled program
    careful: bool = False  # keep every digit, whatever the profiles suggest

    @cached_property
    def model(self) -> Mixture:
        """The declared model with its default priors filled in."""
        return self.declared._with(
            [b if b.prior is not None else self._defaulted(b, p) for b, p in self._blocks()]
        )

    @property
    def notes(self) -> list[str]:
        crowding = checks.too_many_components(self.declared, self.n_distinct)
        return [*self.remarks, *self.singularities, *crowding]

    def _blocks(self) -> list[tuple[Block, Profile]]:
        return list(zip(self.declared.blocks, self.profiles, strict=True))

    def _defaulted(self, block: Block, seen: Profile) -> Block:
        # Where k varies, its ceiling says nothing about the size of a cluster.
        k = 2 if self.declared._k_varies else self.declared._slots
        return replace(block, prior=block._default_prior(seen, k))

    @cached_property
    def kernel(self) -> Kernel:
        densities = tuple(
            block._density(holes, None if self.careful or _far_flung(seen) else seen.centre)
            for (block, seen), holes in zip(self._blocks(), self.holes, strict=True)
        )
        return Kernel(
            self.model._mixing(self.slots, len(self.classes)),
            densities,
            tuple(block._update() for block in self.model.blocks),
            np.arange(self.slots) < self.model._slots,
        )

    @cached_property
    def starting_kernel(self) -> Kernel:
        """With default priors on levels, since EM can never leave a probability of 0 or 1."""
        updates = tuple(
            self._defaulted(block, seen)._update() if block._levels[0] else update
            for (block, seen), update in zip(self._blocks(), self.kernel.updates, strict=True)
        )
        return replace(self.kernel, updates=updates)

    @cached_property
    def initial(self) -> Params:
        blocks = tuple(block._initial(seen, self.slots) for block, seen in self._blocks())
        return Params(self.kernel.mixing.initial(self.slots), blocks)

    def collapsed(self, params: Params, counts: Floats) -> Flags:
        """The components with rows that have shrunk onto repeated values."""
        flags = np.zeros(len(counts), bool)
        for (block, seen), own in zip(self._blocks(), params.blocks, strict=True):
            flags |= block._collapsed(own, seen)
        return flags & (counts > 0)

    def needs_care(self, params: Params, counts: Floats) -> bool:
        """Whether these parameters show that the fast densities were losing digits."""
        return not self.careful and any(
            not _far_flung(seen) and np.any(block._strained(own, seen) & (counts > 0))
            for (block, seen), own in zip(self._blocks(), params.blocks, strict=True)
        )

    def for_model(self, model: Mixture, slots: int, rows: Encoded) -> "Binding":
        """The same columns under another k or structure, with priors from `rows` alone."""
        _check_classes(model, self.classes)
        sample = rows.take(sample_positions(len(rows)))
        profiles = _profiles(model, rows, sample)
        singularities = _singularities(model, sample, profiles)
        return replace(
            self, declared=model, slots=slots, profiles=profiles, singularities=singularities
        )


class Bound(NamedTuple):
    binding: Binding
    rows: Encoded
    sample: Encoded  # where starts are tried


def _far_flung(seen: Profile) -> bool:
    return bool((seen.reach**2 > 1e5 * variances(seen.within)).any())


def sample_positions(n_rows: int) -> Integers:
    """Depends on the number of rows alone, so the default prior ignores seeds and partitions."""
    if n_rows <= 2 * SAMPLE_ROWS:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, SAMPLE_ROWS, replace=False))


def starting_sample(rows: Encoded, positions: Integers | None = None) -> Encoded:
    """The sampled rows, and enough labelled ones that no class is missed."""
    chosen = [sample_positions(len(rows)) if positions is None else positions]
    if rows.labels is not None:
        classes = range(rows.labels.max() + 1)
        chosen += [np.flatnonzero(rows.labels == c)[:LABELLED_PER_CLASS] for c in classes]
    return rows.take(np.unique(np.concatenate(chosen)))


def bind(model: Mixture, table: Table, positions: Integers | None = None) -> Bound:
    """Bind a model whose columns are chosen. `positions` picks the sample from the counted rows."""
    if not table.counted.any():
        raise DataError("Every sample_weight is zero. Give at least one row a positive weight.")
    seen = table if table.counted.all() else table.take(table.counted)
    classes = () if seen.labels is None else find_levels(seen.labels)
    _check_classes(model, classes)
    settled = model._with([b._with_columns(seen.frame[list(b.columns)]) for b in model.blocks])
    rows = encode(settled, table, classes)

    kept, remarks = _informative(model, settled, rows.counted())
    if kept != model:
        binding, rows, sample = bind(kept, table, positions)
        return Bound(replace(binding, remarks=(*remarks, *binding.remarks)), rows, sample)

    counted = rows.counted()
    positions = sample_positions(len(counted)) if positions is None else positions
    sample = counted.take(positions)
    profiles = _profiles(settled, counted, sample)
    for block, cells, summary in zip(settled.blocks, counted.blocks, profiles, strict=True):
        remarks += checks.wild_values(block, cells, counted, summary)
    if -1 in classes and 0 in classes:
        remarks.append("labels has -1, which is taken as a class. For unknown, use None or NaN.")
    binding = Binding(
        settled,
        classes,
        tuple(table.frame.columns.tolist()),
        profiles,
        holes=tuple(map(most_holes, counted.blocks)),
        weighted=counted.weights is not None and bool((counted.weights != 1).any()),
        n_distinct=checks.count_distinct(sample),
        singularities=_singularities(settled, sample, profiles),
        remarks=tuple(remarks),
        slots=settled._slots,
    )
    binding.kernel  # noqa: B018  (a prior of the wrong shape fails here, before any work)
    return Bound(binding, rows, starting_sample(counted, positions))


def _check_classes(model: Mixture, classes: tuple[Level, ...]) -> None:
    most = model._allowed_k()[-1]
    if len(classes) > most:
        raise ModelError(
            f"labels has {len(classes)} classes ({listing(classes)}), but k is at most {most}. "
            "Raise k, and mark unknown rows with None or NaN."
        )


def _extremes(cells: Floats) -> Floats:
    """(2, columns), and NaN for an empty column."""
    return np.stack([np.fmin.reduce(cells, axis=0), np.fmax.reduce(cells, axis=0)])


def _profiles(model: Mixture, rows: Encoded, sample: Encoded) -> tuple[Profile, ...]:
    return tuple(
        profile(some, sample.frequencies, np.nan_to_num(_extremes(cells)), block._correlated)
        for block, cells, some in zip(model.blocks, rows.blocks, sample.blocks, strict=True)
    )


def _singularities(
    model: Mixture, sample: Encoded, profiles: tuple[Profile, ...]
) -> tuple[str, ...]:
    return tuple(filter(None, map(checks.singularity, model.blocks, sample.blocks, profiles)))


def _informative(model: Mixture, settled: Mixture, rows: Encoded) -> tuple[Mixture, list[str]]:
    """Leave out the empty and constant columns that a block can't model and can spare."""
    blocks, dropped, idle = [], [], []
    for block, known, cells in zip(model.blocks, settled.blocks, rows.blocks, strict=True):
        kept = []
        for name, (low, high) in zip(block.columns, _extremes(cells).T, strict=True):
            if 0 < high - low < 1 / MAX_MAGNITUDE:
                raise DataError(f"Column {name!r} spans only {high - low:g}. Rescale it.")
            usable = high > low or (low == high and known._can_model_constant(low))
            if not usable and block._fits_any_columns:
                dropped.append(name)
                continue
            kept.append(name)
            idle += [] if high > low else [name]
        blocks += [replace(block, columns=kept)] if kept else []
    if not blocks:
        raise DataError(
            f"There is nothing to cluster: {listing(dropped)} never varies. "
            "Give rows that differ, or other columns."
        )
    if dropped:
        return model._with(blocks), [f"Left out column {listing(dropped)}: constant or empty."]
    note = f"Column {listing(idle)} is constant or empty. Consider leaving it out."
    return model, [note] if idle and len(rows) > 1 else []
