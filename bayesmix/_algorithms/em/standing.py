"""How a start stands after a pass, and whether it is finished.

These take JAX arrays in the compiled loop, and NumPy's where a pass was added up from many shards.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.stopping import WINDOW, has_converged, is_progress
from bayesmix._model.params import Statistics


class Rules(NamedTuple):
    prior_weight: Any  # 1 for MAP, and 0 for maximum likelihood
    tol: Any
    may_stop: Any  # False to run on when converged
    may_leap: Any


class Step(NamedTuple):
    """What is known of a step before its pass over the rows."""

    log_prior: Any
    gain: Any  # in the expected log-likelihood
    magnitude: Any  # of that sum's terms
    to_beat: Any  # -inf for a plain step
    slowness: Any


class Standing(NamedTuple):
    log_likelihood: Any  # of the best parameters so far, as are `fit` and `objective`
    fit: Any  # the same, or under hard EM the classified one
    objective: Any
    bound: Any
    earlier: Any  # the objectives just before, since the latest leap, or NaN
    fall: Any  # the largest drop in the objective that rounding does not explain
    converged: Any
    overshot: Any  # whether the latest pass is to be thrown away

    @property
    def history(self) -> tuple[Any, Any, Any]:
        return self.log_likelihood, self.objective, self.bound


def unknown(fit: Any) -> Standing:
    """For some starts whose objectives are yet to be found."""
    count = len(fit)
    nan, no = np.full(count, np.nan), np.zeros(count, bool)
    return Standing(
        nan, fit, nan, nan, np.full((count, WINDOW - 1), np.nan), np.zeros(count), no, no
    )


def fit_of(statistics: Statistics, hard: bool) -> Any:
    return statistics.classified if hard else statistics.log_likelihood


def judged(
    xp: Any, old: Standing, step: Step, statistics: Statistics, tol: Any, hard: bool
) -> Standing:
    """A leap that fails repeats the standing before it, and one that pays is its own bound."""
    fit, is_leap = fit_of(statistics, hard), step.to_beat > -np.inf
    failed = is_leap & ~is_progress(fit + step.log_prior, step.to_beat)
    objective = xp.where(failed, old.objective, fit + step.log_prior)

    drop = old.objective - objective
    is_real = drop > 1e-10 * (step.magnitude + abs(objective) + 1)
    fall = xp.where(is_real, xp.maximum(drop, old.fall), old.fall)
    shifted = xp.concatenate([old.earlier[..., 1:], old.objective[..., None]], axis=-1)
    earlier = xp.where(is_leap[..., None], np.nan, shifted)
    recent = earlier[..., 0], earlier[..., 1], objective
    return Standing(
        xp.where(failed, old.log_likelihood, statistics.log_likelihood),
        xp.where(failed, old.fit, fit),
        objective,
        xp.where(is_leap, objective, old.fit + step.gain + step.log_prior),
        earlier,
        fall,
        has_converged(recent, tol, step.magnitude, step.slowness) & (fall == 0),
        failed | ~xp.isfinite(objective),
    )


def has_stopped(standing: Standing, may_stop: Any) -> Any:
    is_lost = standing.overshot & ~(abs(standing.objective) < np.inf)
    return is_lost | (may_stop & (standing.converged | (standing.fall > 0)))
