"""What the clusters are: each column's mean or shares, by cluster and overall.

A modelled column is averaged with the rows' probabilities r as weights. For any other column y that
would shrink the differences, since r knows nothing of y. But if y depends on a row only through its
cluster, E[y | row] = r · means, so regressing y on r recovers the means. That is the BCH correction
(Bolck, Croon and Hagenaars 2004), with the probabilities in place of the likeliest cluster.

A standard error is the spread over repeated samples. It has the rows' own part, the part that comes
through the fitted parameters, and twice their covariance (Murphy and Topel 1985).
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level, as_codes, as_numbers, find_levels
from bayesmix._data.encoding import Encoded
from bayesmix._data.roles import role_of
from bayesmix._data.table import Name, series_of
from bayesmix._findings.finding import Finding
from bayesmix._findings.roles import NUMBERS, Role
from bayesmix._types import Floats, Integers

# Numbered levels also get a mean if they are this many, as a rating scale's are. Set by hand: with
# fewer, more codes that have no order would be averaged.
_FEWEST_ON_A_SCALE = 4
# Set by hand, to bound the memory for rows x components x draws (or free parameters).
_MOST_SHARES, _FEWEST_ROWS = 2**24, 2000
# These were set by hand too. They trade a short table against a whole one.
_LEAST_EXCESS, _MOST_DEFINING = 0.12, 6  # of a level's share, and of such levels in a column
_FEWEST_IN_A_SERIES = 3
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")

Totals = dict[tuple[object, ...], Floats]


class Variable(NamedTuple):
    name: Name
    cells: Floats  # numbers, or codes for the levels
    levels: tuple[Level, ...] | None
    is_modelled: bool


class Doubt(NamedTuple):
    """The parameters' uncertainty as it reaches some rows, for the delta method. The directions are
    those of a square root of the parameters' covariance."""

    rows: Integers  # the positions of all those that count, or of a sample of them
    z: Floats  # (directions, k, rows): the changes in their probabilities
    scores: Floats  # (directions, rows): those in their log densities, or 0 if they weren't fitted
    findings: tuple[Finding, ...] = ()


class Membership(NamedTuple):
    rows: Encoded
    z: Floats  # (rows, k)
    doubt: Doubt | None = None  # for standard errors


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
    things: str = "rows"  # that the sizes count

    def largest(self, most: int) -> list[int]:
        """The positions of at most so many clusters, in order."""
        return sorted(np.argsort(-self.sizes[:-1], kind="stable")[:most].tolist())


def affordable(rows: Encoded, n_directions: int, k: int) -> Integers:
    """The `rows` of a `Doubt`."""
    most = max(_MOST_SHARES / (max(n_directions, 1) * k), _FEWEST_ROWS)
    return np.flatnonzero(rows.frequencies)[rows.counted().some_units(most)]


def further_variable(column: pd.Series) -> Variable | None:
    """Of a column outside the model, unless it is one that averages say nothing about."""
    role = role_of(column).role
    is_indicator = role is Role.TWO_VALUES and column.dtype.kind not in "iuf"
    if is_indicator or role in (Role.CODE, Role.TEXT):
        levels = find_levels(column)
        return Variable(column.name, as_codes(column, levels), levels, False)
    if role in (*NUMBERS, Role.TWO_VALUES):
        return Variable(column.name, as_numbers(column), None, False)
    return None


def described(members: Membership, variables: Sequence[Variable]) -> Description:
    weights, z, doubt = members.rows.unit_frequencies, members.z, members.doubt
    sizes = weights @ z
    shifts = None if doubt is None else doubt.z @ weights[doubt.rows]
    errors = _standard_errors((z - sizes / weights.sum()).T, weights, doubt, shifts)
    traits = [
        _trait(members, variable, level, y)
        for variable in variables
        for level, y in _lines(variable)
        if members.rows.frequencies @ (y == y) > 0
    ]
    things = "rows" if members.rows.unit_numbers is None else "units"
    return Description(np.append(sizes, weights.sum()), np.append(errors, 0), traits, things)


def totals_of(members: Membership, variables: Sequence[Variable]) -> Totals:
    """Sums that add over the parts of a table: the sizes, and what each modelled trait averages."""
    shares = np.column_stack([members.z, np.ones(len(members.z))]).T
    mass = shares * members.rows.frequencies
    sums: Totals = {
        (variable.name, level): np.stack([mass @ np.nan_to_num(y), mass @ (y == y)])
        for variable in variables
        for level, y in _lines(variable)
    }
    return {(): shares @ members.rows.unit_frequencies, **sums}


def with_totals(description: Description, totals: Totals) -> Description:
    """A sample's description, with the sizes and means of the whole table."""
    with np.errstate(invalid="ignore"):
        traits = [
            trait._replace(values=np.divide(*totals[trait.column, trait.level]).tolist())
            for trait in description.traits
        ]
    return description._replace(sizes=totals[()], traits=traits)


def in_order(traits: Sequence[Trait]) -> list[list[Trait]]:
    """By column: the model's own first, in the order of how well they separate the clusters.

    A series, such as one measure over the years, stays together and in its own order.
    """
    columns: dict[Name, list[Trait]] = {}
    for trait in traits:
        columns.setdefault(trait.column, []).append(trait)
    merits = {name: max(trait.separation for trait in own) for name, own in columns.items()}
    series: dict[tuple[str | None, bool], list[Name]] = {}
    for name, own in columns.items():
        series.setdefault((series_of(name), own[0].is_modelled), []).append(name)
    places = {name: (-merit, "") for name, merit in merits.items()}
    for (stem, _), names in series.items():
        least, most = min(map(merits.__getitem__, names)), max(map(merits.__getitem__, names))
        are_years = all(_YEAR.search(str(name)) for name in names)
        if stem and len(names) >= _FEWEST_IN_A_SERIES and (are_years or least >= most / 2):
            places |= dict.fromkeys(names, (-most, stem))
    return sorted(columns.values(), key=lambda own: (not own[0].is_modelled, places[own[0].column]))


def highlights(traits: Sequence[Trait], most_levels: int = 3) -> list[list[Trait]]:
    """The same, with a scale's mean in place of its levels where that tells most of it.

    Otherwise the levels are those that set some cluster apart, and then the next clearest.
    """
    shown = []
    for own in in_order(traits):
        best = max(trait.separation for trait in own)
        if own[0].level is None and own[0].separation >= best / 2:
            shown.append(own[:1])
            continue
        levels = [trait for trait in own if trait.level is not None]
        by_cluster = (defining_levels(levels, j) for j in range(len(own[0].contrasts)))
        defining = {id(trait) for some in by_cluster for trait in some}
        clearest = sorted(levels, key=lambda trait: (id(trait) not in defining, -trait.separation))
        kept = clearest[: max(most_levels, min(len(defining), _MOST_DEFINING))]
        shown.append([trait for trait in levels if any(trait is other for other in kept)])
    return shown


def defining_levels(levels: Sequence[Trait], cluster: int) -> list[Trait]:
    """Those of one column that the cluster has far more often than the whole table does."""
    excess = np.nan_to_num([trait.values[cluster] - trait.values[-1] for trait in levels])
    least = max(excess.max(initial=0) / 2, _LEAST_EXCESS)
    return [trait for trait, own in zip(levels, excess, strict=True) if own >= least]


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


def _lines(variable: Variable) -> Iterator[tuple[Level | None, Floats]]:
    """For each of its traits, the level and the numbers to average, with NaN where missing."""
    cells, levels = variable.cells, variable.levels
    if levels is None:
        yield None, cells
        return
    seen = ~np.isnan(cells)
    if len(levels) >= _FEWEST_ON_A_SCALE and not any(isinstance(own, str | bool) for own in levels):
        yield None, np.array([*levels, np.nan])[np.where(seen, cells, -1).astype(int)]
    for code in range(len(levels) == 2, len(levels)):  # of two levels, the second says it all
        yield levels[code], np.where(seen, cells == code, np.nan)


def _trait(members: Membership, variable: Variable, level: Level | None, y: Floats) -> Trait:
    z, doubt, is_modelled = members.z, members.doubt, variable.is_modelled
    weights = np.where(np.isnan(y), 0.0, members.rows.frequencies)
    overall = np.average(np.nan_to_num(y), weights=weights)
    deviations = np.where(weights > 0, y - overall, 0.0)
    inverse = _inverse_moments(z, weights, is_modelled)
    influence = inverse @ z.T  # (k, rows): what each row's value counts for in each mean
    gaps = influence @ (weights * deviations)

    known = np.nan_to_num(gaps)
    residuals = deviations - (known[:, None] if is_modelled else z @ known)
    shifts = None
    if doubt is not None:  # by the slope of the equations that the means solve
        mass = weights[doubt.rows]
        shifts = (doubt.z * (mass * residuals[..., doubt.rows])).sum(axis=2)
        shifts -= 0.0 if is_modelled else (known @ doubt.z * mass) @ z[doubt.rows]
        shifts = shifts @ inverse.T
    (own, of_all), counts = _by_unit(members.rows, [influence * residuals, deviations], weights)
    errors = _standard_errors(own, counts, doubt, shifts)
    errors = np.append(errors, np.sqrt(counts @ of_all**2) / weights.sum())

    # Ranks keep a few far values from deciding which columns matter.
    ranks = y if level is not None else pd.Series(y).where(weights > 0).rank().to_numpy()
    ranks = np.nan_to_num(ranks) - np.average(np.nan_to_num(ranks), weights=weights)
    unit = max(np.sqrt(np.average(ranks**2, weights=weights)), 1e-300)
    contrasts = np.nan_to_num(influence @ (weights * ranks)) / unit
    separation = min((weights @ z) @ contrasts**2 / weights.sum(), 1.0)

    values = influence @ (weights * np.nan_to_num(y))
    values = values if is_modelled else values.clip(*_possible_means(y, z, weights))
    values = np.append(values, overall) if level is None else np.append(values, overall).clip(0, 1)
    lists = values.tolist(), errors.tolist(), contrasts.tolist()
    return Trait(variable.name, level, is_modelled, *lists, float(separation))


def _by_unit(
    rows: Encoded, influences: list[Floats], weights: Floats
) -> tuple[list[Floats], Floats]:
    """Units are independent, and their rows are not. So each stands at its first row, with the sum
    of its rows' influences."""
    if (units := rows.units) is None:
        return influences, weights
    summed = (units.totals(np.where(weights > 0, own, 0.0)) for own in influences)
    return [*map(rows.for_each_row, summed)], rows.unit_frequencies


def _inverse_moments(z: Floats, weights: Floats, is_modelled: bool) -> Floats:
    """(k, k): from sum_i w_i r_i y_i to the clusters' means. An empty cluster's row is NaN."""
    sizes, counted = weights @ z, weights[weights > 0]
    used = sizes > (1e-6 * counted.mean() if is_modelled else counted.min() / 2)
    inverse = np.where(used[:, None], np.zeros(len(sizes)), np.nan)
    if is_modelled:
        inverse[used, used] = 1 / sizes[used]
    else:
        own = z[:, used]
        inverse[np.ix_(used, used)] = np.linalg.pinv((own.T * weights) @ own, hermitian=True)
    return inverse


def _possible_means(y: Floats, z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A cluster of m rows has a mean between those of the m least and the m greatest values
    (Horowitz and Manski 1995), which the regression doesn't know. As its size is uncertain, m is
    taken two standard deviations short."""
    sizes = weights @ z - 2 * np.sqrt(weights @ (z * (1 - z)).clip(0))
    sizes = np.maximum(sizes, weights[weights > 0].min())
    order = np.flatnonzero(weights)[np.argsort(y[weights > 0])]

    def mean_of_first(rows: Integers) -> Floats:
        counts, sums = (np.append(0, own[rows].cumsum()) for own in (weights, weights * y))
        return np.asarray(np.interp(sizes, counts, sums) / sizes)

    return mean_of_first(order), mean_of_first(order[::-1])


def _standard_errors(
    influence: Floats, weights: Floats, doubt: Doubt | None, shifts: Floats | None
) -> Floats:
    """Of k statistics. A row moves each by its (k, rows) `influence`, and each direction of the
    parameters by its (directions, k) `shifts`, which are sums over `doubt.rows`."""
    own = influence**2 @ weights
    if doubt is None or shifts is None or not (mass := weights[doubt.rows]).any():
        return np.asarray(np.sqrt(own))
    scale = weights.sum() / mass.sum()
    through_parameters = ((scale * shifts) ** 2).sum(axis=0)
    shared = scale**2 * (shifts * (doubt.scores @ (influence[:, doubt.rows] * mass).T)).sum(axis=0)
    most = np.sqrt(own * through_parameters)  # which a few draws could overstep
    variance: Floats = np.maximum(own + through_parameters + 2 * shared.clip(-most, most), 0)
    return np.sqrt(variance)
