"""What the clusters are: each column's mean or shares, by cluster and overall.

A modelled column is averaged with the rows' probabilities r as weights. For any other column y that
would shrink the differences, since r knows nothing of y. But if y depends on a row only through its
cluster, E[y | row] = r · means, so regressing y on r recovers the means. That is the BCH correction
(Bolck, Croon and Hagenaars 2004), with the probabilities in place of the likeliest cluster.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level, as_codes, as_numbers, find_levels
from bayesmix._data.roles import role_of
from bayesmix._data.table import Name
from bayesmix._findings.roles import MEASURED, Role
from bayesmix._types import Floats

# Numbered levels also get a mean if they are this many, as a rating scale's are.
_FEWEST_ON_A_SCALE = 4


class Variable(NamedTuple):
    name: Name
    cells: Floats  # numbers, or codes for the levels
    levels: tuple[Level, ...] | None
    is_modelled: bool


class Membership(NamedTuple):
    shares: Floats  # (rows, k)
    weights: Floats  # (rows,)
    in_draws: Sequence[Floats] = ()  # the shares under each of a few draws, for standard errors


class Trait(NamedTuple):
    """One line of a description: a column's mean, or the share of one of its levels."""

    column: Name
    level: Level | None
    is_modelled: bool
    values: Sequence[float]  # for each cluster, and last for all the rows
    errors: Sequence[float]
    contrasts: Sequence[float]  # each cluster's gap from all rows, in standard deviations of rank
    separation: float  # the share of the ranks' variance that lies between the clusters

    @property
    def label(self) -> Name:
        return self.column if self.level is None else f"{self.column}={self.level}"


class Description(NamedTuple):
    sizes: Floats  # the expected rows in each cluster, and last all of them
    size_errors: Floats
    traits: list[Trait]

    def largest(self, most: int) -> list[int]:
        """The positions of at most so many clusters, in order."""
        return sorted(np.argsort(-self.sizes[:-1], kind="stable")[:most].tolist())


def further_variable(column: pd.Series) -> Variable | None:
    """Of a column outside the model, unless it is one that averages say nothing about."""
    role = role_of(column).role
    is_indicator = role is Role.TWO_VALUES and column.dtype.kind not in "iuf"
    if is_indicator or role in (Role.CODE, Role.TEXT):
        levels = find_levels(column)
        return Variable(column.name, as_codes(column, levels), levels, False)
    if role in (*MEASURED, Role.COUNT, Role.TWO_VALUES):
        return Variable(column.name, as_numbers(column), None, False)
    return None


def described(members: Membership, variables: Sequence[Variable]) -> Description:
    shares, weights, in_draws = members
    by_draw = [weights @ own for own in in_draws]
    variance = np.var(by_draw, axis=0) if by_draw else 0.0
    size_errors = np.sqrt(variance + weights @ (shares * (1 - shares)))
    traits = [trait for variable in variables for trait in _traits(members, variable)]
    return Description(
        np.append(weights @ shares, weights.sum()), np.append(size_errors, 0), traits
    )


def in_order(traits: Sequence[Trait]) -> list[list[Trait]]:
    """By column: the model's own first, in the order of how well they separate the clusters."""
    columns: dict[Name, list[Trait]] = {}
    for trait in traits:
        columns.setdefault(trait.column, []).append(trait)
    return sorted(
        columns.values(),
        key=lambda own: (not own[0].is_modelled, -max(trait.separation for trait in own)),
    )


def highlights(traits: Sequence[Trait], most_levels: int = 3) -> list[list[Trait]]:
    """The same, with a scale's mean in place of its levels where that tells most of it."""
    shown = []
    for own in in_order(traits):
        best = max(trait.separation for trait in own)
        if own[0].level is None and own[0].separation >= best / 2:
            shown.append(own[:1])
            continue
        levels = [trait for trait in own if trait.level is not None]
        clearest = sorted(levels, key=lambda trait: -trait.separation)[:most_levels]
        shown.append([trait for trait in levels if any(trait is other for other in clearest)])
    return shown


def as_frames(description: Description, clusters: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values, and their standard errors."""
    traits = [trait for own in in_order(description.traits) for trait in own]
    labels = [trait.label for trait in traits]
    index = pd.Index(["(size)" if "size" in labels else "size", *labels], dtype=object)
    columns = pd.Index([*clusters, "(all)" if "all" in clusters else "all"], name=clusters.name)
    return (
        pd.DataFrame([description.sizes, *(trait.values for trait in traits)], index, columns),
        pd.DataFrame(
            [description.size_errors, *(trait.errors for trait in traits)], index, columns
        ),
    )


def _traits(members: Membership, variable: Variable) -> Iterator[Trait]:
    cells, levels = variable.cells, variable.levels
    seen = ~np.isnan(cells) & (members.weights > 0)
    if not seen.any():
        return
    if not seen.all():
        members = Membership(
            members.shares[seen], members.weights[seen], [own[seen] for own in members.in_draws]
        )
    cells = cells[seen]
    if levels is None:
        yield _trait(members, variable, None, cells)
        return
    if len(levels) >= _FEWEST_ON_A_SCALE and not any(isinstance(own, str | bool) for own in levels):
        yield _trait(members, variable, None, np.array(levels, float)[cells.astype(int)])
    for code in range(len(levels) == 2, len(levels)):  # of two levels, the second says it all
        yield _trait(members, variable, levels[code], (cells == code).astype(float))


def _trait(members: Membership, variable: Variable, level: Level | None, y: Floats) -> Trait:
    shares, weights, in_draws = members
    overall = np.average(y, weights=weights)
    deviations, is_modelled = y - overall, variable.is_modelled
    influence = _influence(shares, weights, is_modelled)
    gaps = influence @ (weights * deviations)

    residuals = deviations - (gaps[:, None] if is_modelled else shares @ np.nan_to_num(gaps))
    variances = (influence * residuals) ** 2 @ weights
    if in_draws:
        by_draw = [
            _influence(own, weights, is_modelled) @ (weights * deviations) for own in in_draws
        ]
        variances += np.var(np.where(np.isnan(by_draw), gaps, by_draw), axis=0)
    errors = np.sqrt(np.append(variances, weights @ deviations**2 / weights.sum() ** 2))

    # Ranks keep a few far values from deciding which columns matter.
    ranks = y if level is not None else pd.Series(y).rank().to_numpy()
    ranks = ranks - np.average(ranks, weights=weights)
    unit = max(np.sqrt(np.average(ranks**2, weights=weights)), 1e-300)
    contrasts = np.nan_to_num(influence @ (weights * ranks)) / unit
    separation = min((weights @ shares) @ contrasts**2 / weights.sum(), 1.0)

    values = np.append(influence @ (weights * y), overall)
    values = values if level is None else values.clip(0, 1)
    lists = values.tolist(), errors.tolist(), contrasts.tolist()
    return Trait(variable.name, level, is_modelled, *lists, float(separation))


def _influence(shares: Floats, weights: Floats, is_modelled: bool) -> Floats:
    """(k, rows): what each row's value counts for in each cluster's mean. NaN for an empty one."""
    sizes = weights @ shares
    used = sizes > 1e-6 * weights.mean() if is_modelled else sizes > weights.min() / 2
    own, influence = shares[:, used], np.full(shares.shape[::-1], np.nan)
    if is_modelled:
        influence[used] = (own / sizes[used]).T
    else:
        influence[used] = np.linalg.pinv((own.T * weights) @ own, hermitian=True) @ own.T
    return influence
