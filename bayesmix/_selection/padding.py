"""Which values of k share a compiled program. Each then costs as much as the largest of them."""

from bayesmix._engine.local import LocalSource
from bayesmix._engine.shards import shape_for

_PASSES_PER_FIT = 1000
_COMPILING = 3e9  # nanoseconds, for EM's program and those that go with it


def paddings(source: LocalSource, ks: list[int], fits_of_each: float) -> dict[int, int]:
    """The smaller half get a program of their own if that saves more than it takes, and so on."""

    def cost_of_a_fit(k: int) -> int:
        shape = shape_for(
            source.binding.declared, source.binding.numeric.densities, k, source.n_rows
        )
        return _PASSES_PER_FIT * len(source.sample) * shape.row_cost

    smaller, padded = (
        [k for k in ks if 2 * k <= ks[-1] + 1 and k < ks[-1]],
        dict.fromkeys(ks, ks[-1]),
    )
    if not smaller:
        return padded
    saved = len(smaller) * fits_of_each * (cost_of_a_fit(ks[-1]) - cost_of_a_fit(smaller[-1]))
    return padded | paddings(source, smaller, fits_of_each) if saved > _COMPILING else padded
