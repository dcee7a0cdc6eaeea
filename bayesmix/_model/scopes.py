"""Which components each term is for, where some are fixed or are noise.

A block's usual term then covers only its free components, and each of the others has a term of its
own. No term knows of this: it is handed its components' parameters and rows, as if they were all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesmix._contract.distribution import Distribution, Layout
from bayesmix._contract.given import Given
from bayesmix._contract.term import Term
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays, Integers


@pytree
class Scope:
    components: Any  # (m,)
    places: Any  # (k,): each component's position among those, or m if it is not one of them
    held: Arrays  # parameters that have the same (1, ...) values throughout
    shared: tuple[str, ...] = static()  # those that belong to no component
    is_free: bool = static()  # whether its components are interchangeable

    def of(self, params: Arrays) -> Arrays:
        own = {n: v if n in self.shared else v[self.components] for n, v in params.items()}
        return own | self.held

    def spread(self, values: Any, fill: Any = 0.0) -> Any:
        """From (m, ...) to (k, ...)."""
        is_inside = jnp.expand_dims(self.places < len(self.components), range(1, values.ndim))
        return jnp.where(is_inside, jnp.take(values, self.places, axis=0, mode="clip"), fill)

    def merged(self, params: Arrays, changes: Arrays) -> Arrays:
        return params | {
            name: value if name in self.shared else self.spread(value, params[name])
            for name, value in changes.items()
            if name not in self.held
        }


class Group(NamedTuple):
    """Some of a block's components, which are estimated in one way."""

    components: Integers
    distribution: Distribution[Any] | None  # None for noise
    held: Arrays


def groups_of(
    block: Distribution[Any], fixed: dict[int, Arrays], noise: int | None, k: int
) -> Iterator[Group]:
    """The free components come first, if there are any."""
    if (free := np.setdiff1d(np.arange(k), [*fixed, -1 if noise is None else noise])).size:
        yield Group(free, block, {})
    for position, held in fixed.items():
        yield Group(np.array([position]), block.holding(held), held)
    if noise is not None:
        yield Group(np.array([noise]), None, {})


def scoped_terms(
    groups: list[Group], layout: Layout, k: int
) -> Iterator[tuple[Term, Scope | None]]:
    for components, own, held in groups:
        places = np.full(k, len(components))
        places[components] = np.arange(len(components))
        if own is None:
            yield Given(None), Scope(components, places, {}, _shared(groups), False)
            continue
        scope = Scope(components, places, held, _shared(groups), not held)
        for term, names in zip(own.terms(layout), own.estimated_by_term(), strict=True):
            is_given = bool(held) and names <= set(held)
            yield Given(term) if is_given else term, scope if len(groups) > 1 or held else None


def _shared(groups: list[Group]) -> tuple[str, ...]:
    each = (own.parameters() for _, own, _ in groups if own is not None)
    return tuple(sorted({name for own in each for name in own if own[name].is_shared}))
