"""How the doubt about a run's parameters carries over to some rows' probabilities."""

from dataclasses import replace

import numpy as np

from bayesmix._analysis import information
from bayesmix._analysis.description import Doubt
from bayesmix._data.encoding import Encoded, some_positions
from bayesmix._findings.finding import Kind, found
from bayesmix._model.bind import rebind
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.run import Run
from bayesmix._types import Floats

_DRAWS = 400  # which give a standard error to within 4% of itself
_MOST_SHARES, _FEWEST_ROWS = 2**24, 2000  # over all the directions


def doubt_of(run: Run, rows: Encoded, were_fitted: bool) -> Doubt:
    """From the observed information of an estimate, and from the draws of a posterior."""
    if not isinstance(run, Estimate):
        ensemble = run.clusters.thinned(_DRAWS)
        some = _some_rows(rows, len(ensemble), ensemble.k)
        batches = [scores[1:] for scores in ensemble.batches(rows.take(some))]
        shares, scores = (_deviations(np.concatenate(own)) for own in zip(*batches, strict=True))
        return Doubt(some, shares, scores * were_fitted)

    if run.data is None or run.n_parameters > information.MOST_PARAMETERS:
        reason = "was made on Dask" if run.data is None else f"has {run.n_parameters:,} parameters"
        nothing = np.zeros((0, run.ensemble.k, 0))
        finding = found(Kind.ERRORS_TOO_SMALL, reason=reason)
        return Doubt(np.zeros(0, int), nothing, nothing[:, 0], (finding,))

    covariance = _covariance(run)
    some = _some_rows(rows, len(covariance.root), run.ensemble.k)
    shares, scores = information.slopes(run.model, covariance, rows.take(some))
    findings = () if covariance.is_regular else (found(Kind.SINGULAR_INFORMATION),)
    return Doubt(some, shares, scores * were_fitted, findings)


def _covariance(fit: Estimate) -> information.Covariance:
    params, rows = fit.point(), fit.rows.counted()
    binding = rebind(fit.model, fit.classes, rows)
    careful = binding.ill_conditioned(params, fit.ensemble.weights[0])
    use_prior, is_hard = fit.record.method.endswith("MAP"), fit.record.method.startswith("hard")
    return information.covariance_of(
        replace(binding, own_centres=careful),
        params,
        rows,
        use_prior,
        fit.converged and not is_hard,
    )


def _some_rows(rows: Encoded, n_directions: int, k: int) -> np.ndarray:
    counted = np.flatnonzero(rows.frequencies)
    most = max(_MOST_SHARES / (max(n_directions, 1) * k), _FEWEST_ROWS)
    return counted[some_positions(len(counted), most)]


def _deviations(draws: Floats) -> Floats:
    """Scaled so that their squares sum to the variance. A row that can't occur has none."""
    draws = np.nan_to_num(draws, neginf=0.0)
    return np.asarray((draws - draws.mean(axis=0)) / np.sqrt(max(len(draws) - 1, 1)))
