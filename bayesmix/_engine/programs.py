"""Compiling a program, or fetching it from the cache.

A program is kept under a digest of its own text, so it can't go stale. Writing that text out takes
a quarter as long as compiling it, so a second entry leads there from the package's source code and
the shapes of the arguments.
"""

import functools
import hashlib
import inspect
import io
import pickle
import platform
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np

from bayesmix._engine import cache
from bayesmix._engine.bundles import Bundling, Type
from bayesmix._installation import source_digest

_OWN_OR_VERSIONED = {"bayesmix", "builtins", "jax", "jaxlib", "numpy"}

# The entries that this process has used, by the function that they were compiled from.
_used: defaultdict[Callable[..., Any], set[str]] = defaultdict(set)
_compiling_threads: set[int] = set()
_discarding = threading.Lock()


class Signature(NamedTuple):
    """Calls that agree in all of this share a program."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    structure: Any  # of the other arguments
    leaves: tuple[Type, ...]
    bundled: bool = False


class _Outcome(NamedTuple):
    structure: Any
    bundling: Bundling


class Program(NamedTuple):
    arguments: Bundling
    run: Callable[..., list[Any]]  # from bundles to bundles
    outcome: _Outcome

    def __call__(self, leaves: list[Any]) -> Any:
        bundles = [np.asarray(own) for own in self.run(*self.arguments.bundled(np, leaves))]
        return self.outcome.structure.unflatten(self.outcome.bundling.unbundled(bundles))


def program_for(signature: Signature, leaves: list[Any]) -> Program:
    arguments = Bundling.of(signature.leaves, signature.bundled)
    if cache.folder() is None or not _can_fetch():
        with _compiling():
            lowered, outcome = _lowered(signature, arguments, leaves)
            return Program(arguments, _compiled(lowered), outcome)

    shortcut = _name_by_source(signature)
    if shortcut and (known := cache.fetch(shortcut)) and (run := _loaded(known[0])):
        name, outcome = known
    else:
        with _compiling():
            lowered, outcome = _lowered(signature, arguments, leaves)
            name = _name_by_text(lowered.as_text())
            if (run := _loaded(name)) is None:
                run = _compiled(lowered)
                _keep(name, run)
        if shortcut and shortcut == _name_by_source(signature):
            cache.keep(shortcut, (name, outcome))
    _used[signature.function].update(filter(None, (name, shortcut)))
    return Program(arguments, run, outcome)


def is_compiling() -> bool:
    return bool(_compiling_threads)


@contextmanager
def _compiling() -> Iterator[None]:
    _compiling_threads.add(threading.get_ident())
    try:
        yield
    finally:
        _compiling_threads.discard(threading.get_ident())


def discard_kept(function: Callable[..., Any]) -> None:
    """Threads may find a program wrong at once. None goes on to say so while it is still kept."""
    with _discarding:
        for name in _used.pop(function, ()):
            cache.discard(name)


def _can_fetch() -> bool:
    """JAX 0.10.0 logs a false alarm about the processor for each program that it loads."""
    is_quiet = getattr(jax, "__version_info__", (1,)) >= (0, 10, 2)
    return jax.default_backend() == "cpu" and is_quiet and _compile_options() is not None


def _lowered(signature: Signature, arguments: Bundling, leaves: list[Any]) -> tuple[Any, _Outcome]:
    outcomes = []

    def program(*bundles: Any) -> list[Any]:
        args, kwargs = signature.structure.unflatten(arguments.unbundled(bundles))
        result = signature.function(*args, **kwargs, **dict(signature.static))
        flat, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, result))
        types = [(x.shape, x.dtype) for x in flat]
        outcomes.append(_Outcome(structure, Bundling.of(types, signature.bundled)))
        return outcomes[0].bundling.bundled(jnp, flat)

    # Unused arguments stay in the text, or programs that differ in them would share a name.
    lowered = jax.jit(program, keep_unused=True).lower(*arguments.bundled(np, leaves))
    _let_go()
    return lowered, outcomes[0]


def _let_go() -> None:
    """Under `keep_unused`, JAX 0.12 caches a program's jaxpr as its own key. That would keep the
    machine code, and its memory mappings, after we had dropped it."""
    with suppress(ImportError, AttributeError):  # JAX may move this
        from jax._src.interpreters.pxla import _dce_jaxpr

        _dce_jaxpr.cache_clear()


def _compiled(lowered: Any) -> Any:
    """With no option of ours. XLA's older code generator gave wrong numbers under AVX-512, and even
    a wider vector changes the order of sums."""
    return lowered.compile()


def _keep(name: str | None, run: Any) -> None:
    with suppress(Exception):  # JAX calls this experimental, and may move it
        from jax.experimental.serialize_executable import serialize

        if name:
            cache.keep(name, serialize(run))


def _loaded(name: str | None) -> Any:
    with suppress(Exception):
        from jax.experimental.serialize_executable import deserialize_and_load

        if name and (entry := cache.fetch(name)):
            _load_lapack()
            code, arguments, outcome = entry
            return deserialize_and_load(
                code, arguments, outcome, execution_devices=jax.devices()[:1]
            )
    return None


@functools.cache
def _load_lapack() -> None:
    """JAX does so when it first writes out a call to LAPACK. A fetched program would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _name_by_text(text: str) -> str | None:
    """None if the program calls back into Python, at an address that only this process has."""
    return None if "callback" in text else _digest(text)


def _name_by_source(signature: Signature) -> str | None:
    """None if the program may rest on code that the package's source does not hold."""
    pickled = io.BytesIO()
    try:
        _OwnCodeOnly(pickled).dump(signature)
    except Exception:
        return None
    source, settings = source_digest(), sorted(jax.config.values.items())
    return source and _digest(pickled.getvalue(), source, settings)


class _OwnCodeOnly(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or the bytes would depend on which equal objects are one object

    def persistent_id(self, obj: Any) -> str | None:
        if not (isinstance(obj, type) or hasattr(obj, "__code__")):
            return None
        # What `exec` makes claims to be a builtin, so the name must lead back to the object.
        found = attrgetter(obj.__qualname__)(sys.modules[obj.__module__])
        is_named = inspect.unwrap(found) is inspect.unwrap(obj)
        if not (is_named and obj.__module__.partition(".")[0] in _OWN_OR_VERSIONED):
            raise pickle.PicklingError(obj)
        return f"{obj.__module__}.{obj.__qualname__}"


def _digest(*parts: object) -> str:
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    everything = parts, versions, _processor(), _compile_options()
    return hashlib.sha256(repr(everything).encode()).hexdigest()


def _compile_options() -> bytes | None:
    """All that XLA will be told, from its flags as it read them and from JAX's settings."""
    with suppress(Exception):  # JAX may move this
        from jax.extend.backend import get_compile_options

        return bytes(get_compile_options(1, 1).SerializeAsString())
    return None


@functools.cache
def _processor() -> list[str]:
    """Machines of different kinds may share a home folder."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        if found := [line for line in first if line.startswith(("flags", "Features"))]:
            return found
    return [platform.machine(), platform.node()]
