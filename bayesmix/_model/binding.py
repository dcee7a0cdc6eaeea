"""A model bound to a table: columns, levels, classes and default priors, but no rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bayesmix._data.cells import Level
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import Name
from bayesmix._families.distribution import Distribution, distribution_of
from bayesmix._findings.finding import Finding
from bayesmix._model import checks
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel, mixing_of
from bayesmix._model.params import Params
from bayesmix._model.structure import (
    distributions,
    max_components,
    with_blocks,
)
from bayesmix._types import Flags, Floats

# Fewer rows than this may share a value by chance, and under a floor they gain little by it.
_FEWEST_AT_FLOOR = 10


@dataclass(frozen=True)
class Binding:
    declared: Mixture  # with columns and levels settled, and priors as the user gave them
    classes: tuple[Level, ...]
    table_columns: tuple[Name, ...]
    profiles: tuple[Profile, ...]
    default_priors: tuple[Any, ...]  # None for a block that has no use for one
    most_missing: tuple[int, ...]  # for each block, the most cells that a row lacks
    weighted: bool
    n_distinct: int
    singularities: tuple[Finding, ...]
    data_findings: tuple[Finding, ...]
    padded_k: int  # k, or more when several values of k share a compiled program
    own_centres: bool = False  # centre rows on each component, which keeps every digit

    @cached_property
    def model(self) -> Mixture:
        """The declared model with its default priors filled in."""
        blocks = [
            block if block.prior is not None else block._changed(prior=default)
            for block, default in zip(self.declared.blocks, self.default_priors, strict=True)
        ]
        return with_blocks(self.declared, blocks)

    @property
    def findings(self) -> list[Finding]:
        crowding = checks.too_many_components(self.declared, self.n_distinct)
        return [*self.data_findings, *self.singularities, *crowding]

    @cached_property
    def _blocks(self) -> list[tuple[Distribution[Any], Profile]]:
        return list(zip(distributions(self.model), self.profiles, strict=True))

    @cached_property
    def numeric(self) -> NumericModel:
        densities = tuple(
            own.density(missing, profile.centre if self._shares_centre(profile) else None)
            for (own, profile), missing in zip(self._blocks, self.most_missing, strict=True)
        )
        return NumericModel(
            mixing_of(self.model, self.padded_k, len(self.classes)),
            densities,
            tuple(own.update() for own in distributions(self.model)),
            np.arange(self.padded_k) < max_components(self.model),
        )

    def _shares_centre(self, profile: Profile) -> bool:
        widely_spread = (profile.reach**2 > 1e5 * variances(profile.within)).any()
        return not (self.own_centres or widely_spread)

    @cached_property
    def starting_numeric(self) -> NumericModel:
        """With default priors on levels, since EM can never leave a probability of 0 or 1."""
        updates = tuple(
            distribution_of(own.block._changed(prior=default)).update()
            if own.is_discrete
            else update
            for (own, _), default, update in zip(
                self._blocks, self.default_priors, self.numeric.updates, strict=True
            )
        )
        return replace(self.numeric, updates=updates)

    @cached_property
    def initial(self) -> Params:
        blocks = tuple(own.initial(profile, self.padded_k) for own, profile in self._blocks)
        return Params(self.numeric.mixing.initial(self.padded_k), blocks)

    @property
    def n_numbers(self) -> int:
        """In one draw of the parameters."""
        return sum(leaf.size for leaf in jax.tree.leaves(self.initial))

    @cached_property
    def bounded(self) -> Flags:
        """(all columns,): those in which a prior's floor limits what a collapse can gain."""
        return np.concatenate([[own.is_bounded] * len(own.columns) for own, _ in self._blocks])

    @property
    def columns(self) -> list[Name]:
        return [name for block in self.declared.blocks for name in block.columns]

    @property
    def fewest_rows(self) -> float:
        """A component with no more rows than this has no trustworthy maximum likelihood."""
        return max(own.fewest_rows for own, _ in self._blocks)

    def columns_marked(self, flags: Flags) -> list[Name]:
        """The columns that are marked in any row of (rows, all the blocks' columns)."""
        names = self.columns
        return [names[position] for position in np.flatnonzero(flags.any(axis=0))]

    def collapsed(self, params: Params, counts: Floats, use_prior: bool = True) -> Flags:
        """(k, all columns): where a component with rows has shrunk onto repeated values."""
        flags = []
        for (own, summary), part in zip(self._blocks, params.blocks, strict=True):
            own = own if use_prior else distribution_of(own.block._changed(prior=None))
            cells = counts[:, None] * own.share_modelled(part)
            counted = cells >= _FEWEST_AT_FLOOR if own.is_bounded else cells > 0
            flags.append(own.collapsed(part, summary) & counted)
        return np.hstack(flags)

    def too_coarse(self, params: Params, counts: Floats) -> Flags:
        """(k, all columns): where a component is as narrow as a column of few values allows."""
        flags = []
        for (own, summary), part in zip(self._blocks, params.blocks, strict=True):
            cells = counts[:, None] * own.share_modelled(part)
            flags.append(own.too_coarse(part, summary) & (cells >= _FEWEST_AT_FLOOR))
        return np.hstack(flags)

    def piles(self, params: Params, flags: Flags) -> list[float]:
        """The values that the flagged (k, all columns) sit on. Rows along a line have none."""
        parts = zip(self._blocks, params.blocks, strict=True)
        each = [
            np.broadcast_to(own.piles(part, summary), (len(flags), len(own.columns)))
            for (own, summary), part in parts
        ]
        values = np.hstack(each)[flags]
        return sorted({float(f"{value:.14g}") for value in values[~np.isnan(values)]})

    def grid_gain(self, params: Params, counts: Floats) -> float:
        """The most that the log-likelihood may owe to components that sit on rounded values."""
        parts = zip(distributions(self.model), params.blocks, strict=True)
        return float((counts * sum(own.log_grid_gain(part) for own, part in parts)).sum())

    def ill_conditioned(self, params: Params, counts: Floats) -> bool:
        """Whether these parameters show that the densities about a common centre lose digits."""
        return any(
            self._shares_centre(profile)
            and np.any(own.ill_conditioned(part, profile) & (counts > 0))
            for (own, profile), part in zip(self._blocks, params.blocks, strict=True)
        )
