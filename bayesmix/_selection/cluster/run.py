"""`cluster`: choose the columns' families and the model, and then sample it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.progress import progress_bar
from bayesmix._analysis.description import Trait, described, further_variable
from bayesmix._data.encoding import Table, as_table
from bayesmix._data.table import Name, find_column
from bayesmix._engine.local import open_table
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError
from bayesmix._files.read import read_if_path
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.roles import ColumnChoice, Role, in_sentences
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_COMPONENTS, require_few_columns, whole_number
from bayesmix._results.comparison import Choices, Comparison
from bayesmix._results.description import membership
from bayesmix._results.fitted import describe_call
from bayesmix._results.posterior import Posterior
from bayesmix._selection.cluster.choice import choose, fallbacks
from bayesmix._selection.cluster.reasons import explained, tabulated
from bayesmix._selection.cluster.roles import first_model, having, modelled, roles_of
from bayesmix._selection.cluster.search import search, searched_rows
from bayesmix._selection.cluster.settle import settled


class Request(NamedTuple):
    k: int | None = None
    columns: list[Name] | None = None
    exclude: list[Name] | None = None
    labels: object = None
    sample_weight: object = None
    effort: float = 1.0
    seed: int = 0


def cluster(
    data: object,
    *,
    k: int | None = None,
    columns: Iterable[Name] | Name | None = None,
    exclude: Iterable[Name] | Name | None = None,
    labels: object = None,
    sample_weight: object = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Choose a model for a table as it comes, and sample its posterior.

    Each column gets the family that suits it, and ids, dates, free text, constants and copies are
    left out. A search then chooses k, the covariance structure and the tails. k=1 means that it
    found no clusters. Printing the result gives every choice and its reason, and `describe()` says
    what the clusters are.

    Args:
        data: (rows, columns), as a frame, an array or a path.
        k: The number of clusters, if it is not to be chosen.
        columns: The only ones to use, whatever they look like.
        exclude: Columns not to use. Like any others that are left out, `describe` compares them.
        labels, sample_weight, effort: As for `gibbs`.

    >>> import bayesmix as bm
    >>> bm.cluster(bm.datasets.load("faithful")).model.k
    2
    """
    request = Request(k, _listed(columns), _listed(exclude), labels, sample_weight, effort, seed)
    post = clustered(data, request, progress)
    warn_of(post._record.findings)
    if post.complete:
        warn_of(f for f in post._assessment.findings if f.kind is Kind.BUDGET_SPENT)
    return post


def clustered(
    data: object, request: Request, progress: bool | None, tell: Callable[[str], object] = str
) -> Posterior:
    """`tell` hears of each choice as it is made."""
    k = None if request.k is None else whole_number(request.k, "k", 1, MAX_COMPONENTS)
    settings = gibbs.automatic(request.effort, request.seed)
    if is_dask(data):
        raise DataError("cluster takes data in memory. Pass a sample, and fit its model on Dask.")
    table = as_table(read_if_path(data), request.labels, request.sample_weight)
    roles = _roles(table, request)
    for sentence in in_sentences(roles):
        tell(sentence)

    model = first_model(roles, k or table.fewest_clusters)
    source = open_table(model, table, sampling=True)
    searched = searched_rows(source, settings.seed)
    with progress_bar(progress, "Choosing the model", None, "candidates") as bar:
        trials = search(searched, k, settings.seed, bar.update)
    choice = choose(trials)
    reasons = explained(choice, trials, k_was_given=k is not None)
    if searched is not source:
        reasons.append(f"The search was on a random {searched.n_rows:,} rows.")
    for sentence in reasons:
        tell(sentence)

    post, chosen = settled(source, [choice.trial, *fallbacks(choice, trials)], settings, progress)
    if chosen is not choice.trial:
        reasons.append(
            f"Fell back on k={chosen.k}: with more, quite different clusterings fit about as well, "
            "and the chains did not agree on one."
        )
        tell(reasons[-1])
    post = post._noting(_unreadable(roles))
    further = _further(post, table, roles) if post.complete and chosen.k > 1 else ()
    comparison = Comparison(tabulated(trials, chosen), choice.criterion)
    choices = Choices(tuple(roles), comparison, tuple(reasons), further)
    return replace(post, _choices=choices)._called(_call(request))


def _roles(table: Table, request: Request) -> list[ColumnChoice]:
    frame, counted = table.frame, table.counted
    if counted.any() and not counted.all():
        frame = frame[counted]
    named, excluded = (_names(frame, own) for own in (request.columns, request.exclude))
    require_few_columns(len(frame.columns if named is None else named))
    roles = roles_of(frame, named, excluded or ())
    if not modelled(roles):
        raise DataError(
            f"No column is left to cluster. {' '.join(in_sentences(roles))} To use one all the "
            "same, name it with columns=."
        )
    return roles


def _names(frame: pd.DataFrame, given: list[Name] | None) -> list[Name] | None:
    return None if given is None else [find_column(frame.columns, name) for name in given]


def _listed(given: Any) -> list[Name] | None:
    if given is None:
        return None
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _unreadable(roles: Sequence[ColumnChoice]) -> list[Finding]:
    """Unlike an id, such a column was probably meant to be used."""
    return [
        found(Kind.UNREADABLE_COLUMN, [choice.name], why=choice.detail)
        for choice in roles
        if choice.role is Role.UNREADABLE
    ]


def _further(post: Posterior, table: Table, roles: Sequence[ColumnChoice]) -> tuple[Trait, ...]:
    """Of the columns that were left out. Ids, dates, prose and copies have nothing to say."""
    names = having(roles, Role.UNWANTED, Role.ONE_HOT)
    variables = [further_variable(table.frame[name]) for name in names]
    if not any(variables):
        return ()
    members = membership(post, post._rows, with_errors=True)
    return tuple(described(members, [own for own in variables if own]).traits)


def _call(request: Request) -> str:
    given = {
        "k": request.k,
        "columns": request.columns,
        "exclude": request.exclude,
        "effort": None if request.effort == 1 else request.effort,
        "seed": request.seed,
    }
    shown = {name: value for name, value in given.items() if value is not None}
    extras = {"labels": request.labels, "sample_weight": request.sample_weight}
    return describe_call("cluster", shown, extras).replace("(model, data", "(data", 1)
