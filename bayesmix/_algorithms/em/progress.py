"""The objective after each pass: whether the step is kept, and whether the run has finished.

These take JAX arrays in the compiled loop, and NumPy's where a pass was added up from many shards.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmix._algorithms.em.stopping import WINDOW, has_converged
from bayesmix._model.params import Statistics

# Of the size of the objective's terms: the fast pass may lose six of their sixteen digits.
_ROUNDING = 1e-10
# If so little of a Newton step still lowers the objective, that step is not the cause.
_LEAST_STEP_SIZE = 1e-4
# But a peak may be a kink, as Laplace's is. There even that step falls, though by less than this.
_FALL_AT_A_KINK = 1e-3


class Rules(NamedTuple):
    prior_weight: Any  # 1 for MAP, and 0 for maximum likelihood
    tol: Any
    may_stop: Any  # False to run on when converged
    may_extrapolate: Any


class Step(NamedTuple):
    """What is known of a step before its pass over the rows."""

    log_prior: Any
    increase_in_q: Any  # the expected log-likelihood; NaN unless the M step was exact
    magnitude: Any  # of that sum's terms
    threshold: Any  # the objective that an extrapolated step must exceed; -inf for a plain one
    inverse_gap: Any  # 1 / (1 - r), at the slowest rate of convergence r yet seen


class Progress(NamedTuple):
    log_likelihood: Any  # of the best parameters so far, as are `fit` and `objective`
    fit: Any  # the same, or under hard EM the classified one
    objective: Any
    bound: Any
    earlier: Any  # the objectives of the plain steps just before, or NaN
    decrease: Any  # the largest in the objective that rounding does not explain
    converged: Any
    rejected: Any  # whether the latest pass is to be thrown away
    step_size: Any  # the share of Newton's step to take next

    @staticmethod
    def unknown(fit: Any) -> "Progress":
        """For some runs whose objectives are yet to be found."""
        count = len(fit)
        nan, no = np.full(count, np.nan), np.zeros(count, bool)
        earlier = np.full((count, WINDOW - 1), np.nan)
        return Progress(nan, fit, nan, nan, earlier, np.zeros(count), no, no, np.ones(count))

    @property
    def history(self) -> tuple[Any, Any, Any]:
        return self.log_likelihood, self.objective, self.bound


def fit_of(statistics: Statistics, hard: bool) -> Any:
    return statistics.classified if hard else statistics.log_likelihood


def after_step(
    xp: Any, old: Progress, step: Step, statistics: Statistics, tol: Any, hard: bool
) -> Progress:
    """If an extrapolated step or a Newton step lowers the objective, keep the previous values.

    Neither maximised EM's lower bound, so the bound reported for them is the objective itself.
    """
    fit = fit_of(statistics, hard)
    new, is_finite = fit + step.log_prior, xp.isfinite(fit + step.log_prior)
    is_extrapolated, is_newton = step.threshold > -np.inf, xp.isnan(step.increase_in_q)
    is_lower = old.objective - new > _ROUNDING * (step.magnitude + abs(new) + 1)
    may_shorten = is_newton & ~is_extrapolated & (old.step_size > _LEAST_STEP_SIZE)
    overshoots = may_shorten & xp.isfinite(old.objective) & (is_lower | ~is_finite)
    is_shortest = is_newton & ~is_extrapolated & ~may_shorten
    at_a_kink = is_shortest & is_lower & (old.objective - new < _FALL_AT_A_KINK)
    failed = overshoots | at_a_kink | (is_extrapolated & ~(is_finite & (new > step.threshold)))

    objective = xp.where(failed, old.objective, new)
    decrease = xp.where(
        is_lower & ~failed, xp.maximum(old.objective - new, old.decrease), old.decrease
    )
    shifted = xp.concatenate([old.earlier[..., 1:], old.objective[..., None]], axis=-1)
    earlier = xp.where((is_extrapolated | failed | (old.step_size < 1))[..., None], np.nan, shifted)
    recent = earlier[..., 0], earlier[..., 1], objective
    return Progress(
        xp.where(failed, old.log_likelihood, statistics.log_likelihood),
        xp.where(failed, old.fit, fit),
        objective,
        xp.where(
            is_extrapolated | is_newton, objective, old.fit + step.increase_in_q + step.log_prior
        ),
        earlier,
        decrease,
        (at_a_kink | has_converged(recent, tol, step.magnitude, step.inverse_gap))
        & (decrease == 0),
        failed | ~is_finite,
        xp.where(overshoots, old.step_size / 4, xp.minimum(2 * old.step_size, 1.0)),
    )


def has_stopped(progress: Progress, may_stop: Any) -> Any:
    has_diverged = progress.rejected & ~(abs(progress.objective) < np.inf)
    return has_diverged | (may_stop & (progress.converged | (progress.decrease > 0)))
