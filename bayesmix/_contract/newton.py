"""A term that has only a log density. Its statistics are that density's first two derivatives.

EM takes one Newton step (Lange 1995). Gibbs proposes from a distribution about that step, and
accepts or rejects by Metropolis-Hastings (Gamerman 1997). Both work in unconstrained coordinates of
shape (k, groups, size). Given the assignments, each group of each component stands alone.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch, LogRatio, Term, unmeasured
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, cholesky, diagonals, invert_lower
from bayesmix._types import Arrays

# Proposals are Student's t. From far out in a tail, a Gaussian's reverse step is so unlikely that
# the chain would stay for good. The number was set by hand, and is even so that a χ² is cheap.
_DF = 8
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


class Laplace(NamedTuple):
    """Where Newton's step leads, and the curvature on the way."""

    centre: Array
    lower: Array  # the Cholesky factor of the information
    has_cells: Array  # where it has none, the distribution is the prior


class NewtonTerm(Term):
    """Its `mode` and `draw` are only candidates. EM shortens a step that lowers the objective,
    with `partway`, and Gibbs passes a draw through `accept`."""

    @abstractmethod
    def log_probs(self, params: Arrays, batch: Batch) -> tuple[Array, Array]:
        """(k, groups, rows), and the (groups, rows) that have a cell."""

    @abstractmethod
    def coordinates(self, params: Arrays) -> Array: ...

    @abstractmethod
    def at(self, point: Array) -> Arrays:
        """The inverse of `coordinates`."""

    @abstractmethod
    def log_priors(self, point: Array) -> Array:
        """(k, groups): the prior's density over the coordinates."""

    @abstractmethod
    def from_prior(self, key: Array, k: int) -> Array: ...

    @property
    @abstractmethod
    def longest_step(self) -> Any:
        """(size,): how far a quadratic can be trusted along each coordinate."""

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        each, seen = self.log_probs(prepared, batch)
        return jnp.where(seen, each, 0.0).sum(axis=1)

    def statistics(self, prepared: Arrays, batch: Batch, z: Array, key: Array | None) -> Any:
        weights = z[:, None] * self.log_probs(prepared, batch)[1]

        def log_likelihood(point: Array) -> Array:
            each, _ = self.log_probs(self.at(point), batch)
            return jnp.where(weights > 0, weights * each, 0.0).sum(axis=-1)

        return weights.sum(axis=-1), Taylor.of(log_likelihood, self.coordinates(prepared))

    def summary(self, statistics: Any, about: Arrays) -> Summary:
        return Summary(statistics[0], self.coordinates(about), statistics[1])

    def units(self, summary: Summary) -> Summary:
        rows = summary.cells.sum(axis=0)[:, None]
        spread = jnp.sqrt(rows * jnp.abs(diagonals(summary.log_likelihood.hessian)))
        none = unmeasured(summary)
        return Summary(none.cells, rows / spread, none.log_likelihood._replace(gradient=spread))

    def _laplace(
        self, summary: Summary, prior_weight: Any = 1.0, ridge: float = _SAMPLING_RIDGE
    ) -> Laplace:
        prior = Taylor.of(self.log_priors, summary.point)
        _, gradient, hessian = jax.tree.map(
            lambda own, other: own + prior_weight * other, summary.log_likelihood, prior
        )
        information = np.diag(ridge / self.longest_step**2) - hessian
        # Where the function is not concave, each coordinate is scaled by its own curvature.
        lower, identity = cholesky(information), np.eye(gradient.shape[-1])
        is_concave = jnp.isfinite(lower).all(axis=(-2, -1), keepdims=True)
        lower = jnp.where(is_concave, lower, jnp.sqrt(jnp.abs(information) * identity))
        root = invert_lower(lower)
        step = apply(root.mT, apply(root, gradient))
        excess = jnp.abs(step / self.longest_step).max(axis=-1, keepdims=True)
        return Laplace(summary.point + step / jnp.maximum(excess, 1), lower, summary.cells > 0)

    def mode(self, summary: Summary, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        centre, furthest = (
            self._laplace(summary, prior_weight, _RIDGE).centre,
            _FURTHEST * self.longest_step,
        )
        return self.at(jnp.clip(centre, -furthest, furthest))

    def partway(self, old: Arrays, new: Arrays, share: Array) -> Arrays:
        start = self.coordinates(old)
        return self.at(start + share * (self.coordinates(new) - start))

    def _step_from(self, key: Array, summary: Summary) -> Laplace:
        """Now and then only part of Newton's step, since in a tail the whole may always overshoot.

        The part depends on the key alone. The spread shrinks with it so as to suit a Gaussian.
        """
        centre, lower, has_cells = self._laplace(summary)
        share = jnp.minimum(random.uniform(key, (*has_cells.shape, 1)) / _SHORTENED, 1.0)
        narrowed = lower / jnp.sqrt(share * (2 - share))[..., None]
        return Laplace(summary.point + share * (centre - summary.point), narrowed, has_cells)

    def draw(self, key: Array, summary: Summary, params: Arrays) -> Arrays:
        step_key, draw_key, _ = random.split(key, 3)
        return self.propose(draw_key, self._step_from(step_key, summary), params)

    def accept(self, key: Array, old: Summary, new: Summary) -> Arrays:
        """From the summaries of the same assignments at the present values and at a `draw`, which
        had the same key."""
        step_key, _, accept_key = random.split(key, 3)

        def log_importance(here: Summary, there: Summary) -> Array:
            proposal = self._step_from(step_key, there)
            return here.log_likelihood.value - self._log_ratios(proposal, here.point)

        accepted = random.accepts(accept_key, log_importance(new, old) - log_importance(old, new))
        return self.at(jnp.where(accepted[..., None], new.point, old.point))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return jnp.where(active[:, None], self.log_priors(self.coordinates(params)), 0.0).sum()

    def proposal(self, summary: Summary, initial: Arrays) -> Laplace:
        return self._laplace(summary)

    def propose(self, key: Array, proposal: Laplace, initial: Arrays) -> Arrays:
        (centre, lower, has_cells), keys = proposal, random.split(key, 3)
        chi_squared = -2 * jnp.log(random.uniform(keys[0], (*has_cells.shape, _DF // 2)))
        noise = apply(invert_lower(lower).mT, random.normal(keys[1], centre.shape))
        near = centre + noise * jnp.sqrt(_DF / chi_squared.sum(axis=-1, keepdims=True))
        return self.at(jnp.where(has_cells[..., None], near, self.from_prior(keys[2], len(centre))))

    def _log_ratios(self, proposal: Laplace, point: Array) -> Array:
        """log q / p for each group."""
        size, (centre, lower, has_cells) = point.shape[-1], proposal
        squares = (apply(lower.mT, point - centre) ** 2).sum(axis=-1)
        log_q = jnp.log(diagonals(lower)).sum(axis=-1) - (_DF + size) / 2 * jnp.log1p(squares / _DF)
        log_q += math.lgamma((_DF + size) / 2) - math.lgamma(_DF / 2)
        log_q -= size / 2 * math.log(_DF * math.pi)
        return jnp.where(has_cells, log_q - self.log_priors(point), 0.0)

    def log_ratio(self, proposal: Laplace, params: Arrays) -> LogRatio:
        by_cluster = Laplace(*(part[:, None] for part in proposal))
        pairs = self._log_ratios(by_cluster, self.coordinates(params)).sum(axis=-1)
        return LogRatio(pairs, jnp.zeros(()))

    def summary_of(self, batch: Batch, z: Array, about: Arrays, initial: Arrays) -> Summary:
        """Near the mode. The search starts from `initial`, so that `about` plays no part."""

        def step(state: tuple[Array, Array, Summary, Array]) -> tuple[Array, Array, Summary, Array]:
            taken, point, *_ = state
            own = self.summary(self.statistics(self.at(point), batch, z, None), self.at(point))
            centre, lower, has_cells = self._laplace(own)
            left = jnp.where(has_cells, (apply(lower.mT, centre - point) ** 2).sum(axis=-1), 0.0)
            return taken + 1, centre, own, (left > _NEAR_ENOUGH).any() & (taken + 1 < _MOST_STEPS)

        blank = self.summary(self.no_statistics(len(z)), initial)
        start = jnp.zeros((), int), blank.point, blank, jnp.array(True)
        summary: Summary = jax.lax.while_loop(lambda state: state[3], step, start)[2]
        return summary

    @property
    def iterates(self) -> bool:
        return True
