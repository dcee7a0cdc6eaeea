"""`em`: maximum likelihood and MAP by expectation-maximisation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmix._algorithms.em.findings import findings_of, is_better, small_classes
from bayesmix._algorithms.em.loop import iterate
from bayesmix._algorithms.em.multistart import Search, Tally, best_of_starts
from bayesmix._algorithms.em.runs import started, to_the_end
from bayesmix._algorithms.em.stopping import default_tol
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.init import Start, given_start
from bayesmix._algorithms.progress import progress_bar
from bayesmix._algorithms.starts import Geometry, method_of
from bayesmix._analysis.relabel import canonical_order
from bayesmix._data.encoding import Encoded
from bayesmix._engine.opening import open_source
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.self_check import require_agreement
from bayesmix._engine.shards import ShardShape
from bayesmix._engine.source import Source, sharing_programs
from bayesmix._errors import DataError, ModelError, listing, suggestion
from bayesmix._findings.finding import Finding
from bayesmix._findings.wording import all_in_words, in_words, warn_of
from bayesmix._limits import MAX_STARTS, MAX_SWEEPS, whole_number
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._model.structure import max_components
from bayesmix._model.variables import labelled
from bayesmix._priors.distributions import UnknownK
from bayesmix._results.description import with_description
from bayesmix._results.fit import Fit
from bayesmix._results.fitted import describe_call, fields_of

DEFAULT_STARTS = 18  # three of each of the six kinds
DEFAULT_MAX_ITER = 5000  # set by hand, far above what an accelerated run usually needs


class Settings(NamedTuple):
    objective: str = "map"
    hard: bool = False
    starts: int = DEFAULT_STARTS
    max_iter: int = DEFAULT_MAX_ITER
    tol: float | None = None
    seed: int = 0


class Outcome(NamedTuple):
    fit: Fit | None  # collapsed or not; None if no start stayed finite
    set_aside: Finding | None  # the best start that collapsed onto a real pile of rows
    grid_gain: float = 0.0  # the most that the fit's log-likelihood may owe to rounded values
    tally: Tally | None = None  # if it was asked for


def em(
    model: Mixture,
    data: object,
    *,
    objective: Literal["map", "mle"] = "map",
    hard: bool = False,
    starts: int = DEFAULT_STARTS,
    init: object = None,
    max_iter: int = DEFAULT_MAX_ITER,
    tol: float | None = None,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Find a mixture's best parameters by the EM algorithm (Dempster, Laird and Rubin 1977).

    It maximises the log-likelihood, to which MAP adds the log prior:

        sum_i log sum_j w_j p(x_i | j)

    Args:
        model: The `Mixture` to fit.
        data: A table with a row for each observation: a frame, an array, a path or a Dask
            collection. NaN is a missing cell.
        objective: "map" for the posterior mode, or "mle" for maximum likelihood.
        hard: Whether to give each row wholly to its likeliest component, as k-means does.
        starts: How many starts to try. The best is then split and merged, while that improves it.
        init: "kmeans", "random_rows" or "random_parameters" for starts of one kind. Or a single
            start, as one component number for each row or as an earlier result.
        max_iter: The most passes over the data from any one start.
        tol: EM stops once the gain that is projected to be left is below this. By default it is
            1e-10 for each row, up to 0.001. With 0, EM runs exactly `max_iter` plain iterations.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: How many times each row occurred, or the name of such a column.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default it appears after a few seconds.

    Returns:
        A `Fit`.

    >>> fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"), objective="mle")
    >>> round(fit.log_likelihood, 2)
    -1130.26
    """
    settings = checked(Settings(objective, hard, starts, max_iter, tol, seed))
    method_of(init)
    if isinstance(require_mixture(model).k, UnknownK):
        raise ModelError("em needs k as a number. For UnknownK use gibbs, or choose k with select.")
    source = sharing_programs(open_source(model, data, labels, sample_weight, sampling=False))
    if objective == "mle" and source.binding.singularities:
        raise DataError(f"{in_words(source.binding.singularities[0])} {_NO_MAXIMUM}")
    outcome = fit_source(source, settings, init, progress)
    fit = outcome.fit
    if fit is None or (objective == "mle" and fit._collapse):
        raise DataError(_failure(source, settings, init, outcome))
    extras = {"init": init, "labels": labels, "sample_weight": sample_weight}
    fit = with_description(fit, source)
    warn_of(fit._findings)
    return fit._called(describe_call("em", settings._asdict(), extras))


_NO_MAXIMUM = "The likelihood has no maximum here; objective='map' (MAP) stays finite."


def _failure(source: Source, settings: Settings, init: object, outcome: Outcome) -> str:
    if settings.objective == "map":
        return (
            "EM's objective was not finite from any start. Check that the prior is in the data's "
            "units, or leave it out to get one that is scaled to the data."
        )
    if small := source.on_sample(partial(small_classes, source.binding)):
        return f"{in_words(small)} {_NO_MAXIMUM}"
    cause = outcome.set_aside or (outcome.fit._collapse if outcome.fit else None)
    columns = (
        cause.columns if cause else source.binding.columns_marked(source.binding.bounded[None])
    )
    where = f", in column {listing(columns)}" if columns else ""
    if _is_one_start(init):
        return (
            f"From the start in init, a component collapsed onto too few distinct values{where}. "
            f"Leave init out to try others. {_NO_MAXIMUM}"
        )
    causes = [*all_in_words(source.binding.findings), _NO_MAXIMUM]
    return (
        f"From every start a component collapsed onto too few distinct values{where}, so the data "
        f"can't support k={source.binding.model.k} by maximum likelihood. {' '.join(causes)}"
    )


def checked(settings: Settings) -> Settings:
    if settings.objective not in ("map", "mle"):
        hint = suggestion(settings.objective, ["map", "mle"])
        raise ModelError(f"objective {settings.objective!r} is not known. {hint}")
    tol = settings.tol
    if tol is not None and not (isinstance(tol, Real) and 0 <= tol < np.inf):
        raise ModelError(f"tol must be a number, 0 or more, not {tol!r}.")
    return Settings(
        settings.objective,
        bool(settings.hard),
        whole_number(settings.starts, "starts", 1, MAX_STARTS),
        whole_number(settings.max_iter, "max_iter", 1, MAX_SWEEPS),
        None if tol is None else float(tol),
        whole_number(settings.seed, "seed", 0),
    )


def _optimizer(source: Source, settings: Settings) -> Optimizer:
    return Optimizer(
        source.binding,
        settings.objective == "map",
        settings.hard,
        settings.max_iter,
        default_tol(source.total_weight) if settings.tol is None else settings.tol,
        source.total_weight,
        row_weight=min(source.mean_weight, 1.0),
    )


class Optimum(NamedTuple):
    trajectory: Trajectory
    is_sound: bool  # finite, and not collapsed


def optimum(
    source: Source, settings: Settings, init: object, geometry: Geometry | None = None
) -> Optimum:
    """The search alone, for simulated tables, which need no findings and no `Fit`."""
    optimizer = _optimizer(source, settings)
    trajectory, _ = _best_trajectory(optimizer, source, settings, init, geometry)
    return Optimum(trajectory, not any(optimizer.degeneracy(trajectory)[:2]))


def fit_source(
    source: Source,
    settings: Settings,
    init: object = None,
    progress: bool | None = False,
    geometry: Geometry | None = None,
    counts_starts: bool = False,
) -> Outcome:
    """Fits to one sample of rows can share their `geometry`."""
    binding, optimizer = source.binding, _optimizer(source, settings)
    with progress_bar(progress, "EM", None, "iterations") as bar:
        trajectory, search = _best_trajectory(
            optimizer, source, settings, init, geometry, bar.update, counts_starts
        )
    if not np.isfinite(trajectory.objective):
        return Outcome(None, search.set_aside)
    params, counts = trajectory.params, trajectory.statistics.counts
    if not binding.ill_conditioned(params, counts):
        source.on_sample(partial(_check, optimizer, source.shape, source.subsampled, trajectory))
    elif not optimizer.degeneracy(trajectory).collapsed:
        own_centres = source.rebound(replace(binding, own_centres=True))
        return fit_source(own_centres, settings, init, progress, geometry, counts_starts)
    findings = list(findings_of(optimizer, source, trajectory, search.others_collapsed))
    if search.set_aside and search.others_collapsed:
        best = search.ranked[0].statistics  # on the sample, on which both were fitted
        if is_better(search.set_aside, best.log_likelihood, best.counts.sum()):
            findings.append(search.set_aside)
    fit = _as_fit(optimizer, source, settings, trajectory, findings, _is_one_start(init))
    grid_gain = binding.grid_gain(params, counts) if optimizer.use_prior else 0.0
    return Outcome(fit, search.set_aside, grid_gain, search.tally)


def _check(
    optimizer: Optimizer,
    shape: ShardShape,
    subsampled: bool,
    trajectory: Trajectory,
    sample: Encoded,
) -> None:
    """The fit's own log-likelihood, or for a large table its program's on the sample."""
    binding, claimed = optimizer.binding, trajectory.history[-1, 0]
    if subsampled:
        runs = started(optimizer, Start(trajectory.params, LocalRows.of(binding, sample, shape)))
        claimed = runs.progress.log_likelihood[0]
    require_agreement(iterate, claimed, binding.model, trajectory.params, sample)


def _is_one_start(init: object) -> bool:
    return not (init is None or isinstance(init, str))


def _best_trajectory(
    optimizer: Optimizer,
    source: Source,
    settings: Settings,
    init: Any,
    geometry: Geometry | None,
    report: Callable[[int], object] = int,
    counts_starts: bool = False,
) -> tuple[Trajectory, Search]:
    binding = source.binding
    if _is_one_start(init):
        # One after the other, so that only one packed copy of the rows is held.
        runs = started(optimizer, given_start(init, source, partial(source.rows, False, True)))
        rows = source.rows(sampling=False, split=True)
        return to_the_end(runs, rows, report), Search([], False, None)

    starts = 1 if max_components(binding.model) == 1 else settings.starts
    # On a sample, the last digits of a trajectory are not worth having.
    rough = replace(optimizer, tol=max(optimizer.tol, 0.01)) if source.subsampled else optimizer
    arguments = source.shape, method_of(init), starts, settings.seed, geometry
    search = source.on_sample(
        partial(best_of_starts, rough, *arguments, source.subsampled, counts_starts)
    )
    if not source.subsampled:
        return search.ranked[0], search
    rows, tried = source.rows(sampling=False, split=True), []
    for place, candidate in enumerate(search.ranked):
        finalists = [candidate.params, *(() if place else search.rivals)]
        scored = (started(optimizer, Start(params, rows)) for params in finalists)
        runs = max(scored, key=lambda own: optimizer.scores(own.best, own.progress.objective)[0])
        tried.append(to_the_end(runs, rows, report))
        if optimizer.degeneracy(tried[-1]) <= optimizer.degeneracy(candidate):
            break
    return min(tried, key=optimizer.degeneracy), search


def _as_fit(
    optimizer: Optimizer,
    source: Source,
    settings: Settings,
    trajectory: Trajectory,
    findings: list[Finding],
    keep_order: bool,
) -> Fit:
    binding, k = source.binding, max_components(source.binding.model)
    params = binding.numeric.reported(trajectory.state).per_component(lambda value: value[:k])
    if not keep_order:
        unused = optimizer.sizes(trajectory.state)[:k] < 0.5
        order = canonical_order(binding.model, len(binding.classes), params, unused)
        params = params.per_component(lambda value: value[order])
    method = ("hard " if settings.hard else "") + settings.objective.upper()
    return Fit(
        **fields_of(source, method, settings.seed, findings),
        converged=trajectory.converged,
        _params=labelled(binding.model, binding.classes, params),
        _history=trajectory.history[1:],
        _classified=float(trajectory.statistics.classified),
    )
