"""How a result was made."""

import functools
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple

from bayesmix._findings.finding import Finding
from bayesmix._version import __version__


class Record(NamedTuple):
    method: str
    seed: int
    n_rows: int
    total_weight: float
    findings: tuple[Finding, ...]
    versions: dict[str, str]
    call: str = ""


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "numpyro", "arviz")}
    return {"bayesmix": __version__, "python": platform.python_version()} | libraries


def describe_call(function: str, settings: Mapping[str, Any], extras: Mapping[str, Any]) -> str:
    """The call as code. Arguments that hold data stand as variables of their own name."""
    shown = [f"{name}={value!r}" for name, value in settings.items()]
    shown += [
        f"{name}={value!r}" if isinstance(value, str) else f"{name}={name}"
        for name, value in extras.items()
        if value is not None
    ]
    return f"bm.{function}(model, data, {', '.join(shown)})"
