"""Which values of k share a compiled program. Each then costs as much as the largest of them."""

from collections.abc import Sequence

from bayesmix._engine.local import LocalSource
from bayesmix._engine.shards import shape_for
from bayesmix._model.binding import Binding

# Rough figures, set by hand, which weigh time spent compiling against time spent fitting.
_PASSES_PER_FIT = 1000
_COMPILING = 3e9  # nanoseconds, for EM's program and those that go with it


def row_cost(binding: Binding, k: int, n_rows: int) -> int:
    """Nanoseconds for a row in a pass that is padded to k, whatever the binding's own k."""
    return shape_for(binding.declared, binding.numeric, k, n_rows).row_cost


def paddings(source: LocalSource, ks: Sequence[int], fits_of_each: float) -> dict[int, int]:
    """The smaller half get a program of their own if that saves more than it takes, and so on."""

    def cost_of_a_fit(k: int) -> int:
        return _PASSES_PER_FIT * len(source.sample) * row_cost(source.binding, k, source.n_rows)

    padded = dict.fromkeys(ks, max(ks, default=0))
    if not (smaller := [k for k in ks if 2 * k <= ks[-1] + 1 and k < ks[-1]]):
        return padded
    saved = len(smaller) * fits_of_each * (cost_of_a_fit(ks[-1]) - cost_of_a_fit(smaller[-1]))
    return padded | paddings(source, smaller, fits_of_each) if saved > _COMPILING else padded
