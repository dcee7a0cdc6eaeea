"""What all plots share: colours, axes, legends, and labels for the user's text."""

from collections.abc import Iterable, Sequence
from typing import Any, Final

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from bayesmix._errors import ModelError
from bayesmix._types import Floats

# Six of Okabe and Ito's colours and two of Paul Tol's, both made for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#882255")
# Seven markers against eight colours: a pair comes round again only after 56 clusters.
MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "P": "✚", "X": "✖"}
INK, GREY, PALE, SAND = "#22272e", "#a8adb4", "#dde0e4", "#efe7d6"
# A "constrained" layout can cut off the labels of a plot that must stay square.
LAYOUT: Final = "compressed"

_MOST_INSIDE = 6
_MOST_IN_LEGEND = 30


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    return list(MARKERS)[position % len(MARKERS)]


def shaded(z: Floats, at_even_odds: str = GREY) -> Floats:
    """(..., 3) RGB from (..., k) of z: the likeliest cluster's colour, gone at even odds.

    A blend of two clusters' colours could be mistaken for a third's.
    """
    own = np.array([to_rgb(name) for name in COLOURS])[z.argmax(axis=-1) % len(COLOURS)]
    certainty = np.clip(2 * z.max(axis=-1, keepdims=True) - 1, 0, 1)
    return np.asarray(certainty * own + (1 - certainty) * np.array(to_rgb(at_even_odds)))


def series_colours(count: int) -> list[Any]:
    """For chains and other things that are not clusters."""
    return [tuple(rgba) for rgba in colormaps["viridis"](np.linspace(0, 0.85, count))]


def shortened(text: object, most: int) -> str:
    """On one line, and cut in the middle, since long names often differ only at the end."""
    whole = "".join(c if c.isprintable() else " " for c in str(text))
    tail = most // 3
    return whole if len(whole) <= most else f"{whole[: most - tail - 1]}…{whole[-tail:]}"


def separator(values: Any) -> str:
    """For thousands, in a format: none if the values could all be years.

    An amount that is taken for a year loses nothing, so the range is wide.
    """
    own = np.asarray(values, float)
    return "," if ((own < 1000) | (own >= 3000)).any() else ""


def plain(text: object, most: int = 36) -> str:
    """The user's text as a label that matplotlib will not read as maths."""
    return shortened(text, most).replace("$", r"\$")


def name_x(ax: Axes, name: object, most: int = 36) -> None:
    """A long name goes a line lower, clear of any "+1.7e9" at the end of the axis."""
    ax.set_xlabel(plain(name, most), labelpad=15 if len(str(name)) > 0.8 * most else 4)


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        ax = axes_grid(None, 1, size)[0, 0]
    if not isinstance(ax, Axes):
        raise ModelError(
            f"ax must be one matplotlib Axes, not a {type(ax).__name__}. "
            "Make one with `figure, ax = plt.subplots()`, or leave it out."
        )
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_grid(given: Any, side: int, size: tuple[float, float]) -> Any:
    """A (side, side) array of Axes."""
    if given is None:
        from matplotlib import pyplot  # only here, so that a report never needs a backend

        return pyplot.subplots(side, side, figsize=size, layout=LAYOUT, squeeze=False)[1]
    grid = np.asarray(given, object)
    if grid.shape != (side, side) or not all(isinstance(ax, Axes) for ax in grid.flat):
        raise ModelError(
            f"{side + 1} columns need ax to be a {side} x {side} array of Axes. "
            f"Make one with `figure, ax = plt.subplots({side}, {side})`, or name two columns."
        )
    return grid


def note(ax: Axes, *remarks: str) -> None:
    """Say, above the plot, what it leaves out."""
    if any(remarks):
        ax.set_title("\n".join(filter(None, remarks)), loc="right", fontsize="small", alpha=0.75)


def cluster_keys(names: Iterable[object]) -> list[tuple[Artist, object]]:
    return [
        (Line2D([], [], color=colour(j), marker=marker(j), linestyle="none"), name)
        for j, name in enumerate(names)
    ]


def legend(
    ax: Axes, keys: Sequence[tuple[Any, object]], title: str | None = None, loc: str | None = None
) -> None:
    """Inside the plot if it is short, and else beside it. `loc` may also be "beside"."""
    if len(keys) > _MOST_IN_LEGEND:
        rest = f"and {len(keys) - _MOST_IN_LEGEND + 1} more"
        keys = [*keys[: _MOST_IN_LEGEND - 1], (Line2D([], [], linestyle="none"), rest)]
    loc = loc or ("best" if len(keys) <= _MOST_INSIDE else "beside")
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    place: dict[str, Any] = beside if loc == "beside" else {"loc": loc, "edgecolor": "none"}
    box = ax.legend(
        [handle for handle, _ in keys],
        ["-"] * len(keys),
        title=title,
        fontsize="small",
        title_fontsize="small",
        ncols=1 + len(keys) // 16,
        **place,
    )
    # Set afterwards, because some versions of matplotlib drop labels that start with "_".
    for text, (_, name) in zip(box.get_texts(), keys, strict=True):
        text.set_text(plain(name, 24))
