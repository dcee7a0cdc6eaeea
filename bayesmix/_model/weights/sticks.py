"""Stick-breaking weights."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betaln, gammaln

from bayesmix._contract.parameters import Parameter
from bayesmix._contract.term import LogRatio, excess
from bayesmix._model.weights.mixing import (
    LOG_WEIGHTS,
    UNDERFLOW,
    Clusters,
    Placement,
    Weights,
    as_weights,
    equal_weights,
)
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._numerics.random import log_gamma_density
from bayesmix._types import Arrays, Integers


@pytree
class StickWeights(Weights):
    """v_j | counts ~ Beta(1 + n_j, a + n_{>j}), the blocked sampler of Ishwaran and James (2001).

    With a Gamma(shape, rate) prior, a | v ~ Gamma(shape + k - 1, rate - sum_j log(1 - v_j)).
    EM holds a at its prior mean, and takes the mode over the sticks v.
    """

    concentration: Any
    shape: Any
    rate: Any
    pinned: Any
    sampled: bool = static()
    is_ordered: ClassVar[bool] = True

    def parameters(self, k: int) -> dict[str, Parameter]:
        own = {"concentration": Parameter("concentration", (), None)} if self.sampled else {}
        return super().parameters(k) | own

    def n_components(self, params: Arrays, occupied: Integers) -> Integers:
        return occupied

    def initial(self, k: int) -> Arrays:
        return (
            equal_weights(k, concentration=self.concentration) if self.sampled else equal_weights(k)
        )

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        stick_key, concentration_key = random.split(key)
        a = params.get("concentration", self.concentration)
        taken, left = _sticks(stick_key, counts, a)
        if not self.sampled:
            return as_weights(_broken(taken, left))
        a = random.gamma(concentration_key, self.shape + len(left), self.rate - left.sum())
        return as_weights(_broken(taken, left), concentration=a)

    def draw_prior(self, key: Array, nothing: Array, initial: Arrays) -> Arrays:
        stick_key, concentration_key = random.split(key)
        a = random.gamma(concentration_key, self.shape, self.rate) if self.sampled else None
        weights = _broken(*_sticks(stick_key, nothing, self.concentration if a is None else a))
        return as_weights(weights, **({} if a is None else {"concentration": a}))

    def log_density(self, params: Arrays) -> Array:
        """Over the sticks."""
        a, logs = params.get("concentration", self.concentration), params[LOG_WEIGHTS]
        own = (len(logs) - 1) * jnp.log(a) + (a - 1) * jnp.maximum(logs[-1], UNDERFLOW)
        return jnp.asarray(
            own + (log_gamma_density(a, self.shape, self.rate) if self.sampled else 0)
        )

    def mode(self, counts: Array, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        own, rest = counts[:-1], excess(self.concentration, _beyond(counts)[:-1], prior_weight)
        spent = own + rest == 0
        own, total = jnp.where(spent, 1.0, own), jnp.where(spent, 1.0, own + rest)
        return params | as_weights(_broken(jnp.log(own / total), jnp.log(rest / total)))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        log_weights, a = params[LOG_WEIGHTS], self.concentration
        return jnp.asarray((len(log_weights) - 1) * jnp.log(a) + (a - 1) * log_weights[-1])

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array:
        """Metropolis swaps of neighbours, with the sticks summed out.

        The prior prefers large clusters first, and Gibbs alone almost never changes their order.
        A swap changes only its own two factors of p(z) = prod_{j<k} B(1 + n_j, a + n_{>j}), so
        disjoint pairs are decided at once.
        """
        a, slots = params.get("concentration", self.concentration), jnp.arange(len(counts))
        u = random.uniform(key, (len(counts) + 1,))
        first = slots % 2 == jnp.where(u[-1] < 0.5, 1, 0)
        partner = jnp.where(first, slots + 1, slots - 1)
        allowed = (jnp.minimum(slots, partner) >= self.pinned.sum()) & (partner < len(counts))
        partner = jnp.where(allowed, partner, slots)

        both = jnp.stack([counts[partner], counts])
        factors = betaln(1 + both, a + jax.vmap(_beyond)(both))
        change = jnp.where(slots < len(counts) - 1, factors[0] - factors[1], 0.0)
        accepted = jnp.log(u[jnp.minimum(slots, partner)]) < change + change[partner]
        return jnp.where(accepted, partner, slots)

    def _concentration_given(self, counts: Array) -> tuple[Array, Array]:
        """A Gamma near p(a | m clusters of n rows) ∝ p(a) a^m Γ(a) / Γ(a + n)."""
        m = jnp.count_nonzero(counts)
        return self.shape + m - 1, self.rate + jnp.log1p(counts.sum() / (1 + self.concentration))

    def proposal(self, counts: Array, initial: Arrays) -> Clusters:
        return Clusters(
            counts, -gammaln(jnp.where(self.pinned, counts + 1, counts))[:, None], jnp.zeros(())
        )

    def place(self, key: Array, proposal: Clusters) -> Placement:
        """In size-biased order: with N rows left, the next component is empty with probability
        a / (a + N), and else a cluster in proportion to its size. That is an exponential race."""
        concentration_key, order_key, stick_key = random.split(key, 3)
        counts, k, a, shared = proposal.counts, len(proposal.counts), self.concentration, {}
        if self.sampled:
            a = random.gamma(concentration_key, *self._concentration_given(counts))
            shared = {"concentration": a}
        waits = -jnp.log(random.uniform(order_key, (k + 1,)))
        empty = jnp.cumsum(jnp.where(jnp.append(counts == 0, True), waits, 0.0)) / a
        times = jnp.where(counts > 0, waits[:-1] / counts, empty[:-1])
        times = jnp.where(self.pinned, jnp.arange(k) - k, times)
        order = jnp.argsort(times)
        # One more empty component before the last would leave two clusters for that one place.
        valid = jnp.all(times[order[:-1]] < empty[-1])
        log_weights = _broken(*_sticks(stick_key, counts[order], a))
        return Placement(order, as_weights(log_weights, **shared), valid)

    def log_ratio(self, proposal: Clusters, params: Arrays) -> LogRatio:
        """q / p = prod_j w_j^n_j P(that order) / p(z), in which nearly every term cancels."""
        a, counts = params.get("concentration", self.concentration), proposal.counts
        unraced = jnp.where(self.pinned, jnp.log(a + counts + _beyond(counts)), 0.0)[:, None]
        last = (gammaln(a) - gammaln(a + counts))[:, None]
        is_last = np.arange(len(counts)) == len(counts) - 1
        offsets = jnp.where(is_last, last, proposal.offsets - jnp.log(a) + unraced)
        constant = gammaln(a + counts.sum()) - gammaln(a)
        if self.sampled:
            constant += log_gamma_density(a, *self._concentration_given(counts))
            constant -= log_gamma_density(a, self.shape, self.rate)
        return super().log_ratio(Clusters(counts, offsets, constant), params)

    def sites(self, k: int) -> Arrays:
        import numpyro
        from numpyro.distributions import Beta, Gamma

        a, shared = self.concentration, {}
        if self.sampled:
            a = shared["concentration"] = numpyro.sample(
                "concentration", Gamma(self.shape, self.rate)
            )
        sticks = numpyro.sample("sticks", Beta(1.0, a).expand((k - 1,)).to_event(1))
        log_weights = _broken(jnp.log(sticks), jnp.log1p(-sticks))
        numpyro.deterministic("weights", jnp.exp(log_weights))
        return {LOG_WEIGHTS: log_weights, **shared}

    def site_values(self, params: Arrays) -> Arrays:
        weights = super().site_values(params)["weights"]
        return params | {"sticks": (weights / weights[::-1].cumsum()[::-1])[:-1]}


def _sticks(key: Array, counts: Array, a: Array) -> tuple[Array, Array]:
    return random.log_beta(key, 1 + counts[:-1], a + _beyond(counts)[:-1])


def _broken(log_taken: Array, log_left: Array) -> Array:
    zero = jnp.zeros(1)
    return jnp.concatenate([log_taken, zero]) + jnp.concatenate([zero, jnp.cumsum(log_left)])


def _beyond(counts: Array) -> Array:
    """For each component, the sum over the later ones."""
    return jnp.triu(jnp.ones((len(counts),) * 2), 1) @ counts
