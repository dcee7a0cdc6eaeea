"""Priors on the mixture weights: fixed, Dirichlet, stick-breaking, and with unknown k."""

from abc import ABC, abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betaln, gammaln

from bayesmix._families.conjugate import IMPOSSIBLE, excess
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

# Below any sum of impossible cells, so that even a row that nothing explains avoids it.
NO_WEIGHT = IMPOSSIBLE * 1e50


class Mixing(ABC):
    """The weights' counterpart of `Update`. Its parameters include "log_weights"."""

    @abstractmethod
    def initial(self, k: int) -> Arrays: ...

    @abstractmethod
    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays: ...

    @abstractmethod
    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays: ...

    @abstractmethod
    def log_prior(self, params: Arrays) -> Array: ...

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array | None:
        """A new order for the components, where their order matters to the prior."""
        return None


def _weights(log_weights: Array, **shared: Array) -> Arrays:
    return {"log_weights": jnp.maximum(log_weights, NO_WEIGHT), **shared}


def _equal(k: int, /, **shared: Any) -> Arrays:
    return {"log_weights": np.full(k, -np.log(k)), **shared}


def _dirichlet(key: Array, concentration: Array, active: Array) -> Array:
    """Log weights. In linear space a small concentration would give exact zeros."""
    return jax.nn.log_softmax(jnp.where(active, random.log_gamma(key, concentration), -jnp.inf))


def _beyond(counts: Array) -> Array:
    """For each component, the sum over the later ones."""
    return jnp.triu(jnp.ones((len(counts),) * 2), 1) @ counts


@pytree
class FixedWeights(Mixing):
    log_weights: Any

    def initial(self, k: int) -> Arrays:
        return {"log_weights": np.maximum(self.log_weights, NO_WEIGHT)}

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        return _weights(self.log_weights)

    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays:
        return _weights(self.log_weights)

    def log_prior(self, params: Arrays) -> Array:
        return jnp.zeros(())


@pytree
class DirichletWeights(Mixing):
    """w | counts ~ Dirichlet(concentration + counts), over the active components."""

    concentration: Any
    active: Any
    log_normalizer: Any

    def initial(self, k: int) -> Arrays:
        return {"log_weights": np.where(self.active, -np.log(self.active.sum()), NO_WEIGHT)}

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        return _weights(_dirichlet(key, self.concentration + counts, self.active))

    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays:
        mass = jnp.where(self.active, excess(self.concentration, counts, prior_weight), 0.0)
        return _weights(jnp.log(mass / mass.sum()))

    def log_prior(self, params: Arrays) -> Array:
        terms = jnp.where(self.active, (self.concentration - 1) * params["log_weights"], 0.0)
        return jnp.asarray(terms.sum() + self.log_normalizer)


@pytree
class StickWeights(Mixing):
    """v_j | counts ~ Beta(1 + n_j, a + n_{>j}), the blocked sampler of Ishwaran and James (2001).

    With a Gamma(shape, rate) prior, a | v ~ Gamma(shape + k - 1, rate - sum_j log(1 - v_j)).
    EM holds a at its prior mean, and takes the mode over the sticks v.
    """

    concentration: Any
    shape: Any
    rate: Any
    n_classes: Any
    sampled: bool = static()

    def initial(self, k: int) -> Arrays:
        return _equal(k, concentration=self.concentration) if self.sampled else _equal(k)

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        stick_key, concentration_key = jax.random.split(key)
        a = params.get("concentration", self.concentration)
        taken, left = random.log_beta(stick_key, 1 + counts[:-1], a + _beyond(counts)[:-1])
        if not self.sampled:
            return _weights(_broken(taken, left))
        a = random.gamma(concentration_key, self.shape + len(left), self.rate - left.sum())
        return _weights(_broken(taken, left), concentration=a)

    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays:
        own, rest = counts[:-1], excess(self.concentration, _beyond(counts)[:-1], prior_weight)
        spent = own + rest == 0
        own, total = jnp.where(spent, 1.0, own), jnp.where(spent, 1.0, own + rest)
        return params | _weights(_broken(jnp.log(own / total), jnp.log(rest / total)))

    def log_prior(self, params: Arrays) -> Array:
        log_weights, a = params["log_weights"], self.concentration
        return jnp.asarray((len(log_weights) - 1) * jnp.log(a) + (a - 1) * log_weights[-1])

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array:
        """Metropolis swaps of neighbours, with the sticks summed out.

        The prior prefers large clusters first, and Gibbs alone almost never changes their order.
        A swap changes only its own two factors of p(z) = prod_{j<k} B(1 + n_j, a + n_{>j}), so
        disjoint pairs are decided at once.
        """
        a, slots = params.get("concentration", self.concentration), jnp.arange(len(counts))
        u = jax.random.uniform(key, (len(counts) + 1,))
        first = slots % 2 == jnp.where(u[-1] < 0.5, 1, 0)
        partner = jnp.where(first, slots + 1, slots - 1)
        allowed = (jnp.minimum(slots, partner) >= self.n_classes) & (partner < len(counts))
        partner = jnp.where(allowed, partner, slots)

        both = jnp.stack([counts[partner], counts])
        factors = betaln(1 + both, a + jax.vmap(_beyond)(both))
        change = jnp.where(slots < len(counts) - 1, factors[0] - factors[1], 0.0)
        accepted = jnp.log(u[jnp.minimum(slots, partner)]) < change + change[partner]
        return jnp.where(accepted, partner, slots)


def _broken(log_taken: Array, log_left: Array) -> Array:
    zero = jnp.zeros(1)
    return jnp.concatenate([log_taken, zero]) + jnp.concatenate([zero, jnp.cumsum(log_left)])


@pytree
class TelescopingWeights(Mixing):
    """The telescoping sampler of Frühwirth-Schnatter, Malsiner-Walli and Grün (2021).

    Given m occupied components among n rows, c of them pinned to known classes,
    p(k | partition) ∝ p(k) (k - c)! / (k - m)! Γ(k g) / Γ(n + k g), for concentration g.
    """

    concentration: Any
    log_prior_k: Any
    n_classes: Any

    def initial(self, k: int) -> Arrays:
        return _equal(k, k=np.int64(k))

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        k_key, weight_key = jax.random.split(key)
        ks, g = jnp.arange(1, len(counts) + 1), self.concentration
        occupied = (counts > 0) | (ks <= self.n_classes)
        spare = ks - occupied.sum()
        terms = gammaln(
            jnp.stack([ks - self.n_classes + 1, spare + 1, ks * g, counts.sum() + ks * g])
        )
        log_p = self.log_prior_k + terms[0] - terms[1] + terms[2] - terms[3]
        k = 1 + jax.random.categorical(k_key, jnp.where(spare >= 0, log_p, -jnp.inf), mode="low")
        active = occupied | (jnp.cumsum(~occupied) <= k - occupied.sum())
        return _weights(_dirichlet(weight_key, g + counts, active), k=k.astype(jnp.int64))

    def mode(self, counts: Array, params: Arrays, prior_weight: Array) -> Arrays:
        raise TypeError("An unknown k has no mode; EM refuses it before it gets here.")

    def log_prior(self, params: Arrays) -> Array:
        raise TypeError("An unknown k has no density; EM refuses it before it gets here.")
