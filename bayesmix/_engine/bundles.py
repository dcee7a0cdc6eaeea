"""Many small arrays as a few flat ones.

Each array that passes to or from JAX costs as much as a step of EM on a small table, and gives
other threads a turn at the GIL.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

_MOST_NUMBERS = 8192

Type = tuple[tuple[int, ...], Any]  # an array's shape and dtype


class Bundling(NamedTuple):
    members: list[list[int]]  # of each bundle, by their positions
    places: list[tuple[int, slice | None, tuple[int, ...]]]  # each array's bundle, span and shape

    @staticmethod
    def of(types: Sequence[Type], wanted: bool) -> "Bundling":
        """Small arrays go together by dtype if that is `wanted`, and the others go as they are."""
        groups: dict[object, list[int]] = {}
        for position, (shape, dtype) in enumerate(types):
            is_small = math.prod(shape) <= _MOST_NUMBERS and not isinstance(dtype, type)
            groups.setdefault(str(dtype) if wanted and is_small else position, []).append(position)
        places = {}
        for bundle, members in enumerate(groups.values()):
            end = 0
            for position in members:
                shape = types[position][0]
                start, end = end, end + math.prod(shape)
                places[position] = bundle, slice(start, end) if len(members) > 1 else None, shape
        return Bundling(list(groups.values()), [places[n] for n in range(len(types))])

    def bundled(self, xp: Any, arrays: Sequence[Any]) -> list[Any]:
        """By NumPy, or by `jax.numpy` inside a program."""
        return [
            xp.concatenate([arrays[n].ravel() for n in own]) if len(own) > 1 else arrays[own[0]]
            for own in self.members
        ]

    def unbundled(self, bundles: Sequence[Any]) -> list[Any]:
        return [
            bundles[n] if span is None else bundles[n][span].reshape(shape)
            for n, span, shape in self.places
        ]
