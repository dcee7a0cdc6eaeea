"""All of a model's free parameters as one vector, which may take any value."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.parameters import HELD, Coefficients, Parameter, Support
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import max_components, parameters
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Flags, Floats, Integers


@pytree
class _Leaf:
    """One parameter. It may cover only the first few components."""

    coordinates: Any  # for each entry of its link, or `HELD`
    is_moved: Any  # along its first axis
    support: Support = static()

    def link(self, value: Array) -> Array:
        return self.support.link(value[: len(self.coordinates)])

    def at(self, point: Array, value: Array) -> Array:
        linked = jnp.where(self.coordinates == HELD, self.link(value), point[self.coordinates])
        is_moved, size = jnp.expand_dims(self.is_moved, range(1, value.ndim)), len(linked)
        own = jnp.where(is_moved, self.support.inverse_link(linked), value[:size])
        return jnp.concatenate([own, value[size:]])


@pytree
class Unconstrained:
    """Each coordinate is an entry of a support's `link`. Tied entries share one."""

    leaves: tuple[_Leaf | None, ...]  # in the order of `Params`', with None for a given one
    sources: Any  # for each coordinate, its first place among all the links' entries

    @staticmethod
    def of(model: Mixture, like: Params) -> "Unconstrained":
        k, size = max_components(model), 0
        leaves: list[_Leaf | None] = []
        for number, (described, part) in enumerate(zip(parameters(model), like.parts, strict=True)):
            for name, own in sorted(described.items()):
                # The weights' links are across the components, so an idle one must stay out.
                value = np.ones_like(part[name] if number else part[name][:k])
                coordinates = _of_active(own, value, k)
                if own.support is None or (is_held := coordinates == HELD).all():
                    leaves.append(None)
                    continue
                is_moved = ~is_held.reshape(len(value), -1).all(axis=1) | (number == 0)
                leaves.append(
                    _leaf(own.support, np.where(is_held, HELD, coordinates + size), is_moved)
                )
                size += coordinates.max() + 1
        entries = np.concatenate([[HELD], *(own.coordinates.ravel() for own in leaves if own)])
        return Unconstrained(tuple(leaves), np.unique(entries, return_index=True)[1][1:] - 1)

    @property
    def size(self) -> int:
        return len(self.sources)

    def point(self, params: Params) -> Array:
        pairs = zip(self.leaves, jax.tree.leaves(params), strict=True)
        return jnp.concatenate([own.link(value).ravel() for own, value in pairs if own])[
            self.sources
        ]

    def at(self, point: Array, params: Params) -> Params:
        """`params` gives all that has no coordinate."""
        values, structure = jax.tree.flatten(params)
        pairs = zip(self.leaves, values, strict=True)
        moved: Params = jax.tree.unflatten(
            structure, [own.at(point, v) if own else v for own, v in pairs]
        )
        return moved


def _of_active(parameter: Parameter, value: Floats, k: int) -> Integers:
    """An idle component has only the coordinates that it shares with the first k."""
    numbers = parameter.coordinates(value)
    used = np.setdiff1d(numbers if parameter.is_shared else numbers[:k], HELD)
    return np.where(np.isin(numbers, used), np.searchsorted(used, numbers), HELD)


def _leaf(support: Support, coordinates: Integers, is_moved: Flags) -> _Leaf:
    """No link uses the covariates' centre, which would make a program for each table."""
    bare = replace(support, centre=()) if isinstance(support, Coefficients) else support
    return _Leaf(coordinates, is_moved, bare)
