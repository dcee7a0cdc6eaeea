"""JAX's settings as our numbers need them, with the user's own left untouched."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax

from bayesmix._forks import enter_jax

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
