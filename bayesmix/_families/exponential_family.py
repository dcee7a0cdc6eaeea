"""The term behind a `Family`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.parameters import Support
from bayesmix._contract.term import IMPOSSIBLE, Batch, Exact, Linear
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays


@pytree
class FamilyTerm(Linear):
    prior: Arrays
    family: Any = static()
    code: str = static()  # tells programs apart where a user's formulas have changed
    n_columns: int = static()
    n_statistics: int = static()
    prefix: str = static()  # of its cells and parameters, in a block that has another term too
    links: tuple[tuple[str, Support], ...] = static()  # none for a family of the user's own

    def _own(self, params: Arrays) -> Arrays:
        return {n.removeprefix(self.prefix): v for n, v in params.items()}

    def _prefixed(self, own: Arrays) -> Arrays:
        return {self.prefix + name: value for name, value in own.items()}

    def _totals(self, summary: Array) -> list[Array]:
        return jnp.split(summary, self.n_statistics, axis=1)

    def features(self, batch: Batch) -> Array:
        x = batch[f"{self.prefix}cells"]
        return jnp.concatenate([jnp.where(x == x, t, 0.0) for t in self.family.statistics(x)])

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        parts = jnp.broadcast_arrays(*self.family.coefficients(self._own(params)))
        return jnp.maximum(jnp.concatenate(parts, axis=1), IMPOSSIBLE)

    def no_statistics(self, k: int) -> Any:
        return np.zeros((k, self.n_columns * self.n_statistics))

    def mode(self, summary: Array, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        penalized, plain = (self.family.mode(p, self._totals(summary)) for p in (self.prior, None))
        best = {name: jnp.where(prior_weight > 0, penalized[name], plain[name]) for name in plain}
        return self._prefixed(best)

    def draw(self, key: Array, summary: Array, params: Arrays) -> Arrays:
        given = self.prior, self._totals(summary)
        try:
            return self._prefixed(self.family.draw(random.as_jax_key(key), *given))
        except NotImplementedError:
            return self._prefixed(self.family.draw(random.as_jax_key(key, random.THREEFRY), *given))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        each = self.family.log_prior(self.prior, self._own(params))
        return jnp.where(active[:, None], each, 0.0).sum()

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        own, ones = self._own(params), jnp.ones((len(active), self.n_columns))
        slopes = [jax.jvp(support.link, (own[name],), (ones,))[1] for name, support in self.links]
        return -jnp.where(active[:, None], jnp.log(jnp.array(slopes)), 0.0).sum()

    @property
    def has_jacobian(self) -> bool:
        return bool(self.links)

    @property
    def can_propose(self) -> bool:
        """An inherited `log_marginal` would be wrong for a subclass that changed the formulas."""
        for kind in type(self.family).__mro__:
            if {"coefficients", "draw", "log_prior", "log_marginal"} & set(vars(kind)):
                is_abstract = getattr(vars(kind).get("draw"), "__isabstractmethod__", False)
                return "log_marginal" in vars(kind) and not is_abstract
        return False

    def proposal(self, summary: Array, initial: Arrays) -> Exact:
        with_rows, without = (
            self.family.log_marginal(self.prior, self._totals(own))
            for own in (summary, 0 * summary)
        )
        return Exact(summary, jnp.sum(with_rows - without))
