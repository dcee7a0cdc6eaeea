"""`select`: how many clusters, and which covariance structure."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from bayesmix._algorithms.em import fit as em
from bayesmix._algorithms.progress import progress_bar
from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._engine.local import open_local
from bayesmix._engine.opening import is_dask
from bayesmix._engine.threads import parallel_map
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._model.structure import k_varies, with_blocks, with_k
from bayesmix._results.comparison import CRITERIA
from bayesmix._results.evidence import require_proposals
from bayesmix._results.fitted import describe_call
from bayesmix._results.selection import Selection
from bayesmix._selection import likelihood_ratio
from bayesmix._selection.choice import compare, compare_by_tests
from bayesmix._selection.criteria import Candidate, Scorer
from bayesmix._selection.folds import folds_of, suspect_copies
from bayesmix._selection.padding import paddings
from bayesmix._types import Integers

_WARNED = {Kind.LARGEST_K, Kind.UNSCORED_CANDIDATES}


def select(
    model: Mixture,
    data: object,
    *,
    k: int | Iterable[int] = range(1, 10),
    covariance: str | Iterable[str] | None = None,
    criterion: Literal[
        "cv", "bic", "aic", "sabic", "caic", "icl", "blrt", "loo", "evidence"
    ] = "cv",
    objective: Literal["map", "mle"] | None = None,
    starts: int | None = None,
    folds: int = 5,
    replicates: int = 99,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Selection:
    """Fit a model with each number of clusters and each covariance structure, and choose one.

    A candidate in which a component has collapsed never wins, and a warning says when one would
    have. The `criterion` is one of these:

    - "cv" is the log-likelihood of held-out rows, and "loo" is its estimate from a `gibbs` run by
      PSIS-LOO (Vehtari, Gelman and Gabry 2017). The simplest candidate within two standard errors
      of the best wins.
    - "bic", "aic", "sabic", "caic" and "icl" are those of a `Fit`. The lowest wins.
    - "evidence" is `Posterior.log_evidence`, after a `gibbs` run. The highest wins.
    - "blrt" is the bootstrap likelihood-ratio test of each k against the one before (McLachlan
      1987). The first k that the next doesn't beat at the 5% level wins.

    Args:
        model: The `Mixture`, whose own k is ignored.
        data: A table with a row for each observation: a frame, an array or a path.
        k: The numbers of components to try.
        covariance: The structures to try, in every `Gaussian` and `StudentT` block. By default each
            keeps its own.
        criterion: What to compare by, as above.
        objective: What EM maximises. By default it is "map" for "cv", and otherwise "mle".
        starts: How many starts each fit by EM has, by default 18. For "blrt" the default is 54, and
            each simulated table has as many.
        folds: For "cv", the number of parts that are held out in turn.
        replicates: For "blrt", the most tables to simulate for a test. The least p-value is
            1 / (replicates + 1). A test stops early once its p-value is plainly large.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: How many times each row occurred, or the name of such a column.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default it appears after a few seconds.

    Returns:
        A `Selection`, with the `table` of candidates, their `results`, and the `best`.

    >>> model, data = bm.Mixture(bm.Gaussian(), k=1), bm.datasets.load("faithful")
    >>> bm.select(model, data, k=[1, 2, 3], criterion="bic").best.model.k
    2
    """
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise ModelError(f"criterion {criterion!r} is not known. {suggestion(criterion, CRITERIA)}")
    if is_dask(data):
        raise DataError("select takes data in memory. Pass a sample, or compare em's bic on Dask.")
    default = "map" if CRITERIA[criterion].predictive else "mle"
    if starts is None:
        starts = likelihood_ratio.DEFAULT_STARTS if criterion == "blrt" else em.DEFAULT_STARTS
    settings = em.checked(em.Settings(objective or default, starts=starts, seed=seed))
    ks, structures = _ks(require_mixture(model), k), _structures(covariance)
    is_tested, replicates = criterion == "blrt", whole_number(replicates, "replicates", 19, 10**5)
    if is_tested and (len(structures) > 1 or len(ks) < 2):
        raise ModelError(
            "criterion='blrt' tests each k against the next, under one covariance. Give two or "
            "more values of k, and choose the covariance by 'bic' first."
        )
    # Bound at its widest, so that classes and memory are checked against the largest k.
    widest = with_k(with_covariance(model, structures[0]), ks[-1])
    source = open_local(widest, data, labels, sample_weight, CRITERIA[criterion].sampled)
    ks = [k for k in ks if k >= len(source.binding.classes)]
    copies = suspect_copies(source.binding.declared, source.data)
    splits = folds_of(source.data, folds, seed, copies) if criterion == "cv" else []
    if criterion == "evidence":
        require_proposals(source.binding)
    rows = predictive.to_replicate(source.data) if is_tested else source.data
    variants = [with_k(with_covariance(source.binding.declared, s), ks[-1]) for s in structures]
    scorers = Scorer.for_each(source, variants, splits, "bic" if is_tested else criterion, settings)
    tasks, known = _tasks(scorers, ks), [*source.binding.singularities]
    candidates = _scored(tasks, progress)
    if is_tested:
        bindings = [scorer.binding(own) for scorer, own in tasks]
        tests = likelihood_ratio.tests_of(
            candidates, bindings, rows, settings, replicates, progress
        )
        comparison, chosen = compare_by_tests(candidates, tests, settings.objective, known)
    else:
        comparison, chosen = compare(
            candidates, criterion, settings.objective, scorers[0].scored_rows, known
        )
    if copies is not None:
        comparison = replace(
            comparison, _doubts=(*comparison._doubts, _repeats(source.data, copies, criterion))
        )
    assert chosen.result is not None
    best = chosen.result._noting(comparison._doubts)
    shown: dict[str, Any] = {
        "k": ks,
        "covariance": structures if covariance else None,
        "criterion": criterion,
    }
    shown |= {"objective": settings.objective, "starts": starts, "folds": folds, "seed": seed}
    shown |= {"replicates": replicates} if is_tested else {}
    call = describe_call("select", shown, {"labels": labels, "sample_weight": sample_weight})
    warn_of(best._record.findings)
    # The table itself marks the other doubts.
    warn_of(finding for finding in comparison._findings if finding.kind in _WARNED)
    best = best._called(call)
    results = (
        best if own.result is chosen.result else own.result and own.result._called(call)
        for own in candidates
    )
    return Selection(**vars(comparison), best=best, results=tuple(results))


def _repeats(data: Encoded, copies: Integers, criterion: str) -> Finding:
    share = 1 - np.count_nonzero(np.bincount(copies, data.frequencies)) / data.frequencies.sum()
    return found(Kind.REPEATED_ROWS, share=share, kept_together=criterion == "cv")


def _tasks(scorers: list[Scorer], ks: list[int]) -> list[tuple[Scorer, int]]:
    # A fold has a third of the starts. A sampler counts as EM does: it runs longer, but its moves
    # also take longer to compile.
    fits_of_each = len(scorers) * (1 + len(scorers[0].folds) / 3)
    padded = paddings(scorers[0].whole, ks, fits_of_each)
    return [(scorer.padded_to(padded[k]), k) for scorer in scorers for k in ks]


def _scored(tasks: list[tuple[Scorer, int]], progress: bool | None) -> list[Candidate]:
    is_sampled = CRITERIA[tasks[0][0].criterion].sampled
    with progress_bar(progress, "select", len(tasks), "models") as bar:

        def score(task: tuple[Scorer, int]) -> Candidate:
            candidate = task[0].score(task[1])
            bar.update()
            return candidate

        # Gibbs fills the cores with its chains, and ArviZ is not safe on several threads.
        each: Any = map if is_sampled else parallel_map
        return list(each(score, tasks))


def _ks(model: Mixture, k: Any) -> list[int]:
    if k_varies(model):
        raise ModelError(
            "This model estimates its number of clusters: run gibbs and read k_probabilities(). "
            "To use select, give a number for k and Dirichlet weights."
        )
    ks = sorted({whole_number(v, "k", 1, MAX_COMPONENTS) for v in (k if np.iterable(k) else [k])})
    if not ks:
        raise ModelError("k is empty. Give the values to compare, such as range(1, 10).")
    return ks


def _structures(covariance: Any) -> list[Any]:
    if covariance is None:
        return [None]
    names = (
        [covariance]
        if isinstance(covariance, str) or not np.iterable(covariance)
        else list(covariance)
    )
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(
            f"covariance must name structures, as ['full', 'diag'] does, not {covariance!r}."
        )
    return list(dict.fromkeys(names))


def with_covariance(model: Mixture, covariance: str | None) -> Mixture:
    """In every block that has one. None leaves them as they are."""
    if covariance is None:
        return model
    if not any(isinstance(block, Measurements) for block in model.blocks):
        raise ModelError(
            "covariance is given, but the model has no Gaussian block, nor a StudentT. "
            "Leave it out."
        )
    blocks = [
        replace(block, covariance=covariance) if isinstance(block, Measurements) else block
        for block in model.blocks
    ]
    return with_blocks(model, blocks)
