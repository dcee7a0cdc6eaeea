"""The clusters in plain words and one picture, and the table behind those."""

from functools import partial

import numpy as np

from bayesmix._analysis.description import Description, Trait, defining_levels, highlights, in_order
from bayesmix._model.structure import noise_position
from bayesmix._report.covariates import telling_curves
from bayesmix._report.parts import Cell, Folded, HtmlTable, Part, Portraits, Section
from bayesmix._report.pictures import cluster_cell, picture
from bayesmix._report.wording import sentences
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot._description import (
    MOST_CLUSTERS,
    chosen_traits,
    column_title,
    draw_description,
    height_for,
    trait_title,
    written,
)
from bayesmix.plot._style import shortened

_MOST_IN_A_SENTENCE = 3
_MOST_LINES = 300
# In standard deviations. Cohen's small effect is 0.2, and his medium one 0.5.
_NOTABLE = 0.3


def portraits_section(result: Result, description: Description) -> Section:
    k = result._clusters.k
    table = _table(result, description)
    if k == 1:
        return Section("What the rows are like", [one_cluster(result), table])
    largest = description.largest(MOST_CLUSTERS)
    curves = telling_curves(result)
    lines = [
        (
            cluster_cell(result._components[j], j),
            portrait(description, j, curves[j], j == noise_position(result.model)),
        )
        for j in largest
    ]
    traits = chosen_traits(description)
    profile = picture(
        "Each cluster's means and shares, beside those of all the rows",
        partial(draw_description, result, description),
        height_for(len(traits)),
        width=max(4.2, 1.9 + 0.44 * (len(largest) + 1)),
    )
    caption = sentences(
        "Means and shares. Red is above the whole table, and blue below.",
        "A * marks a column that the clusters were not made from, compared with a correction for "
        "uncertain membership."
        if not all(trait.is_modelled for trait in traits)
        else "",
        f"These are the {len(largest)} largest of {k} clusters." if len(largest) < k else "",
        _on_rounding(description.sizes),
    )
    parts: list[Part] = [Portraits(lines, profile, caption), Folded("Every column", table)]
    return Section("What the clusters are", parts)


def _on_rounding(sizes: Floats) -> str:
    """The last of the sizes is the whole table's."""
    *parts, total = np.round(sizes)
    if sum(parts) == total:
        return ""
    return f"The sizes are expected counts, each rounded, so they don't add up to {total:,.0f}."


def one_cluster(result: Result) -> str:
    if result._choices and result._choices.comparison.table["k"].max() > 1:
        return "No clusters were found: one group describes these rows as well as several do."
    return "With one component, every row is in the same cluster."


def portrait(
    description: Description, cluster: int, curve: str = "", is_noise: bool = False
) -> str:
    """The few columns in which it is furthest from the whole table."""
    size, total = description.sizes[[cluster, -1]]
    opening = f"{size / total:.0%} of {description.things} ({size:,.0f})"
    if size < 0.5:
        return "No rows."
    if is_noise:
        return f"{opening}, which belong to no cluster."
    own = [trait for trait in description.traits if trait.is_modelled]
    telling = [_most_telling(traits, cluster) for traits in highlights(own, most_levels=len(own))]
    telling.sort(key=lambda trait: -abs(trait.contrasts[cluster]))
    notable = [trait for trait in telling if _is_notable(trait, cluster)][:_MOST_IN_A_SENTENCE]
    phrases = [_phrase(trait, cluster, "" if n else " overall") for n, trait in enumerate(notable)]
    if not phrases:
        usual = f"{opening}, near the whole table's average in every column."
        return f"{opening}. {curve}" if curve else usual
    *first, last = phrases
    return sentences(f"{opening}, with {', '.join(first)}{' and ' if first else ''}{last}.", curve)


def _most_telling(traits: list[Trait], cluster: int) -> Trait:
    """Of several levels, those that a cluster has say more than one that it lacks."""
    best = max(traits, key=lambda trait: trait.contrasts[cluster])
    defining = defining_levels(traits, cluster) if len(traits) > 1 else []
    if not 1 < len(defining) <= _MOST_IN_A_SENTENCE:
        return defining[0] if len(defining) == 1 else best
    shares = np.sum([trait.values for trait in defining], axis=0)
    contrasts = (shares[:-1] - shares[-1]) / np.sqrt(shares[-1] * (1 - shares[-1]))
    level = " or ".join(shortened(trait.level, 30) for trait in defining)
    return best._replace(level=level, values=shares.tolist(), contrasts=contrasts.tolist())


def _is_notable(trait: Trait, cluster: int) -> bool:
    contrast, gap = trait.contrasts[cluster], trait.values[cluster] - trait.values[-1]
    return abs(contrast) >= _NOTABLE and contrast * gap > 0


def _phrase(trait: Trait, cluster: int, of_what: str) -> str:
    is_above, name = trait.contrasts[cluster] > 0, column_title(trait.column, 40)
    figures = f"({written(trait, cluster)} against {written(trait, -1)}{of_what})"
    if trait.level is None:
        return f"{'higher' if is_above else 'lower'} {name} {figures}"
    level = shortened(trait.level, 34 * _MOST_IN_A_SENTENCE)
    return f"{name} = {level} {'more' if is_above else 'less'} often {figures}"


def _table(result: Result, description: Description) -> HtmlTable:
    k, traits = result._clusters.k, [t for own in in_order(description.traits) for t in own]
    places = [*range(min(k, 30)), -1] if k > 1 else [-1]
    rows: list[list[Cell | str]] = [
        [description.things.capitalize(), *(f"{description.sizes[j]:,.0f}" for j in places)]
    ]
    rows += [[trait_title(t, 48), *(written(t, j) for j in places)] for t in traits[:_MOST_LINES]]
    head = [cluster_cell(result._components[j], j) if j >= 0 else "All" for j in places]
    cut = f"The first {_MOST_LINES} lines. describe() has them all."
    return HtmlTable(["Cluster" if k > 1 else "", *head], rows, cut if traits[_MOST_LINES:] else "")
