"""The boundary with JAX: float64 inside, NumPy outside, and the user's settings untouched."""

import functools
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import jax

from bayesmix._engine.background import interruptibly
from bayesmix._engine.programs import Program, Signature, discard_kept, program_for
from bayesmix._engine.threads import serial_blas
from bayesmix._numerics.settings import precise

P = ParamSpec("P")
T = TypeVar("T")

_MOST_PROGRAMS = 200  # in memory
_slots_lock = threading.Lock()


@dataclass
class _Slot:
    """Threads that need the same program wait for the first of them to get it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    program: Program | None = None


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def _slot(signature: Signature) -> _Slot:
    return _Slot()


def _program(signature: Signature, leaves: list[Any]) -> Program:
    with _slots_lock:
        slot = _slot(signature)
    with slot.lock:
        slot.program = slot.program or program_for(signature, leaves)
        return slot.program


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compile a function on first use, once for each value of its `static` keyword arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            fixed = tuple((name, kwargs.pop(name)) for name in static)
            leaves, structure = jax.tree.flatten((args, kwargs))
            types = tuple((getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves)
            signature = Signature(function, fixed, structure, types)
            outcome: T = interruptibly(functools.partial(_run, signature, leaves))
            return outcome

        return call

    return decorate


def _run(signature: Signature, leaves: list[Any]) -> Any:
    with precise(), serial_blas():
        return _program(signature, leaves)(leaves)


def discard(function: Callable[..., Any]) -> None:
    """Drop the programs that this process has run for a `compiled` function, here and on disk."""
    with _slots_lock:
        _slot.cache_clear()
    discard_kept(inspect.unwrap(function))
