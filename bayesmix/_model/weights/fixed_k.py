"""Weights for a fixed number of components: given, or under a Dirichlet prior."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._contract.parameters import Parameter
from bayesmix._contract.term import LogRatio, excess
from bayesmix._model.weights.mixing import (
    LOG_WEIGHTS,
    NO_WEIGHT,
    UNDERFLOW,
    Clusters,
    Placement,
    Weights,
    as_weights,
    draw_log_dirichlet,
    sorted_by,
)
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays


@pytree
class FixedWeights(Weights):
    log_weights: Any
    pinned: Any

    def parameters(self, k: int) -> dict[str, Parameter]:
        return {name: own._replace(support=None) for name, own in super().parameters(k).items()}

    def sites(self, k: int) -> Arrays:
        return {LOG_WEIGHTS: self.log_weights}

    def initial(self, k: int) -> Arrays:
        return {LOG_WEIGHTS: np.maximum(self.log_weights, NO_WEIGHT)}

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        return as_weights(self.log_weights)

    def mode(self, counts: Array, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        return as_weights(self.log_weights)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(())

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(())

    def proposal(self, counts: Array, initial: Arrays) -> Clusters:
        active = self.log_weights > NO_WEIGHT
        offsets = jnp.where(active, 0.0, NO_WEIGHT) + jnp.zeros((len(counts), 1))
        return Clusters(counts, offsets, _log_shuffle(self.placed(counts), active, self.pinned))

    def place(self, key: Array, proposal: Clusters) -> Placement:
        order = _shuffle(key, self.log_weights > NO_WEIGHT, self.pinned)
        return Placement(order, as_weights(self.log_weights), jnp.array(True))

    def log_ratio(self, proposal: Clusters, params: Arrays) -> LogRatio:
        return LogRatio(proposal.offsets, proposal.constant)


@pytree
class DirichletWeights(Weights):
    """w | counts ~ Dirichlet(concentration + counts), over the active components."""

    concentration: Any
    active: Any
    log_normalizer: Any
    pinned: Any

    def initial(self, k: int) -> Arrays:
        return {LOG_WEIGHTS: np.where(self.active, -np.log(self.active.sum()), NO_WEIGHT)}

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        return as_weights(draw_log_dirichlet(key, self.concentration + counts, self.active))

    def mode(self, counts: Array, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        mass = jnp.where(self.active, excess(self.concentration, counts, prior_weight), 0.0)
        return as_weights(jnp.log(mass / mass.sum()))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        terms = jnp.where(self.active, (self.concentration - 1) * params[LOG_WEIGHTS], 0.0)
        return jnp.asarray(terms.sum() + self.log_normalizer)

    def log_density(self, params: Arrays) -> Array:
        return super().log_density({LOG_WEIGHTS: jnp.maximum(params[LOG_WEIGHTS], UNDERFLOW)})

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.where(self.active, params[LOG_WEIGHTS], 0.0).sum()

    def proposal(self, counts: Array, initial: Arrays) -> Clusters:
        a, total = self.concentration, jnp.where(self.active, self.concentration, 0.0).sum()
        normalizer = gammaln(total + counts.sum()) - gammaln(total)
        placement = _log_shuffle(self.placed(counts), self.active, self.pinned)
        return Clusters(counts, gammaln(a) - gammaln(a + counts[:, None]), normalizer + placement)

    def place(self, key: Array, proposal: Clusters) -> Placement:
        order_key, weights_key = random.split(key)
        order = _shuffle(order_key, self.active, self.pinned)
        return Placement(order, self.draw(weights_key, proposal.counts[order], {}), jnp.array(True))

    def sites(self, k: int) -> Arrays:
        import numpyro

        prior = numpyro.distributions.Dirichlet(self.concentration)
        return {LOG_WEIGHTS: jnp.log(numpyro.sample("weights", prior)) if k > 1 else jnp.zeros(1)}


def _shuffle(key: Array, active: Array, pinned: Array) -> Array:
    """A random order for the active components that are not pinned."""
    return sorted_by(random.uniform(key, active.shape), active & ~pinned)


def _log_shuffle(placed: Array, active: Array, pinned: Array) -> Array:
    """The probability that `_shuffle` puts the `placed` clusters in given places."""
    k = active.sum()
    return gammaln(k - placed.sum() + 1.0) - gammaln(k - pinned.sum() + 1.0)
