"""Knowing a function by what it computes now, whatever constants and settings it reads."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax

from bayesmix._numerics.settings import precise


def fingerprint(function: Callable[..., Any], *examples: Any) -> str:
    """Of its program for arguments of these shapes. Empty if it has none, as a stub hasn't."""
    try:
        with precise():  # JAX remembers what it has traced, so the function is wrapped anew
            lowered = jax.jit(lambda *arguments: function(*arguments)).lower(*examples)
    except Exception:  # if the function is needed, its error comes up there
        return ""
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()
