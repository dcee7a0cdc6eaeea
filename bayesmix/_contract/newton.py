"""A term that has only a log density. Its statistics are that density's first two derivatives.

EM takes one Newton step (Lange 1995). Gibbs proposes from a distribution about that step, and
accepts or rejects by Metropolis-Hastings (Gamerman 1997). Both work in unconstrained coordinates of
shape (k, groups, size). Given the assignments, each group of each component stands alone, unless
the components share some coordinates: then a group is accepted or rejected in all of them at once.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.laplace import Bell, Laplace, about_peak, joined
from bayesmix._contract.term import Batch, LogRatio, Term, unmeasured
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, diagonals, invert_lower
from bayesmix._types import Arrays

# A likelihood may be greatest at infinity. These end the drift there well short of an overflow.
_RIDGE, _FURTHEST = 1e-12, 50  # the second in longest steps
# Where the target is nearly linear, a proposal wider than five longest steps is never accepted.
_SAMPLING_RIDGE = 1 / 5**2
_SHORTENED = 0.4  # of the Metropolis steps, set by hand
# A proposal's centre need only be within a third of a standard deviation of the mode.
_NEAR_ENOUGH, _MOST_STEPS = 0.1, 12


class Taylor(NamedTuple):
    """A function of each group's coordinates, to second order."""

    value: Array
    gradient: Array
    hessian: Array

    @staticmethod
    def of(function: Callable[[Array], Array], point: Array) -> "Taylor":
        """Groups don't interact, so one shift of them all gives every group's derivatives."""

        def value(shift: Array) -> tuple[Array, Array]:
            return (own := function(point + shift)), own

        def gradient(shift: Array) -> tuple[Array, tuple[Array, Array]]:
            slopes, own = jax.jacfwd(value, has_aux=True)(shift)
            return slopes, (own, slopes)

        hessian, (own, slopes) = jax.jacfwd(gradient, has_aux=True)(jnp.zeros(point.shape[-1]))
        return Taylor(own, slopes, hessian)


class Summary(NamedTuple):
    cells: Array  # (k, groups): how many have a value
    point: Array
    log_likelihood: Taylor  # about that point


class NewtonTerm(Term):
    """Its `mode` and `draw` are only candidates. EM shortens a step that lowers the objective,
    with `partway`, and Gibbs passes a draw through `accept`."""

    @abstractmethod
    def coordinates(self, params: Arrays) -> Array: ...

    @abstractmethod
    def at(self, point: Array) -> Arrays:
        """The inverse of `coordinates`."""

    @abstractmethod
    def log_priors(self, point: Array) -> Array:
        """(k, groups): the prior's density over each component's own coordinates."""

    def from_prior(self, key: Array, k: int) -> Array:
        """Those coordinates, for `propose`."""
        raise NotImplementedError

    def shared_from_prior(self, key: Array) -> Array | None:
        """(groups, `n_shared`), if there are any."""
        return None

    def draw_prior(self, key: Array, nothing: Summary, initial: Arrays) -> Arrays:
        own_key, shared_key = random.split(key)
        own = self.from_prior(own_key, len(nothing.point))
        return self.at(joined(own, self.shared_from_prior(shared_key)))

    @property
    def n_shared(self) -> int:
        """So many of the last coordinates are the same in every component."""
        return 0

    def log_shared_prior(self, point: Array) -> Array | float:
        """(k, groups): the same in each."""
        return 0.0

    @property
    @abstractmethod
    def longest_step(self) -> Any:
        """(size,): how far a quadratic can be trusted along each coordinate."""

    def summary(self, statistics: Any, about: Arrays) -> Summary:
        return Summary(statistics[0], self.coordinates(about), statistics[1])

    def units(self, summary: Summary) -> Summary:
        rows = summary.cells.sum(axis=0)[:, None]
        spread = jnp.sqrt(rows * jnp.abs(diagonals(summary.log_likelihood.hessian)))
        none = unmeasured(summary)
        return Summary(none.cells, rows / spread, none.log_likelihood._replace(gradient=spread))

    def _prior_about(self, point: Array) -> Taylor:
        return Taylor.of(
            lambda at: self.log_priors(at) + self.log_shared_prior(at) / len(at), point
        )

    def _laplace(
        self, summary: Summary, prior_weight: Any = 1.0, ridge: float = _SAMPLING_RIDGE
    ) -> Laplace:
        """Where Newton's step leads, and the curvature on the way."""
        cells, point, log_likelihood = summary
        _, gradient, hessian = jax.tree.map(
            lambda own, other: own + prior_weight * other, log_likelihood, self._prior_about(point)
        )
        information = np.diag(ridge / self.longest_step**2) - hessian
        peak = about_peak(point, gradient, information, cells > 0, self.n_shared)
        excess = jnp.abs((peak.centre - point) / self.longest_step).max(
            self._together, keepdims=True
        )
        return peak.part_way(point, 1 / jnp.maximum(excess, 1), jnp.ones_like(excess))

    @property
    def _together(self) -> tuple[int, ...]:
        """The axes of a point along which coordinates move as one."""
        return (0, 2) if self.n_shared else (2,)

    def mode(self, summary: Summary, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        centre = self._laplace(summary, prior_weight, _RIDGE).centre
        return self.at(jnp.clip(centre, -self.furthest, self.furthest))

    @property
    def furthest(self) -> Any:
        return _FURTHEST * self.longest_step

    def _errors(self, summary: Summary) -> Array:
        """Shaped as a point: the standard errors of the likelihood alone, where there are cells."""
        own, _, shared, _ = self._laplace(summary, 0.0, _RIDGE)

        def errors(bell: Bell) -> Array:
            return jnp.asarray(jnp.linalg.norm(invert_lower(bell.lower), axis=-2))

        return jnp.where(
            summary.cells[..., None] >= 0.5, joined(errors(own), shared and errors(shared)), 0.0
        )

    def partway(self, old: Arrays, new: Arrays, share: Array) -> Arrays:
        start = self.coordinates(old)
        return self.at(start + share * (self.coordinates(new) - start))

    def _step_from(self, key: Array, summary: Summary) -> Laplace:
        """Now and then only part of Newton's step, since in a tail the whole may always overshoot.

        The part depends on the key alone. The spread shrinks with it so as to suit a Gaussian.
        """
        shape = summary.point.sum(axis=self._together, keepdims=True).shape
        share = self._share_of_step(random.uniform(key, shape), summary)
        return self._laplace(summary).part_way(summary.point, share, jnp.sqrt(share * (2 - share)))

    def _share_of_step(self, uniform: Array, summary: Summary) -> Array:
        """It may depend on the assignments, but not on the parameters."""
        return jnp.minimum(uniform / _SHORTENED, 1.0)

    def draw(self, key: Array, summary: Summary, params: Arrays) -> Arrays:
        step_key, draw_key, _ = random.split(key, 3)
        return self.propose(draw_key, self._step_from(step_key, summary), params)

    def accept(self, key: Array, old: Summary, new: Summary) -> Arrays:
        """From the summaries of the same assignments at the present values and at a `draw`, which
        had the same key."""
        step_key, _, accept_key = random.split(key, 3)

        def log_importance(here: Summary, there: Summary) -> Array:
            proposal = self._step_from(step_key, there)
            own, shared = self._log_ratios(proposal, here.point)
            each = here.log_likelihood.value - own
            return each.sum(axis=0, keepdims=True) - shared if self.n_shared else each

        accepted = random.accepts(accept_key, log_importance(new, old) - log_importance(old, new))
        return self.at(jnp.where(accepted[..., None], new.point, old.point))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        point = self.coordinates(params)
        own = jnp.where(active[:, None], self.log_priors(point), 0.0).sum()
        return own + jnp.sum(self.log_shared_prior(point[:1]))

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(())

    def proposal(self, summary: Summary, initial: Arrays) -> Laplace:
        return self._laplace(summary)

    def propose(self, key: Array, proposal: Laplace, initial: Arrays) -> Arrays:
        (own, has_cells, bell, _), keys = proposal, random.split(key, 5)
        shared = bell and bell.centre + bell.student(*keys[3:])
        near = proposal.given(shared) + own.student(*keys[:2])
        drawn = jnp.where(has_cells[..., None], near, self.from_prior(keys[2], len(near)))
        return self.at(joined(drawn, shared))

    def _log_ratios(
        self, proposal: Laplace, point: Array, by_pair: bool = False
    ) -> tuple[Array, Any]:
        """log q / p for each group: of each component's own coordinates, and of the shared ones."""
        own, has_cells, bell, _ = proposal
        size = own.centre.shape[-1]
        shared = bell and point[0, :, size:]
        own = own._replace(centre=proposal.given(shared))
        if by_pair:  # (clusters, components, groups)
            own, has_cells = jax.tree.map(lambda part: part[:, None], (own, has_cells))
        log_q = own.log_student(point[..., :size] - own.centre)
        each = jnp.where(has_cells, log_q - self.log_priors(point), 0.0)
        if bell is None:
            return each, 0.0
        return each, bell.log_student(point[0, :, size:] - bell.centre) - self.log_shared_prior(
            point[:1]
        )

    def log_ratio(self, proposal: Laplace, params: Arrays) -> LogRatio:
        pairs, shared = self._log_ratios(proposal, self.coordinates(params), by_pair=True)
        return LogRatio(pairs.sum(axis=-1), jnp.sum(shared))

    def summary_of(self, batch: Batch, z: Array, about: Arrays, initial: Arrays) -> Summary:
        """Near the mode. The search starts from `initial`, so that `about` plays no part."""

        def step(state: tuple[Array, Array, Summary, Array]) -> tuple[Array, Array, Summary, Array]:
            taken, point, *_ = state
            own = self.summary(self.statistics(self.at(point), batch, z, None), self.at(point))
            peak = self._laplace(own)
            change, size = peak.centre - point, peak.own.centre.shape[-1]
            left = (apply(peak.own.lower.mT, change[..., :size]) ** 2).sum(axis=-1)
            if peak.shared is not None:
                left += (apply(peak.shared.lower.mT, change[..., size:]) ** 2).sum(axis=-1)
            goes_on = (peak.has_cells & (left > _NEAR_ENOUGH)).any() & (taken + 1 < _MOST_STEPS)
            return taken + 1, peak.centre, own, goes_on

        blank = self.summary(self.no_statistics(len(z)), initial)
        start = jnp.zeros((), int), blank.point, blank, jnp.array(True)
        summary: Summary = jax.lax.while_loop(lambda state: state[3], step, start)[2]
        return summary

    @property
    def iterates(self) -> bool:
        return True
