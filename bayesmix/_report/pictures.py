"""Plots as images inside the page, each small enough to be read whole on a phone."""

import base64
import io
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from bayesmix._errors import ignoring
from bayesmix._report.parts import Cell, Picture
from bayesmix._results.result import Result
from bayesmix.plot._style import LAYOUT, shortened

_MISSING_FONTS = "Glyph .* missing|Matplotlib currently does not support"
_WIDTH = 4.2
_MOST_IN_KEY = 30
_LOOK = {
    "font.size": 9.5,
    "axes.edgecolor": "#6b7480",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    # The browser sets the text, since it has fonts for every script.
    "svg.fonttype": "none",
    # The same result gives the same bytes.
    "svg.hashsalt": "bayesmix",
}


def picture(
    alt: str,
    draw: Callable[..., Any],
    height: float = 3.0,
    legend: bool = False,
    width: float = _WIDTH,
) -> Picture:
    """Call `draw(ax=...)` under matplotlib's defaults, whatever style the user has set."""
    with style.context(["default", _LOOK]), ignoring(pattern=_MISSING_FONTS):
        figure = Figure((width, height), layout=LAYOUT)
        ax = figure.subplots()
        draw(ax=ax)
        if (box := ax.get_legend()) and not legend:
            box.remove()
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", alt)


def cluster_cell(name: object, position: int) -> Cell:
    return Cell(shortened(name, 40), cluster=position)


def cluster_key(result: Result) -> list[Cell]:
    """One legend for a whole gallery."""
    key = [cluster_cell(name, j) for j, name in enumerate(result._components[:_MOST_IN_KEY])]
    rest = len(result._components) - len(key)
    return [*key, Cell(f"and {rest:,} more")] if rest else key
