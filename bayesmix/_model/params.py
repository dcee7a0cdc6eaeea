"""Every parameter of a mixture, as arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from bayesmix._families.conjugate import SHARED
from bayesmix._types import Arrays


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
