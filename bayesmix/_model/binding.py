"""A model bound to a table: columns, levels, classes and default priors, but no rows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bayesmix._contract.distribution import Distribution, Layout, distribution_of
from bayesmix._contract.soundness import Soundness
from bayesmix._data.cells import Level
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import Name
from bayesmix._findings.finding import Finding
from bayesmix._model import checks
from bayesmix._model.covariates import with_slopes
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params
from bayesmix._model.scopes import groups_of, scoped_terms
from bayesmix._model.structure import (
    as_params,
    designs,
    distributions,
    fixed_values,
    max_components,
    membership_of,
    noise_position,
    parameters,
    pinned,
    unlike_the_rest,
    weights_of,
    with_blocks,
)
from bayesmix._model.tiles import UNTILED, Tiling, UnitSizes
from bayesmix._priors.distributions import Slopes
from bayesmix._types import Arrays, Flags, Floats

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
    tiling: Tiling = UNTILED
    default_slopes: Mapping[int, Slopes] = field(default_factory=dict)  # by the number of a part
    unit_sizes: UnitSizes = field(default_factory=UnitSizes)

    @cached_property
    def model(self) -> Mixture:
        """The declared model with its default priors filled in."""
        pairs = zip(distributions(self.declared), self.default_priors, strict=True)
        blocks = [own.with_default_prior(default) for own, default in pairs]
        return with_slopes(with_blocks(self.declared, blocks), self.default_slopes)

    @property
    def findings(self) -> list[Finding]:
        crowding = checks.too_many_components(self.declared, self.n_distinct)
        return [*self.data_findings, *self.singularities, *crowding]

    @cached_property
    def _blocks(self) -> list[Distribution[Any]]:
        return distributions(self.model)

    @cached_property
    def soundness(self) -> list[Soundness]:
        return [own.soundness(p) for own, p in zip(self._blocks, self.profiles, strict=True)]

    def _numeric(self, blocks: list[Distribution[Any]]) -> NumericModel:
        model, k, terms = self.model, self.padded_k, []
        for own, p, most in zip(blocks, self.profiles, self.most_missing, strict=True):
            layout = Layout(most, p.centre if self._shares_centre(p) else None, self.tiling.size)
            groups = groups_of(own, fixed_values(model, own), noise_position(model), k)
            terms.append(scoped_terms([*groups], layout, k))
        weights = weights_of(model, k, len(self.classes)), membership_of(model, k)
        numeric = NumericModel.of(weights, terms, np.arange(k) < max_components(model))
        unlike = unlike_the_rest(model, k)
        return replace(numeric, unlike=unlike) if unlike.any() else numeric

    @cached_property
    def numeric(self) -> NumericModel:
        return self._numeric(self._blocks)

    def _shares_centre(self, profile: Profile) -> bool:
        widely_spread = (profile.reach**2 > 1e5 * variances(profile.within)).any()
        return not (self.own_centres or widely_spread)

    @cached_property
    def starting_numeric(self) -> NumericModel:
        """With default priors on levels, since EM can never leave a probability of 0 or 1."""
        if not any(own.is_discrete for own in self._blocks):
            return self.numeric
        blocks = [
            distribution_of(own.block._changed(prior=default)) if own.is_discrete else own
            for own, default in zip(self._blocks, self.default_priors, strict=True)
        ]
        return self._numeric(blocks)

    @cached_property
    def initial(self) -> Params:
        k, pairs = self.padded_k, zip(self._blocks, self.profiles, strict=True)
        blocks = [own.initial(profile, k) for own, profile in pairs]
        for own, params in zip(self._blocks, blocks, strict=True):
            for position, held in fixed_values(self.model, own).items():
                for name in held.keys() & params.keys():
                    params[name] = np.array(params[name])
                    params[name][position] = held[name][0]
        mixing = self.numeric.weights.initial(k)
        if membership := membership_of(self.model, k):
            mixing |= membership.like(np.zeros(k))
        return as_params(self.model, [mixing, *blocks])

    def with_held(self, params: Params) -> Params:
        """With `initial`'s values wherever nothing is estimated, as in an idle component."""
        blank, idle = self.initial, range(max_components(self.model), self.padded_k)
        blocks = [dict(own) for own in params.blocks]
        for own, usual, described in zip(
            blocks, blank.blocks, parameters(self.model)[1:], strict=True
        ):
            for name in (name for name, parameter in described.items() if parameter.held):
                positions, own[name] = [*described[name].held, *idle], np.array(own[name])
                own[name][positions] = usual[name][positions]
        return params.with_parts([params.mixing, *blocks])

    @property
    def pinned(self) -> Flags:
        return pinned(self.model, len(self.classes))

    @cached_property
    def _is_judged(self) -> Flags:
        """(padded k,): whether a component's spread is its rows' doing."""
        flags = np.arange(self.padded_k) != noise_position(self.model)
        for own in self._blocks:
            location, *others = own.plain.parameters()
            for position, held in fixed_values(self.model, own).items():
                flags[position] &= bool(others) and location in held and not held.keys() & others
        return np.asarray(flags)

    def judged(self, counts: Floats) -> Floats:
        """With 0 for the components that can't be said to have collapsed."""
        return np.asarray(counts * self._is_judged[: counts.shape[-1]])

    @property
    def n_proposed(self) -> int:
        """Roughly the numbers in one proposal, which has a matrix for each set of slopes."""
        first, *rest = (len(own.sources) for own in designs(self.model))
        widths = (len(own.columns) ** (1 + own.correlated) for own in self._blocks)
        of_blocks = sum(slopes**2 * width for slopes, width in zip(rest, widths, strict=True))
        return self.n_numbers + self.padded_k * (self.padded_k * first**2 + of_blocks)

    @property
    def n_numbers(self) -> int:
        """In one draw of the parameters."""
        return sum(leaf.size for leaf in jax.tree.leaves(self.initial))

    @cached_property
    def bounded(self) -> Flags:
        """(all columns,): those in which a prior's floor limits what a collapse can gain."""
        return np.asarray(self.by_column([own.is_bounded for own in self.soundness], 1)[0])

    @property
    def columns(self) -> list[Name]:
        return [name for block in self.declared.blocks for name in block.columns]

    @property
    def fewest_rows(self) -> float:
        """A component with no more rows than this has no trustworthy maximum likelihood."""
        return max(own.fewest_rows for own in self.soundness) / self.unit_sizes.mean

    def by_column(self, by_block: Iterable[Any], k: int) -> Any:
        """(k, all columns), from something for each block that broadcasts to its own."""
        pairs = zip(by_block, self._blocks, strict=True)
        return np.hstack([np.broadcast_to(each, (k, len(own.columns))) for each, own in pairs])

    def columns_marked(self, flags: Flags) -> list[Name]:
        """The columns that are marked in any row of (rows, all the blocks' columns)."""
        names = self.columns
        return [names[position] for position in np.flatnonzero(flags.any(axis=0))]

    def checks(self, params: Params) -> Iterator[tuple[Soundness, Arrays]]:
        return zip(self.soundness, params.blocks, strict=True)

    def _cells(self, params: Params, counts: Floats) -> Floats:
        """(k, all columns): how many of a component's cells have a modelled value."""
        pairs = zip(self._blocks, params.blocks, strict=True)
        shares = self.by_column((own.share_modelled(part) for own, part in pairs), len(counts))
        return np.asarray(counts[:, None] * self.unit_sizes.mean * shares)

    def collapsed(self, params: Params, counts: Floats, use_prior: bool = True) -> Flags:
        """(k, all columns): where a component with rows has shrunk onto repeated values."""
        parts = zip(self._blocks, self.soundness, params.blocks, strict=True)
        flags = [
            (check if use_prior else own.without_prior.soundness(check.profile)).collapsed(part)
            for own, check, part in parts
        ]
        cells = self._cells(params, counts)
        is_counted = np.where(self.bounded & use_prior, cells >= _FEWEST_AT_FLOOR, cells > 0)
        return np.asarray(self.by_column(flags, len(counts)) & is_counted)

    def too_coarse(self, params: Params, counts: Floats) -> Flags:
        """(k, all columns): where a component is as narrow as a column of few values allows."""
        flags = self.by_column((own.too_coarse(p) for own, p in self.checks(params)), len(counts))
        return np.asarray(flags & (self._cells(params, counts) >= _FEWEST_AT_FLOOR))

    def piles(self, params: Params, flags: Flags) -> list[float]:
        """The values that the flagged (k, all columns) sit on. Rows along a line have none."""
        values = self.by_column((own.piles(p) for own, p in self.checks(params)), len(flags))[flags]
        return sorted({float(f"{value:.14g}") for value in values[~np.isnan(values)]})

    def grid_gain(self, params: Params, counts: Floats) -> float:
        """The most that the log-likelihood may owe to components that sit on rounded values."""
        counts = counts * self.unit_sizes.mean
        return float((counts * sum(own.log_grid_gain(p) for own, p in self.checks(params))).sum())

    def centred_for(self, params: Params, counts: Floats) -> "Binding":
        """With rows centred on each component, if these parameters need that."""
        return replace(self, own_centres=self.ill_conditioned(params, counts))

    def ill_conditioned(self, params: Params, counts: Floats) -> bool:
        """Whether these parameters show that the densities about a common centre lose digits."""
        return any(
            self._shares_centre(own.profile) and np.any(own.ill_conditioned(part) & (counts > 0))
            for own, part in self.checks(params)
        )
