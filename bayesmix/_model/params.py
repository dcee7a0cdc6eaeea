"""The two halves of an algorithm's state: parameters, and sufficient statistics."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayesmix._families.conjugate import SHARED
from bayesmix._model.weights.mixing import NO_WEIGHT
from bayesmix._types import Arrays

T = TypeVar("T")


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


class Statistics(NamedTuple):
    """Sufficient statistics. They are sums over rows, so they add across threads and workers."""

    log_likelihood: Any
    classified: Any  # the log-likelihood with each row in its most probable component
    counts: Any  # (k,)
    sums: tuple[Any, ...]  # for each block, (k, features)


class State(NamedTuple):
    """What EM and Gibbs carry along: parameters, and the rows' statistics under them."""

    params: Params
    statistics: Statistics

    def reordered(self, order: Any) -> "State":
        counts, sums = self.statistics.counts[order], tuple(s[order] for s in self.statistics.sums)
        params = self.params.per_component(lambda value: value[order])
        return State(params, self.statistics._replace(counts=counts, sums=sums))


def padded(params: Params, k: int) -> Params:
    """With weightless copies of the first component, up to k."""
    log_weights = params.mixing["log_weights"]
    if (own := len(log_weights)) >= k:
        return params
    copies = params.per_component(lambda value: value[np.r_[:own, [0] * (k - own)]])
    weights = np.pad(log_weights, (0, k - own), constant_values=NO_WEIGHT)
    return copies._replace(mixing=copies.mixing | {"log_weights": weights})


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
    own: T = jax.tree.map(itemgetter(index), stacked)
    return own


def pair(a: Any, b: Any) -> Any:
    """`stack` inside a compiled program, so that one piece of code serves both."""
    return jax.tree.map(lambda x, y: jnp.stack([x, y]), a, b)
