"""The boundary with JAX: float64 inside, NumPy outside, and the user's settings untouched."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from bayesmix._engine import resident
from bayesmix._engine.background import interruptibly
from bayesmix._engine.programs import Signature, discard_kept
from bayesmix._engine.threads import serial_blas
from bayesmix._numerics.settings import precise

P = ParamSpec("P")
T = TypeVar("T")


def compiled(*static: str, bundled: bool = False) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compile a function on first use, once for each value of its `static` keyword arguments.

    Its small arrays are `bundled` if its calls are many and short. That takes a kernel for each.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            fixed = tuple((name, kwargs.pop(name)) for name in static)
            signature, leaves = signature_of(function, args, kwargs, fixed)
            signature = signature._replace(bundled=bundled)
            outcome: T = interruptibly(functools.partial(_run, signature, leaves))
            return outcome

        return call

    return decorate


def signature_of(
    function: Callable[..., Any], args: Any, kwargs: Any, fixed: tuple[tuple[str, Any], ...] = ()
) -> tuple[Signature, list[Any]]:
    """Of a call, and the arrays that it passes."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    types = tuple((getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves)
    return Signature(function, fixed, structure, types), leaves


def _run(signature: Signature, leaves: list[Any]) -> Any:
    with precise(), serial_blas():
        return resident.program(signature, leaves)(leaves)


def discard(function: Callable[..., Any]) -> None:
    """Drop the programs that this process has run for a `compiled` function, here and on disk."""
    discard_kept(inspect.unwrap(function))  # first, or another thread could fetch it again
    resident.forget()
