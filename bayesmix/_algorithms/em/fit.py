"""`em`: maximum likelihood and MAP by expectation-maximisation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmix._algorithms.em.multistart import best_of_starts
from bayesmix._algorithms.em.stopping import DEFAULT_TOL
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.init import Start, given_start
from bayesmix._algorithms.progress import progress_bar
from bayesmix._algorithms.starts import method_of
from bayesmix._analysis.relabel import canonical_order
from bayesmix._engine.opening import open_source
from bayesmix._engine.source import Source
from bayesmix._errors import DataError, ModelError, suggestion
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.wording import all_in_words, in_words, warn_of
from bayesmix._limits import MAX_STARTS, MAX_SWEEPS, whole_number
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._model.structure import max_components
from bayesmix._model.variables import to_dataset
from bayesmix._priors.distributions import UnknownK
from bayesmix._results.fit import Fit
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.facade import behind
from bayesmix._runs.record import describe_call
from bayesmix._runs.run import basis_of

DEFAULT_STARTS = 18
DEFAULT_MAX_ITER = 5000


class Settings(NamedTuple):
    objective: str = "map"
    hard: bool = False
    starts: int = DEFAULT_STARTS
    max_iter: int = DEFAULT_MAX_ITER
    tol: float = DEFAULT_TOL
    seed: int = 0


def em(
    model: Mixture,
    data: object,
    *,
    objective: Literal["map", "mle"] = "map",
    hard: bool = False,
    starts: int = DEFAULT_STARTS,
    init: object = None,
    max_iter: int = DEFAULT_MAX_ITER,
    tol: float = DEFAULT_TOL,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Maximise sum_i log sum_j w_j p(x_i | j), plus the log prior if `objective` is "map".

    Args:
        data: (rows, columns), as an array, a frame, a path or a Dask collection. NaN is missing.
        hard: Maximise over the assignments too, instead of summing them out.
        starts: How many starts to try. The best that has not collapsed wins.
        init: "kmeans", "random_rows" or "random_parameters" for starts of one kind; or a single
            start, as one component number for each row or as an earlier result.
        tol: Stop once the objective's projected remaining gain is below this. 0 runs exactly
            `max_iter` iterations.
        labels: A class for each row, missing where unknown, or the name of such a column.
        sample_weight: How many times each row occurred, or the name of such a column.

    >>> import bayesmix as bm
    >>> fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"), objective="mle")
    >>> round(fit.log_likelihood, 2)
    -1130.26
    """
    settings = checked(Settings(objective, hard, starts, max_iter, tol, seed))
    method_of(init)
    if isinstance(require_mixture(model).k, UnknownK):
        raise ModelError("em needs k as a number. For UnknownK use gibbs, or choose k with select.")
    source = open_source(model, data, labels, sample_weight, sampling=False)
    if objective == "mle" and source.binding.singularities:
        raise DataError(f"{in_words(source.binding.singularities[0])} {_NO_MAXIMUM}")
    fit = fit_source(source, settings, behind(init), progress)
    if fit is None or (objective == "mle" and fit.collapsed):
        raise DataError(_collapse_message(source, settings, init))
    extras = {"init": init, "labels": labels, "sample_weight": sample_weight}
    warn_of(fit.findings)
    return Fit(fit.called(describe_call("em", settings._asdict(), extras)))


_NO_MAXIMUM = "The likelihood has no maximum here; objective='map' (MAP) stays finite."


def _collapse_message(source: Source, settings: Settings, init: object) -> str:
    k = source.binding.model.k
    if settings.objective == "map":
        return (
            "EM's objective was not finite from any start. Check that the prior is in the data's "
            "units, or leave it out to get one that is scaled to the data."
        )
    if _is_one_start(init):
        return (
            "From the start in init, a component collapsed onto too few distinct values. Leave "
            f"init out to try others. {_NO_MAXIMUM}"
        )
    causes = [*all_in_words(source.binding.findings), _NO_MAXIMUM]
    return (
        f"From every start a component collapsed onto too few distinct values, so the data can't "
        f"support k={k} by maximum likelihood. {' '.join(causes)}"
    )


def checked(settings: Settings) -> Settings:
    if settings.objective not in ("map", "mle"):
        hint = suggestion(settings.objective, ["map", "mle"])
        raise ModelError(f"objective {settings.objective!r} is not known. {hint}")
    if not isinstance(settings.tol, Real) or not 0 <= settings.tol < np.inf:
        raise ModelError(f"tol must be a number, 0 or more, not {settings.tol!r}.")
    return Settings(
        settings.objective,
        bool(settings.hard),
        whole_number(settings.starts, "starts", 1, MAX_STARTS),
        whole_number(settings.max_iter, "max_iter", 1, MAX_SWEEPS),
        float(settings.tol),
        whole_number(settings.seed, "seed", 0),
    )


def fit_source(
    source: Source, settings: Settings, init: object = None, progress: bool | None = False
) -> Estimate | None:
    """The best fit, collapsed or not, or None if no start stayed finite."""
    optimizer = Optimizer(
        source.binding,
        settings.objective == "map",
        settings.hard,
        settings.max_iter,
        settings.tol,
        row_weight=min(source.total_weight / source.n_rows, 1.0),
    )
    with progress_bar(progress, "EM", None, "iterations") as bar:
        trajectory = _best_trajectory(optimizer, source, settings, init, bar)
    if not np.isfinite(trajectory.objective):
        return None
    if not optimizer.collapsed(trajectory).any() and source.binding.ill_conditioned(
        trajectory.params, trajectory.statistics.counts
    ):
        own_centres = source.rebound(replace(source.binding, own_centres=True))
        return fit_source(own_centres, settings, init, progress)
    return _as_estimate(optimizer, source, settings, trajectory, keep_order=_is_one_start(init))


def _is_one_start(init: object) -> bool:
    return not (init is None or isinstance(init, str))


def _best_trajectory(
    optimizer: Optimizer, source: Source, settings: Settings, init: Any, bar: Any
) -> Trajectory:
    binding = source.binding
    if _is_one_start(init):
        # One after the other, so that only one packed copy of the rows is held.
        start = optimizer.begin(given_start(init, source, partial(source.rows, False, True)))
        rows = source.rows(sampling=False, split=True)
        return optimizer.extend(rows, start, settings.max_iter, bar.update)

    starts = 1 if max_components(binding.model) == 1 else settings.starts
    # On a sample, the last digits of a trajectory are not worth having.
    rough = replace(optimizer, tol=max(optimizer.tol, 0.01)) if source.subsampled else optimizer
    ranked = source.on_sample(
        partial(best_of_starts, rough, source.shape, method_of(init), starts, settings.seed)
    )
    if not source.subsampled:
        return ranked[0]
    rows, tried = source.rows(sampling=False, split=True), []
    for candidate in ranked[:3]:
        start = optimizer.begin(Start(candidate.params, rows))
        tried.append(optimizer.extend(rows, start, settings.max_iter, bar.update))
        if optimizer.degeneracy(tried[-1]) <= optimizer.degeneracy(candidate):
            break
    return min(tried, key=optimizer.degeneracy)


def _as_estimate(
    optimizer: Optimizer,
    source: Source,
    settings: Settings,
    trajectory: Trajectory,
    keep_order: bool,
) -> Estimate:
    binding, k = source.binding, max_components(source.binding.model)
    params = trajectory.params.per_component(lambda value: value[:k])
    if not keep_order:
        unused = trajectory.statistics.counts[:k] < 0.5 * optimizer.row_weight
        order = canonical_order(binding.model, len(binding.classes), params, unused)
        params = params.per_component(lambda value: value[order])
    method = ("hard " if settings.hard else "") + settings.objective.upper()
    return Estimate(
        **vars(basis_of(source, method, settings.seed, _findings(optimizer, trajectory))),
        converged=trajectory.converged,
        params=to_dataset(binding.model, binding.classes, params),
        progress=trajectory.history[1:],
        classified=float(trajectory.statistics.classified),
    )


def _findings(optimizer: Optimizer, trajectory: Trajectory) -> Iterator[Finding]:
    binding, k = optimizer.binding, optimizer.binding.model.k
    if (collapsed := optimizer.collapsed(trajectory)).any():
        columns = binding.columns_marked(collapsed)
        yield found(Kind.COLLAPSE, columns, count=collapsed.any(axis=1).sum(), k=k)
    if count := optimizer.empty(trajectory).sum():
        yield found(
            Kind.EMPTY_COMPONENTS, count=count, k=k, others_collapsed=trajectory.others_collapsed
        )
    if trajectory.fall:
        yield found(Kind.OBJECTIVE_FELL, fall=trajectory.fall)
    elif not trajectory.converged and optimizer.tol > 0:
        yield found(Kind.OUT_OF_ITERATIONS, iterations=trajectory.iterations)
