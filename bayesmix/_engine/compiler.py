"""The boundary with JAX: float64 inside, NumPy outside, and the user's settings untouched."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def precise() -> Iterator[None]:
    """Our JAX settings, for this thread only. NaNs are expected, and are checked for outside."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def _options() -> dict[str, Any]:
    # XLA leaves half of an AVX-512 unit idle unless asked. Elsewhere this changes nothing.
    return {"xla_cpu_prefer_vector_width": 512} if jax.default_backend() == "cpu" else {}


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compile a function on first use, once for each value of its `static` arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.cache
        def program() -> Any:
            return jax.jit(function, static_argnames=static, compiler_options=_options())

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with precise():
                result: T = jax.tree.map(np.asarray, program()(*args, **kwargs))
            return result

        return call

    return decorate
