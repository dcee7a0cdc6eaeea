"""The boundary with JAX: float64 inside, NumPy outside, and the user's settings untouched."""

import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import jax

from bayesmix._engine.background import interruptibly
from bayesmix._engine.programs import Program, Signature, discard_kept, program_for
from bayesmix._engine.threads import serial_blas
from bayesmix._forks import enter_jax

P = ParamSpec("P")
T = TypeVar("T")

_MOST_PROGRAMS = 200  # in memory
_slots_lock = threading.Lock()


# The user's own values of these would change our numbers, or stop a run. NaNs are expected, and
# are checked for outside.
_SETTINGS = {
    "enable_x64": True,
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "disable_jit": False,
    "default_matmul_precision": None,
    "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True,
    "legacy_prng_key": "allow",
    "transfer_guard": "allow",
    "set_mesh": None,
}


@contextmanager
def precise() -> Iterator[None]:
    """Our JAX settings, for this thread only."""
    enter_jax()
    with ExitStack() as stack:
        for setting, value in _available_settings():
            stack.enter_context(setting(value))
        yield


@functools.cache
def _available_settings() -> list[tuple[Any, Any]]:
    """Another version of JAX may have dropped some. Nothing works without float64."""
    kept = [name for name in _SETTINGS if name == "enable_x64" or hasattr(jax, name)]
    return [(getattr(jax, name), _SETTINGS[name]) for name in kept]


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
