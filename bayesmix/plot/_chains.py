"""Trace and rank plots, which show whether the chains have mixed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayesmix._analysis.diagnostics import label_free
from bayesmix._analysis.summary import quantities
from bayesmix._engine.ensemble import evenly
from bayesmix._errors import ModelError, suggestion
from bayesmix._results.posterior import Posterior
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require

_MOST_DRAWS = 2000
_BINS = 20


def trace(post: Posterior, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """Plot one quantity by draw, with a line for each chain. Chains that have mixed overlap.

    Args:
        post: A `Posterior`.
        quantity: Its name, as in `post.diagnose().table` or `post.summary()`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> len(bm.plot.trace(post, "mean[0, waiting]").lines)
    4
    """
    require(post, "trace", Posterior)
    values = _draws_of(post, quantity)
    ax, (chains, draws) = style.axes(ax, (6.4, 3.0)), values.shape
    shown, dots = evenly(draws, _MOST_DRAWS), "." if draws < 50 else ""
    colours = style.series_colours(chains)
    for chain, colour in zip(values, colours, strict=True):
        ax.plot(shown, chain[shown], color=colour, lw=0.6, alpha=0.75, marker=dots)
    ax.set_xlabel("draw" if len(shown) == draws else f"draw ({len(shown):,} shown from each chain)")
    ax.set_title(style.plain(quantity, 48), fontsize="medium")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    if not (values % 1).any():
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    # The traces are too thin to show their colour in a legend.
    keys = [(Line2D([], [], color=colour, lw=3), chain) for chain, colour in enumerate(colours)]
    style.legend(ax, keys, "chain", "beside")
    return ax


def rank(post: Posterior, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """Plot each chain's histogram of ranks among all the draws (Vehtari and others 2021).

    Chains that have mixed are flat, at the dashed line. Ties are broken at random.

    Args:
        post: A `Posterior`.
        quantity: Its name, as in `post.diagnose().table` or `post.summary()`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> bm.plot.rank(post, "weights[0]").get_title()
    'weights[0]'
    """
    require(post, "rank", Posterior)
    values = _draws_of(post, quantity)
    ax, (chains, draws) = style.axes(ax, (6.4, 3.0)), values.shape
    order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel()))
    ranks = np.argsort(order).reshape(values.shape)
    edges = np.linspace(0, values.size, min(_BINS, draws) + 1).round()
    # As a multiple of the count that a well-mixed chain would have.
    heights = np.array([np.histogram(own, edges)[0] for own in ranks]) * chains / np.diff(edges)
    unit = 0.9 / heights.max()
    for chain, colour in enumerate(style.series_colours(chains)):
        ax.stairs(chain - unit * heights[chain], edges, baseline=chain, fill=True, color=colour)
    ax.hlines(np.arange(chains) - unit, 0, values.size, color=style.GREY, linestyle="--", lw=1)
    ticks = np.arange(0, chains, 1 + chains // 11)
    ax.set_yticks(ticks - unit / 2, map(str, ticks))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    ax.set_title(style.plain(quantity, 48), fontsize="medium")
    ax.set(xlabel="rank", ylabel="chain", xlim=(0, values.size), ylim=(chains - 0.95, -1))
    return ax


def _draws_of(post: Posterior, quantity: str) -> Floats:
    """(chain, draw). Only the variable that is asked for is flattened, as there may be many."""
    groups = label_free(post._draws, post._stats), post._draws
    for group in groups:
        if (variable := str(quantity).partition("[")[0]) in group:
            names, values = quantities(group.only([variable]), 2)
            if quantity in names:
                return values[..., names.index(quantity)]
    known = [name for group in groups for name in quantities(group, 2)[0]]
    raise ModelError(f"There is no quantity {quantity!r}. {suggestion(quantity, known)}")
