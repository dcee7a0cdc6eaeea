"""JAX's threads don't survive a fork, and a child that calls on them waits for ever."""

import os
import sys

_parent_ran_jax = False
_ran_jax = False


def _note_fork() -> None:
    global _parent_ran_jax
    # The user's own JAX code counts too, which only JAX's private state shows.
    backends = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    _parent_ran_jax = _ran_jax or bool(backends)


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def enter_jax() -> None:
    """Call before any computation in JAX."""
    global _ran_jax
    if _parent_ran_jax:
        raise RuntimeError(
            "This process was forked from one that had already used JAX, and would hang. Start "
            "workers by spawn instead: multiprocessing.get_context('spawn').Pool(...), or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
    _ran_jax = True
