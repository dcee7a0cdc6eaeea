"""What an algorithm sees of a model: rows to statistics, and statistics to parameters.

Everything here is a JAX pytree whose numbers are leaves, so that another prior is another argument
to the same compiled program. Inside a pass, rows lie along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from bayesmix._types import Arrays

# Stands for log 0, so that a statistic of zero times it is zero and not NaN.
IMPOSSIBLE = -1e200
# A prior with concentration under 1 has no mode; its probabilities and rates stop here.
SMALLEST_MODE = 1e-12
# Parameters that belong to no one component.
SHARED = frozenset({"k", "concentration", "precision_rate"})

T = TypeVar("T")

# From shares (k, rows), and a key if missing cells are to be drawn, to statistics (k, features).
Collect = Callable[[Array, Array | None], Array]
# From cells (columns, rows) to log densities (k, rows), and a way to collect their statistics.
Score = Callable[[Array], tuple[Array, Collect]]


def static() -> Any:
    """Mark a field of a `pytree` as part of the program rather than an argument to it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


class Density(ABC):
    """An exponential family: log p(x | component j) = coefficients_j · features(x)."""

    @property
    @abstractmethod
    def n_features(self) -> int: ...

    @abstractmethod
    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        """(k, features), for statistics that were collected under the parameters `about`."""

    @abstractmethod
    def scorer(self, params: Arrays) -> Score:
        """Do the work that depends on the parameters alone, once for a whole pass."""

    @abstractmethod
    def summarize(self, statistics: Array, about: Arrays) -> Any:
        """Turn summed features into the form that the family's `Update` takes."""

    def footprint(self, k: int) -> int:
        """Roughly how many numbers a row occupies while it is scored."""
        return self.n_features

    @property
    def draws_cells(self) -> bool:
        """Whether a sampler fills in missing cells, in which case repeats of a row differ."""
        return False


def linear_scorer(coefficients: Array, expand: Callable[[Array], Array]) -> Score:
    """Expand the rows once; the densities and the statistics are then a matrix product each."""

    def score(cells: Array) -> tuple[Array, Collect]:
        features = expand(cells)
        return coefficients @ features, lambda shares, _: shares @ features.T

    return score


class Update(ABC):
    """The conjugate posterior of one block, given a `Density`'s summary of its rows."""

    @abstractmethod
    def mode(self, summary: Any, params: Arrays, active: Array, strength: Array) -> Arrays:
        """The posterior mode at `strength` 1, and the maximum of the likelihood at 0."""

    @abstractmethod
    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        """One Gibbs update. Components without rows come from the prior."""

    @abstractmethod
    def log_prior(self, params: Arrays, active: Array) -> Array:
        """The log prior density of the `active` components."""


class Mixing(ABC):
    """The weights' counterpart of `Update`. Its parameters include "log_weights"."""

    @abstractmethod
    def initial(self, k: int) -> Arrays: ...

    @abstractmethod
    def draw(self, key: Array, counts: Array, params: Arrays) -> Arrays: ...

    @abstractmethod
    def mode(self, counts: Array, params: Arrays, strength: Array) -> Arrays: ...

    @abstractmethod
    def log_prior(self, params: Arrays) -> Array: ...

    def reorder(self, key: Array, counts: Array, params: Arrays) -> Array | None:
        """A new order for the components, where their order matters to the prior."""
        return None


class Params(NamedTuple):
    """Every parameter of a mixture. All but the `SHARED` ones have a component axis."""

    mixing: Arrays
    blocks: tuple[Arrays, ...]

    def per_component(self, change: Callable[[Any], Any]) -> "Params":
        def apply(part: Arrays) -> Arrays:
            return {name: v if name in SHARED else change(v) for name, v in part.items()}

        return Params(apply(self.mixing), tuple(map(apply, self.blocks)))

    def each(self, change: Callable[[Any], Any]) -> "Params":
        changed: Params = jax.tree.map(change, self)
        return changed


@pytree
class Kernel:
    """A model bound to its data. Inactive components let several k share one program."""

    mixing: Mixing
    densities: tuple[Density, ...]
    updates: tuple[Update, ...]
    active: Any  # (k,) booleans


def safe_log(probability: Array) -> Array:
    return jnp.maximum(jnp.log(probability), IMPOSSIBLE)


def excess(concentration: Array, counts: Array, strength: Array | float) -> Array:
    """counts + concentration - 1, to which a Dirichlet, Beta or Gamma mode is proportional."""
    pull = strength * (concentration - 1)
    return jnp.maximum(counts + pull, jnp.where(pull < 0, SMALLEST_MODE, 0.0))
