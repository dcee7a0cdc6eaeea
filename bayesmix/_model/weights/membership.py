"""Weights by multinomial logistic regression, as two terms.

One counts the components' sizes and says which are active. The other is the log of the softmax. Its
components can't be updated apart, so to `NewtonTerm` it is one component with all the coordinates:
Helmert's orthonormal contrasts, of which the first m - 1 involve only the first m components.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import linalg, special

from bayesmix._contract.design import SlopePrior, linear_predictor
from bayesmix._contract.laplace import Laplace
from bayesmix._contract.newton import NewtonTerm, Summary, Taylor
from bayesmix._contract.parameters import Contrasts, Parameter
from bayesmix._contract.term import Batch, LogRatio
from bayesmix._model.weights.fixed_k import FixedWeights
from bayesmix._model.weights.mixing import LOG_WEIGHTS, NO_WEIGHT
from bayesmix._numerics import elementary, random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays, Floats

MEMBERSHIP = "membership"
_LONGEST_STEP = 2.0  # as for any logit
# With 55 coordinates and 200 to 3,000 rows, 2 to 3 gave the most effective samples.
_STEP_FACTOR = 2.5


def parameter(centre: tuple[float, ...]) -> Parameter:
    return Parameter(MEMBERSHIP, ("component", "membership_term"), Contrasts(0, centre))


def log_weights_at(membership: Floats, x: Floats) -> Floats:
    """(..., k, rows), in NumPy."""
    return np.asarray(special.log_softmax(linear_predictor(membership[..., None], x)[..., 0], -2))


@pytree
class Sizes(FixedWeights):
    """Its `log_weights` are 0 for the active components."""

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        return jnp.maximum(self.log_weights, NO_WEIGHT)[:, None]

    def placed(self, counts: Array) -> Array:
        """The coefficients of a cluster without rows are not the prior's: they keep it empty."""
        return jnp.broadcast_to(self.log_weights > NO_WEIGHT, counts.shape)

    def gains(
        self, summary: Array, batch: Batch, signs: Array, initial: Arrays, n_rows: Array
    ) -> Array:
        return jnp.zeros(signs.shape)


class _Sums(NamedTuple):
    log_likelihood: Array
    expected: Array  # (k,): the sizes that the covariates alone would give
    gradient: Array  # (k, terms)
    pairs: Array  # (pairs of components, terms, terms): the sum of p_j p_l x xᵀ


@pytree
class Membership(NewtonTerm):
    prior: SlopePrior
    active: Any  # (k,), and the active ones come first

    @property
    def _n_terms(self) -> int:
        return len(self.prior.centre) + 1

    @property
    def _contrasts(self) -> Array:
        """(contrasts, k). There is always one, and those that involve an idle component are 0."""
        k = len(self.active)
        own = linalg.helmert(k) * self.active[1:, None] if k > 1 else np.zeros((1, 1))
        return jnp.asarray(own)

    @property
    def _is_free(self) -> Array:
        return jnp.repeat(self._contrasts.any(axis=1), self._n_terms)

    def coordinates(self, params: Arrays) -> Array:
        own = self.prior.coordinates(params[MEMBERSHIP][..., None])[..., 0]
        return jnp.reshape(self._contrasts @ own, (1, 1, -1))

    def _by_component(self, point: Array) -> Array:
        return self._contrasts.T @ point.reshape(-1, self._n_terms)

    def at(self, point: Array) -> Arrays:
        return {MEMBERSHIP: self.prior.coefficients(self._by_component(point)[..., None])[..., 0]}

    @property
    def longest_step(self) -> Any:
        return np.full(max(len(self.active) - 1, 1) * self._n_terms, _LONGEST_STEP)

    # Rows to statistics

    def _log_softmax(self, scores: Array) -> tuple[Array, Array]:
        """Over the active components, which are the first axis; and its exponential."""
        scores = jnp.where(self.active[:, None], scores, NO_WEIGHT)
        scores -= scores.max(axis=0)
        total = elementary.total(odds := jnp.exp(scores))
        return scores - elementary.log(total), odds / total

    def _memberships(self, params: Arrays, batch: Batch) -> tuple[Array, Array]:
        own = params[MEMBERSHIP][..., None]
        return self._log_softmax(
            self.prior.at_centre(own) + self.prior.shift(own, batch["design"])[:, 0]
        )

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        return self._memberships(prepared, batch)[0]

    def statistics(self, prepared: Arrays, batch: Batch, z: Array, key: Array | None) -> _Sums:
        (log_p, p), x = self._memberships(prepared, batch), self.prior.features(batch["design"])
        expected, (first, second) = p * elementary.total(z), np.triu_indices(len(z), 1)
        products = (expected[first] * p[second]) @ (x[:, None] * x).reshape(len(x) ** 2, -1).T
        fit = jnp.where(z > 0, z * log_p, 0.0).sum()
        pairs = products.reshape(len(first), len(x), len(x))
        return _Sums(fit, expected.sum(axis=1), (z - expected) @ x.T, pairs)

    def no_statistics(self, k: int) -> Any:
        size = self._n_terms
        shapes = (), (k,), (k, size), (math.comb(k, 2), size, size)
        zeros: list[Any] = [np.zeros(shape) for shape in shapes]
        return _Sums(*zeros)

    def reordered(self, statistics: _Sums, order: Array) -> _Sums:
        first, second = np.triu_indices(len(order), 1)
        places = np.zeros((len(order),) * 2, int)
        places[first, second] = places[second, first] = np.arange(len(first))
        fit, expected, gradient, pairs = statistics
        return _Sums(
            fit,
            expected[order],
            gradient[order],
            pairs[jnp.asarray(places)[order[first], order[second]]],
        )

    def derived(self, statistics: _Sums) -> Arrays:
        xp, sizes = statistics.expected.__array_namespace__(), statistics.expected
        logs = xp.log(xp.maximum(sizes / sizes.sum(), 1e-300))
        return {LOG_WEIGHTS: xp.where(self.active, logs, NO_WEIGHT)}

    def _taylor(self, sums: _Sums) -> Taylor:
        """The information is the sum over pairs of p_j p_l (e_j - e_l)(e_j - e_l)ᵀ ⊗ x xᵀ."""
        (first, second), contrasts = np.triu_indices(len(self.active), 1), self._contrasts
        gaps, gradient = contrasts[:, first] - contrasts[:, second], contrasts @ sums.gradient
        information = jnp.einsum("ap,bp,pst->asbt", gaps, gaps, sums.pairs)
        hessian = -information.reshape(1, 1, gradient.size, gradient.size)
        return Taylor(sums.log_likelihood.reshape(1, 1), gradient.reshape(1, 1, -1), hessian)

    def summary(self, statistics: _Sums, about: Arrays) -> Summary:
        rows = statistics.expected.sum().reshape(1, 1)
        return Summary(rows, self.coordinates(about), self._taylor(statistics))

    def slope_errors(self, summary: Summary) -> Array:
        errors = jnp.where(self._is_free, self._errors(summary), 0.0)
        return errors.reshape(-1, self._n_terms)[:, 1:].max(axis=0)

    # The prior

    def log_priors(self, point: Array) -> Array:
        """A flat Dirichlet for the weights at the centre is like one row there in each cluster."""
        k, u = self.active.sum(), point.reshape(-1, self._n_terms)[:, 1:, None]
        log_p, _ = self._log_softmax(self._by_component(point)[:, :1])
        of_weights = jnp.where(self.active, log_p[:, 0], 0.0).sum() + gammaln(k) + jnp.log(k) / 2
        of_slopes = self.prior.log_densities(u, self.prior.own)[:, 0]
        return (of_weights + of_slopes @ self._contrasts.any(axis=1)).reshape(1, 1)

    def from_prior(self, key: Array, k: int) -> Array:
        (weights_key, slopes_key), contrasts = random.split(key), self._contrasts
        logs = random.log_gamma(weights_key, jnp.ones(len(self.active)))
        u = self.prior.draw(slopes_key, len(contrasts), self.prior.own)[..., 0]
        return jnp.hstack([(contrasts @ logs)[:, None], u]).reshape(1, 1, -1)

    def _prior_about(self, point: Array) -> Taylor:
        p = self._log_softmax(self._by_component(point)[:, :1])[1][:, 0]
        contrasts, k, is_intercept = self._contrasts, self.active.sum(), np.eye(self._n_terms)[0]
        precisions = jnp.tile((1 - is_intercept) / self.prior.scale**2, len(contrasts))
        pulled = contrasts @ p
        spread = k * ((contrasts * p) @ contrasts.T - jnp.outer(pulled, pulled))
        gradient = -k * jnp.outer(pulled, jnp.asarray(is_intercept)).ravel() - precisions * point
        information = jnp.kron(spread, np.diag(is_intercept)) + jnp.diag(precisions)
        return Taylor(self.log_priors(point), gradient, -information[None, None])

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return self.log_priors(self.coordinates(params)).sum()

    # Updates

    def _share_of_step(self, uniform: Array, summary: Summary) -> Array:
        """The error of a quadratic grows with the coordinates, and falls with the rows."""
        n_free = jnp.maximum(self._is_free.sum(), 1)
        usual = jnp.minimum(_STEP_FACTOR * summary.cells.sum() / n_free**2, 1.0)
        return usual * super()._share_of_step(uniform, summary)

    def _held(self, proposal: Laplace) -> Any:
        """With an information of 1 in the contrasts that are not free."""
        is_free = self._is_free
        lower = jnp.where(is_free[:, None] & is_free, proposal.own.lower, np.eye(len(is_free)))
        return proposal.own._replace(lower=lower)

    def propose(self, key: Array, proposal: Laplace, initial: Arrays) -> Arrays:
        return self.at(proposal.own.centre + self._held(proposal).student(*random.split(key)))

    def _log_ratios(
        self, proposal: Laplace, point: Array, by_pair: bool = False
    ) -> tuple[Array, Any]:
        deviation = jnp.where(self._is_free, point - proposal.own.centre, 0.0)
        log_q = self._held(proposal).log_student(deviation, self._is_free.sum())
        return log_q - self.log_priors(point), 0.0

    def log_ratio(self, proposal: Laplace, params: Arrays) -> LogRatio:
        return LogRatio(jnp.zeros((len(self.active),) * 2), jnp.zeros(()))

    def log_ratio_under(self, proposal: Laplace, params: Arrays, components: Array) -> Array:
        point = self.coordinates({MEMBERSHIP: params[MEMBERSHIP][components]})
        return self._log_ratios(proposal, point)[0].sum()

    def footprint(self, k: int) -> int:
        return 3 * k + math.comb(k, 2) + self._n_terms**2

    @property
    def n_features(self) -> int:
        return len(self.active) * self._n_terms**2 // 2

    # Starts, and NumPyro

    def like(self, log_weights: Floats) -> Arrays:
        """The coefficients that give these weights, whatever the covariates are."""
        logs = np.maximum(log_weights, -10.0)
        intercepts = np.where(self.active, logs - logs[self.active].mean(), 0.0)
        return {MEMBERSHIP: np.outer(intercepts, np.eye(self._n_terms)[0])}

    def sites(self) -> Arrays:
        import numpyro

        if (k := len(self.active)) == 1:
            return self.like(np.zeros(1))
        logs = jnp.log(
            numpyro.sample("weights_at_centre", numpyro.distributions.Dirichlet(np.ones(k)))
        )
        u = self.prior.sites("membership_", k - 1)[..., 0]
        return self.at(jnp.hstack([(self._contrasts @ logs)[:, None], u]))

    def site_values(self, params: Arrays) -> Arrays:
        own = self.prior.coordinates(params[MEMBERSHIP][..., None])
        weights = np.maximum(special.softmax(own[:, 0, 0]), 1e-9)
        u = np.tensordot(linalg.helmert(len(own)), own[:, 1:], 1)
        return {"weights_at_centre": weights / weights.sum(), "membership_slopes": u}
