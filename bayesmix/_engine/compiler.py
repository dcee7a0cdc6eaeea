"""The boundary with JAX: float64 inside, NumPy outside, and the user's settings untouched."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from bayesmix._engine.threads import serial_blas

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


@functools.cache
def _options(hurried: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    # XLA leaves half of an AVX-512 unit idle unless asked. Elsewhere this changes nothing.
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    # The older code generator, gone after JAX 0.10, compiles in half the time and runs slower.
    if hurried and jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def compiled(
    *static: str, hurried: Callable[[Any], bool] = lambda _: True
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compile a function on first use, once for each value of its `static` arguments.

    `hurried` says, from the first argument, whether compiling is likely to outlast running.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.cache
        def program(hurry: bool) -> Any:
            return jax.jit(function, static_argnames=static, compiler_options=_options(hurry))

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with precise(), serial_blas():
                result: T = jax.tree.map(np.asarray, program(hurried(args[0]))(*args, **kwargs))
            return result

        return call

    return decorate
