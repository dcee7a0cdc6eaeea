"""Standard errors of a point estimate's parameters, by the delta method, and their intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmix._analysis.information import SMALL_STEP, Covariance, nearby
from bayesmix._contract.parameters import HELD, Probability, Real
from bayesmix._data.encoding import Encoded
from bayesmix._model.labelled import Labelled
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import member
from bayesmix._model.structure import log_weights_of, parameters
from bayesmix._model.variables import labelled, sources
from bayesmix._types import Arrays, Floats

_AT_A_BOUND = 1e-7  # of a range with two ends. EM only approaches one, and stops about so near
_MOST_ROWS = 10_000  # over which weights that depend on covariates are averaged


class Errors(NamedTuple):
    """Shaped as the estimates. An error is 0 where a value is given, and NaN at a bound."""

    standard: Labelled
    lower: Labelled  # of 95% intervals
    upper: Labelled


def errors_of(model: Mixture, estimates: Labelled, covariance: Covariance, rows: Encoded) -> Errors:
    chart, root, _ = covariance
    ahead, behind = (_nearby(model, covariance, step, rows) for step in (SMALL_STEP, -SMALL_STEP))
    is_stuck, described = np.append(~root.any(axis=0), False), parameters(model)
    columns: list[Arrays] = [{}, {}, {}]
    for name, (part, key) in sources(model).items():
        value, own = estimates[name], described[part][key]
        slopes = (ahead[name] - behind[name]) / (2 * SMALL_STEP) if len(root) else 0 * value[None]
        support = Probability() if name == "weights" else own.support or Real()
        low, high = (np.broadcast_to(end, value.shape) for end in support.ends(value))
        is_free = np.full(value.shape, bool(own.count(value.shape)))
        if own.held:
            is_free[list(own.held)] = False
        coordinates = chart.coordinates.parts[part][key]
        margin = np.where(np.isfinite(high - low), _AT_A_BOUND * (high - low), 0.0)
        is_at_bound = (is_stuck[coordinates] & (coordinates != HELD)) | (
            is_free & (np.minimum(value - low, high - value) <= margin)
        )
        error = np.where(is_at_bound, np.nan, np.linalg.norm(slopes, axis=0))
        for column, values in zip(
            columns, (error, *_interval(value, error, low, high)), strict=True
        ):
            column[name] = values
    return Errors(*(replace(estimates, arrays=own) for own in columns))


def _nearby(model: Mixture, covariance: Covariance, step: float, rows: Encoded) -> Arrays:
    if not len(covariance.root):
        return {}
    params = nearby(covariance, step)
    if isinstance(model.weights, Logit):
        units = rows.counted().one_per_unit().thinned(_MOST_ROWS)
        each = (log_weights_of(model, member(params, n), units) for n in range(len(params)))
        shares = units.frequencies / units.frequencies.sum()
        params = params.with_log_weights(np.array([special.logsumexp(w, 1, shares) for w in each]))
    return labelled(model, (), params, ("direction",)).arrays


@np.errstate(all="ignore")
def _interval(value: Floats, error: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Wald's, on the logit of a range with two ends, and on the log of one with one."""
    half = special.ndtri(0.975) * error * np.reshape([-1, 1], (2, *[1] * value.ndim))
    above, below, width = value - low, high - value, high - low
    ends = np.select(
        [error == 0, np.isfinite(width), np.isfinite(low), np.isfinite(high)],
        [
            value,
            low + width * special.expit(np.log(above / below) + half * width / (above * below)),
            low + above * np.exp(half / above),
            high - below * np.exp(-half / below),
        ],
        value + half,
    )
    return ends[0], ends[1]
