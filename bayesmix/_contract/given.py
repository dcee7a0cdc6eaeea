"""Terms that have nothing to estimate: a component that is wholly fixed, and the noise."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import IMPOSSIBLE, Batch, Conjugate, LogRatio, Term
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

NOISE = "noise"  # the component's name, and that of its log densities in a block's batch


@pytree
class Given(Conjugate):
    """It scores rows as another term does, or else as the batch says that noise does."""

    scorer: Term | None

    def prepared(self, params: Arrays) -> Any:
        return self.scorer and self.scorer.prepared(params)

    def log_prob(self, prepared: Any, batch: Batch) -> Array:
        own = batch[NOISE] if self.scorer is None else self.scorer.log_prob(prepared, batch)
        return jnp.fmax(own, IMPOSSIBLE)

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Any:
        return ()

    def no_statistics(self, k: int) -> Any:
        return ()

    def coefficients(self, params: Arrays, about: Arrays) -> Any:
        return ()

    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        return {}

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        return {}

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(())

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.zeros(())

    def proposal(self, summary: Any, initial: Arrays) -> Any:
        return ()

    def propose(self, key: Array, proposal: Any, initial: Arrays) -> Arrays:
        return {}

    def log_ratio(self, proposal: Any, params: Arrays) -> LogRatio:
        return LogRatio(jnp.asarray(np.zeros((1, 1))), jnp.zeros(()))

    def footprint(self, k: int) -> int:
        return 1 if self.scorer is None else self.scorer.footprint(1)
