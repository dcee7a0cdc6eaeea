"""`cluster`: choose the columns' families and the model, and then sample it."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmix._algorithms.gibbs import sample as gibbs
from bayesmix._algorithms.progress import is_shown, progress_bar
from bayesmix._analysis.description import Trait, described, further_variable
from bayesmix._data.encoding import Table
from bayesmix._data.table import Name
from bayesmix._engine.local import open_table
from bayesmix._engine.threads import serial_blas
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._findings.finding import Finding, Kind
from bayesmix._findings.roles import ColumnChoice, Role, in_sentences
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._results.description import membership
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._selection.cluster import settle
from bayesmix._selection.cluster.answer import Answer
from bayesmix._selection.cluster.request import Request, examined
from bayesmix._selection.cluster.roles import first_model, having, missing_in, modelled
from bayesmix._selection.cluster.search import search, searched_rows

_METHODS = ("gibbs", "map")


class Listener(NamedTuple):
    """It hears of each thing as soon as that is known."""

    choice: Callable[[str], object]
    cautions: Callable[[Sequence[Finding]], object]
    provisional: Callable[[str], object]


def cluster(
    data: object,
    *,
    k: int | None = None,
    columns: Iterable[Name] | Name | None = None,
    exclude: Iterable[Name] | Name | None = None,
    given: Iterable[Name] | Name | None = None,
    unit: Name | None = None,
    labels: object = None,
    sample_weight: object = None,
    method: Literal["gibbs", "map"] = "gibbs",
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit | Posterior:
    """Choose a model for a table as it comes, and sample its posterior.

    Each column gets the family that suits it. Ids, dates, free text, constants and copies are left
    out. A search then chooses k, the covariance structure and the tails. k=1 means that it found no
    clusters. Printing the result gives every choice and its reason, and `describe` says what the
    clusters are.

    Args:
        data: A table with a row for each observation: a frame, an array or a path.
        k: The number of clusters, if it is not to be chosen.
        columns: The only columns to use, whatever they look like.
        exclude: Columns not to use. `describe` still compares the clusters on them.
        given: Covariates on membership, for a `Logit`. The model is chosen without them.
        unit: A column, such as a subject's id. Rows with the same value there share a cluster.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: A whole number of repeats for each row, or the name of such a column.
        method: "gibbs" samples the chosen model, and "map" stops at its point estimate.
        effort: Multiplies the sampler's budget, as for `gibbs`.
        seed: The same seed gives the same result.
        progress: Whether to show a bar, and the provisional clusters. By default they appear once a
            run proves long.

    Returns:
        A `Posterior`, or a `Fit` under `method="map"`. Ctrl-C returns the best answer so far, with
        a warning that says what it is. Before the sampler has any draws, that is a `Fit`.

    >>> bm.cluster(bm.datasets.load("faithful")).model.k
    2
    """
    by_row, began = (labels, sample_weight), time.perf_counter()
    request = Request(
        k, _listed(columns), _listed(exclude), *by_row, effort, seed, method, _listed(given), unit
    )
    said: list[Finding] = []

    def caution(findings: Sequence[Finding]) -> None:
        said.extend(findings)
        warn_of(findings)

    def preview(table: str) -> None:
        if is_shown(progress, time.perf_counter() - began):
            print(table, file=sys.stderr, flush=True)

    result = clustered(data, request, progress, Listener(str, caution, preview))
    warn_of(finding for finding in result._record.findings if finding not in said)
    if isinstance(result, Posterior) and result.complete:
        warn_of(f for f in result._assessment.findings if f.kind is Kind.BUDGET_SPENT)
    return result


@serial_blas()
def clustered(
    data: object, request: Request, progress: bool | None, tell: Listener
) -> Fit | Posterior:
    k = None if request.k is None else whole_number(request.k, "k", 1, MAX_COMPONENTS)
    settings, will_sample = gibbs.automatic(request.effort, request.seed), _will_sample(request)
    table, roles, cautions = examined(data, request)
    if not modelled(roles):
        raise DataError(
            f"No column is left to cluster. {' '.join(in_sentences(roles))} To use one all the "
            "same, name it with columns=."
        )
    for sentence in in_sentences(roles):
        tell.choice(sentence)
    source = open_table(first_model(roles, k or table.fewest_clusters), table, will_sample)
    tell.cautions([*cautions, *source.binding.data_findings])

    answer = Answer(source, searched_rows(source, settings.seed), settings.seed, k is not None)
    try:
        with progress_bar(progress, "Choosing the model", None, "candidates") as bar:
            for trials in search(answer.searched, k, settings.seed, bar):
                answer = answer._replace(trials=trials)
        answer = _told(answer.decided(), tell)
        if will_sample:
            for post in settle.sampled(source, answer.finalists, settings, progress):
                answer = answer._replace(result=post)
        else:
            fit = settle.at_its_mode(source, answer.finalists[0], settings.seed, progress)
            answer = answer._replace(result=fit)
        answer = answer._replace(further=_further(answer.result, table, roles))
    except KeyboardInterrupt:
        if not answer.trials:
            raise
        stage = answer.stage
        answer = answer if answer.finalists else _told(answer.decided(is_cut_short=True), tell)
        answer = answer.interrupted(stage)
    for sentence in answer.afterthoughts:
        tell.choice(sentence)
    return answer.as_result(roles)._noting(cautions)._called(request.call)


def _told(answer: Answer, tell: Listener) -> Answer:
    for sentence in answer.reasons:
        tell.choice(sentence)
    tell.provisional(answer.preview())
    return answer


def _will_sample(request: Request) -> bool:
    if request.method not in _METHODS:
        hint = suggestion(request.method, _METHODS)
        raise ModelError(f"cluster has no method {request.method!r}. {hint}")
    return request.method == "gibbs"


def _listed(given: Any) -> list[Name] | None:
    if given is None:
        return None
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _further(
    result: Fit | Posterior | None, table: Table, roles: Sequence[ColumnChoice]
) -> tuple[Trait, ...]:
    """Of the columns that were left out. Ids, dates, prose and copies have nothing to say."""
    if result is None or result._was_interrupted or result.model.k == 1:
        return ()
    frame = table.without(missing_in(roles)).frame
    names = having(roles, Role.UNWANTED, Role.ONE_HOT)
    if not (variables := [own for name in names if (own := further_variable(frame[name]))]):
        return ()
    return tuple(described(membership(result, result._rows, with_errors=True), variables).traits)
