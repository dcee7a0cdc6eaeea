"""The two halves of an algorithm's state: parameters, and sufficient statistics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayesmix._model.weights.mixing import LOG_WEIGHTS, NO_WEIGHT
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

T = TypeVar("T")

_NOT_NEGATIVE: Any = {"allow_negative_indices": False}  # saves the kernels that would wrap one


@pytree
class Params:
    """Every parameter of a mixture: those of its weights, and those of each block."""

    mixing: Arrays
    blocks: tuple[Arrays, ...]
    # The positions in `parts`, and the names, of those that have no component axis.
    shared: tuple[tuple[int, str], ...] = static()

    @property
    def parts(self) -> tuple[Arrays, ...]:
        return self.mixing, *self.blocks

    def with_parts(self, parts: Iterable[Arrays]) -> "Params":
        mixing, *blocks = parts
        return Params(mixing, tuple(blocks), self.shared)

    @property
    def log_weights(self) -> Any:
        return self.mixing[LOG_WEIGHTS]

    def with_log_weights(self, log_weights: Any) -> "Params":
        return replace(self, mixing=self.mixing | {LOG_WEIGHTS: log_weights})

    def __len__(self) -> int:
        """Along the leading axis, which is of draws if there are several, or else of components."""
        return len(self.log_weights)

    def per_component(self, change: Callable[..., Any], *others: "Params") -> "Params":
        """As `jax.tree.map`, but the shared parameters stay as they are."""
        return self.with_parts(
            {
                name: value if (n, name) in self.shared else change(value, *(o[name] for o in rest))
                for name, value in part.items()
            }
            for n, (part, *rest) in enumerate(
                zip(self.parts, *(o.parts for o in others), strict=True)
            )
        )

    def components_only(self) -> "Params":
        """Without the shared parameters, which no row's density depends on."""
        mixing, *blocks = (
            {name: value for name, value in part.items() if (n, name) not in self.shared}
            for n, part in enumerate(self.parts)
        )
        return Params(mixing, tuple(blocks), ())

    def each(self, change: Callable[[Any], Any]) -> "Params":
        changed: Params = jax.tree.map(change, self)
        return changed


class Statistics(NamedTuple):
    """Sums over rows, so they add across threads and workers."""

    log_likelihood: Any
    classified: Any  # the log-likelihood with each row in its most probable component
    sums: tuple[Any, ...]  # each term's statistics

    @property
    def counts(self) -> Any:
        """(k,): the components' sizes, which are the weights' statistics."""
        return self.sums[0]


class State(NamedTuple):
    """What EM and Gibbs carry along: parameters, and the rows' statistics under them."""

    params: Params
    statistics: Statistics


def padded(params: Params, k: int) -> Params:
    """With weightless copies of the first component, up to k. There may be an axis of draws."""
    *lead, own = params.log_weights.shape
    if own >= k:
        return params
    copies = params.per_component(lambda v: v.take(np.r_[:own, [0] * (k - own)], axis=len(lead)))
    return copies.with_log_weights(np.where(np.arange(k) < own, copies.log_weights, NO_WEIGHT))


def choose(condition: Any, a: T, b: T) -> T:
    """`a if condition else b`, inside a compiled program."""
    chosen: T = jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)
    return chosen


def stack(trees: Sequence[T]) -> T:
    """Arrays with a new leading axis."""
    stacked: T = jax.tree.map(lambda *values: np.array(values), *trees)
    return stacked


def member(stacked: T, index: Any) -> T:
    """The inverse of `stack`, for one of them."""
    pick: Callable[[Any], Any] = itemgetter(index)
    if isinstance(index, jax.Array) and not index.ndim:
        pick = partial(jax.lax.dynamic_index_in_dim, index=index, keepdims=False, **_NOT_NEGATIVE)
    own: T = jax.tree.map(pick, stacked)
    return own


def with_member(stacked: T, index: Any, new: T) -> T:
    """With one of them replaced, inside a compiled program."""
    put = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0, **_NOT_NEGATIVE)
    changed: T = jax.tree.map(put, stacked, new)
    return changed
