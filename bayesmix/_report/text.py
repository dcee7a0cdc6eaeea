"""The clusters as a table of plain text, for a terminal."""

import pandas as pd

from bayesmix._analysis.description import Description
from bayesmix.plot._description import chosen_traits, trait_title, written
from bayesmix.plot._style import shortened

_MOST_LINES = 24


def as_text(description: Description, clusters: pd.Index) -> str:
    k, sizes, traits = len(clusters), description.sizes, chosen_traits(description, _MOST_LINES)
    places = [*range(k), -1] if k > 1 else [-1]
    cells = [
        ["cluster" if k > 1 else "", *(shortened(clusters[j], 14) for j in places[:-1]), "all"],
        [description.things, *(f"{sizes[j]:,.0f}" for j in places)],
        *([["share", *(f"{sizes[j] / sizes[-1]:.0%}" for j in places)]] if k > 1 else []),
        *([trait_title(trait, 36), *(written(trait, j) for j in places)] for trait in traits),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in cells
    ]
    if not all(trait.is_modelled for trait in traits):
        lines.append("* not used to make the clusters")
    if unseen := len({t.column for t in description.traits} - {t.column for t in traits}):
        lines.append(f"The report has {unseen:,} more column{'s' if unseen > 1 else ''}.")
    return "\n".join(lines)
