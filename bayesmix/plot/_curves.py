"""Plots of a short table: EM's progress, the candidates of a selection, and the posterior of k."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmix._model.structure import k_varies
from bayesmix._priors.distributions import UnknownK
from bayesmix._results.comparison import ALL_CRITERIA, Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require

CRITERION_NAMES = {name: criterion.title for name, criterion in ALL_CRITERIA.items()}
CRITERION_NAMES["cv"] = "held-out log-likelihood"


def history(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot EM's log-likelihood, objective and lower bound by iteration.

    The objective adds any log prior to the log-likelihood. The bound is what each M step maximised,
    and it meets the objective at convergence.

    Args:
        fit: A `Fit`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> [text.get_text() for text in bm.plot.history(fit).get_legend().get_texts()]
    ['log-likelihood', 'objective', 'bound']
    """
    require(fit, "history", Fit)
    ax, table = style.axes(ax), fit.history
    # Under maximum likelihood the lines coincide, so each is thinner than the one beneath.
    looks = [(style.GREY, "-", 4.0), (style.INK, "-", 1.4), (style.series_colours(3)[1], "--", 1.4)]
    keys = []
    for name, (colour, dashes, width) in zip(table.columns, looks, strict=True):
        dots = "o" if len(table) <= 30 else ""
        (line,) = ax.plot(table[name], color=colour, ls=dashes, lw=width, marker=dots, ms=width + 2)
        keys.append((line, name.replace("_", "-")))
    ax.set(xlabel="iteration", ylabel="nats")
    ax.ticklabel_format(axis="y", useOffset=False)
    _whole_ticks(ax)
    style.legend(ax, keys)
    return ax


def selection(selection: Comparison | Result, *, ax: Axes | None = None) -> Axes:
    """Plot the criterion by k, with a line for each covariance structure and a ring on the choice.

    For "cv" and "loo", the bars are two standard errors of the difference from the best, which is
    the margin that `select` allows. For "blrt" it shows the log-likelihood, with each k's p-value
    against the one before. Collapsed candidates are left out.

    Args:
        selection: What `select` or `cluster` returned.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> found = bm.select(fit.model, bm.datasets.load("faithful"), k=[1, 2], criterion="bic")
    >>> bm.plot.selection(found).get_ylabel()
    'BIC (lower is better)'
    """
    choices = getattr(selection, "_choices", None)
    comparison = choices.comparison if choices else selection
    require(comparison, "selection", Comparison)
    assert isinstance(comparison, Comparison)
    ax, table, criterion = style.axes(ax), comparison.table, comparison.criterion
    if is_tested := criterion == "blrt":
        criterion = "log_likelihood"
    sound = ~table["collapsed"] & np.isfinite(table[criterion].astype(float))
    table = table.assign(value=table[criterion].where(sound))
    if "tails" in table:
        table["covariance"] += np.where(table["tails"] == "heavy", ", heavy tails", "")
    groups = list(table.groupby("covariance", sort=False)) if "covariance" in table else []
    groups = groups if len(groups) > 1 else [("", table)]
    keys: list[tuple[Any, object]] = []
    for j, colour in enumerate(style.series_colours(len(groups))):
        name, own = groups[j]
        # Side by side, so that the bars of one structure don't hide another's.
        k = own["k"] + 0.06 * (j - (len(groups) - 1) / 2)
        (line,) = ax.plot(k, own["value"], color=colour, marker=style.marker(j), ms=5, lw=1.3)
        keys += [(line, name)] if name else []
        if "se_difference" in own:
            margin = 2 * own["se_difference"]
            ax.vlines(k, own["value"] - margin, own["value"] + margin, color=colour, lw=1)
        if (chosen := own["chosen"]).any():
            ax.plot(k[chosen], own["value"][chosen], "o", ms=13, mfc="none", c=style.INK)
    if is_tested:
        for k, value, p in table[["k", "value", "p_value"]].dropna().to_numpy():
            ax.annotate(
                f"p = {p:.2g}",
                (k, value),
                (6, -18),
                textcoords="offset points",
                ha="left",
                size="small",
            )
        ax.margins(0.2, 0.15)
        ax.set(xlabel="components, k", ylabel="log-likelihood")
    else:
        better = ALL_CRITERIA[criterion].better
        ax.set(xlabel="components, k", ylabel=f"{CRITERION_NAMES[criterion]} ({better} is better)")
    _whole_ticks(ax)
    if keys:  # the ring has no key, which would look like a second choice
        style.legend(ax, keys)
    left_out = (
        "" if sound.all() else f" Candidates left out, as collapsed or unscored: {(~sound).sum()}"
    )
    style.note(ax, f"The ring marks the choice.{left_out}")
    return ax


def k_probabilities(post: Posterior, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior of the number of clusters, as bars.

    For `UnknownK` it also shows k itself, which counts the empty components too. Where k varies,
    dots mark what the prior alone would give.

    Args:
        post: A `Posterior`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> bm.plot.k_probabilities(post).get_ylabel()
    'posterior probability'
    """
    require(post, "k_probabilities", Posterior)
    ax, series = style.axes(ax), [("with rows", style.INK, True)]
    series += [("all, k", style.GREY, False)] if isinstance(post.model.k, UnknownK) else []
    shares = [post.k_probabilities(occupied) for *_, occupied in series]
    last = max(own.index[own > 0].max() for own in shares)
    has_prior, width = k_varies(post.model) and not post._is_prior, 0.8 / len(series)
    keys: list[tuple[Any, object]] = []
    dots = []
    for j, (name, colour, occupied) in enumerate(series):
        shown = shares[j].loc[: last + 1]
        places = shown.index + width * (j - (len(series) - 1) / 2)
        keys.append((ax.bar(places, shown, width, color=colour), name))
        if has_prior:
            before = post._prior_counts(occupied).loc[: last + 1]
            dots = ax.plot(
                places, before, "o", ms=4, mfc=style.series_colours(3)[1], mec="white", mew=0.5
            )
    keys += [(own, "prior") for own in dots]
    ax.set(
        xlabel="number of components",
        ylabel=f"{'prior' if post._is_prior else 'posterior'} probability",
    )
    ax.set_xlim(left=0.4)
    _whole_ticks(ax)
    style.legend(ax, keys, "components")
    return ax


def _whole_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
