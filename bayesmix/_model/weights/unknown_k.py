"""Weights for an unknown number of components."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._contract.parameters import Parameter
from bayesmix._model.weights.mixing import (
    LOG_WEIGHTS,
    UNDERFLOW,
    Clusters,
    Placement,
    Weights,
    as_weights,
    draw_log_dirichlet,
    equal_weights,
)
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays, Integers


@pytree
class TelescopingWeights(Weights):
    """The telescoping sampler of Frühwirth-Schnatter, Malsiner-Walli and Grün (2021).

    Given m occupied components among n rows, c of them pinned to known classes,
    p(k | partition) ∝ p(k) (k - c)! / (k - m)! Γ(k g) / Γ(n + k g), for concentration g.
    """

    concentration: Any
    log_prior_k: Any
    pinned: Any

    def parameters(self, k: int) -> dict[str, Parameter]:
        return super().parameters(k) | {"k": Parameter("k", (), None)}

    def n_components(self, params: Arrays, occupied: Integers) -> Integers:
        return np.asarray(params["k"])

    def initial(self, k: int) -> Arrays:
        return equal_weights(k, k=np.int64(k))

    def _log_joint_of_k(self, counts: Array) -> tuple[Array, Array]:
        """The terms of p(k | partition) above, and which components are occupied."""
        ks, g = np.arange(1, len(counts) + 1), self.concentration
        occupied = self.placed(counts)
        spare = ks - occupied.sum()
        terms = gammaln(
            jnp.stack([ks - self.pinned.sum() + 1, spare + 1, ks * g, counts.sum() + ks * g])
        )
        log_p = self.log_prior_k + terms[0] - terms[1] + terms[2] - terms[3]
        return jnp.where(spare >= 0, log_p, -jnp.inf), occupied

    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays:
        k_key, weight_key = random.split(key)
        log_p, occupied = self._log_joint_of_k(counts)
        k = 1 + jnp.argmax(log_p - jnp.log(-jnp.log(random.uniform(k_key, log_p.shape))))  # Gumbel
        active = occupied | (jnp.cumsum(~occupied) <= k - occupied.sum())
        log_weights = draw_log_dirichlet(weight_key, self.concentration + counts, active)
        return as_weights(log_weights, k=k.astype(jnp.int64))

    def log_density(self, params: Arrays) -> Array:
        k, g, logs = params["k"], self.concentration, jnp.sort(params[LOG_WEIGHTS])[::-1]
        total = jnp.where(np.arange(len(logs)) < k, jnp.maximum(logs, UNDERFLOW), 0.0).sum()
        return jnp.asarray(self.log_prior_k[k - 1] + (g - 1) * total - _log_beta(k, g))

    def log_power_integral(self, params: Arrays, powers: Array) -> Array:
        k, g = params["k"], self.concentration
        return _log_beta(k, powers * (g - 1) + 1) - powers * _log_beta(k, g)

    def proposal(self, counts: Array, initial: Arrays) -> Clusters:
        offsets = gammaln(self.concentration) - gammaln(self.concentration + counts[:, None])
        return Clusters(counts, offsets, -jax.nn.logsumexp(self._log_joint_of_k(counts)[0]))

    def place(self, key: Array, proposal: Clusters) -> Placement:
        """The prior ignores the components' order, so one order stands for a random one."""
        params = self.draw(key, proposal.counts, {})
        return Placement(jnp.arange(len(proposal.counts)), params, jnp.array(True))

    def mode(self, counts: Array, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        raise TypeError("An unknown k has no mode; EM refuses it before it gets here.")

    def log_prior(self, params: Arrays, active: Array) -> Array:
        raise TypeError("An unknown k has no density; EM refuses it before it gets here.")


def _log_beta(k: Array, concentration: Array) -> Array:
    """A symmetric Dirichlet's normalising constant, or NaN where it has none."""
    own = k * gammaln(concentration) - gammaln(k * concentration)
    return jnp.where(concentration > 0, own, jnp.nan)
