"""How the uncertainty of the parameters carries over to some rows' probabilities."""

from dataclasses import replace

import numpy as np

from bayesmix._analysis import information
from bayesmix._analysis.description import Doubt
from bayesmix._data.encoding import Encoded, some_positions
from bayesmix._engine.ensemble import Ensemble
from bayesmix._findings.finding import Kind, found
from bayesmix._model.bind import rebind
from bayesmix._model.structure import count_parameters
from bayesmix._results.fitted import Fitted
from bayesmix._types import Floats

_DRAWS = 400  # which give a standard error to within 4% of itself
# Set by hand, to bound the memory for rows x components x draws (or free parameters).
_MOST_SHARES, _FEWEST_ROWS = 2**24, 2000


def from_draws(ensemble: Ensemble, rows: Encoded, were_fitted: bool) -> Doubt:
    ensemble = ensemble.thinned(_DRAWS)
    some = _affordable(rows, len(ensemble), ensemble.k)
    batches = [scores[1:] for scores in ensemble.batches(rows.take(some))]
    z, scores = (_deviations(np.concatenate(own)) for own in zip(*batches, strict=True))
    return Doubt(some, z, scores * were_fitted)


def from_information(fit: Fitted, converged: bool, rows: Encoded, were_fitted: bool) -> Doubt:
    """For a point estimate, by the observed information and the delta method."""
    size = count_parameters(fit.model, fit._ensemble.k)
    if fit._data is None or size > information.MOST_PARAMETERS:
        reason = "was made on Dask" if fit._data is None else f"has {size:,} parameters"
        nothing = np.zeros((0, fit._ensemble.k, 0))
        finding = found(Kind.ERRORS_TOO_SMALL, reason=reason)
        return Doubt(np.zeros(0, int), nothing, nothing[:, 0], (finding,))

    params, fitted, method = fit._point(), fit._rows.counted(), fit._record.method
    binding = rebind(fit.model, fit._classes, fitted)
    is_ill_conditioned = binding.ill_conditioned(params, fit._ensemble.weights[0])
    binding = replace(binding, own_centres=is_ill_conditioned)
    use_prior, is_optimum = method.endswith("MAP"), converged and not method.startswith("hard")
    covariance = information.covariance_of(binding, params, fitted, use_prior, is_optimum)
    some = _affordable(rows, len(covariance.root), fit._ensemble.k)
    z, scores = information.slopes(fit.model, covariance, rows.take(some))
    findings = () if covariance.is_regular else (found(Kind.SINGULAR_INFORMATION),)
    return Doubt(some, z, scores * were_fitted, findings)


def _affordable(rows: Encoded, n_directions: int, k: int) -> np.ndarray:
    counted = np.flatnonzero(rows.frequencies)
    most = max(_MOST_SHARES / (max(n_directions, 1) * k), _FEWEST_ROWS)
    return counted[some_positions(len(counted), most)]


def _deviations(draws: Floats) -> Floats:
    """Scaled so that their squares sum to the variance. A row that can't occur has none."""
    draws = np.nan_to_num(draws, neginf=0.0)
    return np.asarray((draws - draws.mean(axis=0)) / np.sqrt(max(len(draws) - 1, 1)))
