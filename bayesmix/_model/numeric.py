"""A model as the compiled algorithms see it.

Its numbers are pytree leaves, so another prior is another argument to the same program.
"""

from typing import Any

from bayesmix._families.conjugate import Density, Update
from bayesmix._model.weights import Mixing
from bayesmix._numerics.pytrees import pytree


@pytree
class Kernel:
    """A model bound to its data. Inactive components let several k share one program."""

    mixing: Mixing
    densities: tuple[Density, ...]
    updates: tuple[Update, ...]
    active: Any  # (k,) booleans
