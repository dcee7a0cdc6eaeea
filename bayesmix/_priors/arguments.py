"""Numbers in a declaration: checked once, kept immutable, and broadcast when the data is known."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bayesmix._errors import ModelError
from bayesmix._types import Floats

# Accepted as any array-like, and stored as a float or as nested tuples of floats.
Numbers = Any

_SHAPES = ("a number", "a number or a vector", "a number, a vector or a matrix")


def freeze(array: Floats) -> Numbers:
    return float(array) if array.ndim == 0 else tuple(freeze(part) for part in array)


def numbers(value: object, name: str, *, dimensions: int = 1, positive: bool = True) -> Numbers:
    """Check that `value` is finite and has at most so many dimensions, and freeze it."""
    try:
        array = np.asarray(value)
        valid = array.dtype.kind in "iuf" and array.ndim <= dimensions and array.size > 0
    except ValueError:  # ragged
        valid = False
    if not valid:
        raise ModelError(f"{name} must be {_SHAPES[dimensions]}, not {brief(value)}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite, not {brief(value)}.")
    if positive and (array <= 0).any():
        raise ModelError(f"{name} must be greater than 0, not {brief(value)}.")
    return freeze(array.astype(float))


def positive_definite(value: object, name: str) -> Numbers:
    """Check a symmetric positive definite matrix, or the scalar or vector on its diagonal."""
    array = np.asarray(numbers(value, name, dimensions=2, positive=False))
    if array.ndim < 2:
        return numbers(array, name)
    if array.shape[0] != array.shape[1]:
        raise ModelError(f"{name} must be a square matrix, but has shape {array.shape}.")
    scale = np.sqrt(np.abs(np.diagonal(array)))
    if (np.abs(array - array.T) > 1e-6 * np.outer(scale, scale)).any():
        raise ModelError(f"{name} must be a symmetric matrix. Check its off-diagonal entries.")
    try:
        np.linalg.cholesky(array)
    except np.linalg.LinAlgError:
        raise ModelError(
            f"{name} must be positive definite. Raise its diagonal, or give the diagonal alone."
        ) from None
    return freeze((array + array.T) / 2)


def as_vector(value: Numbers, size: int, name: str, of: str = "columns") -> Floats:
    array = np.asarray(value, float)
    if array.shape not in ((), (size,)):
        raise ModelError(
            f"{name} has shape {array.shape}, which doesn't suit {size} {of}. "
            f"Give one number, or {size}."
        )
    return np.array(np.broadcast_to(array, size))


def as_matrix(value: Numbers, size: int, name: str) -> Floats:
    array = np.asarray(value, float)
    if array.ndim < 2:
        return np.diag(as_vector(array, size, name))
    if array.shape != (size, size):
        raise ModelError(
            f"{name} has shape {array.shape}, which doesn't suit {size} columns. "
            f"Give a {size} x {size} matrix, or its diagonal."
        )
    return array


class ByColumn(Mapping[str, Any]):
    """A setting for each of some columns. Its keys are text, as they are in a file."""

    def __init__(self, settings: Mapping[Any, Any]) -> None:
        self._settings = {str(name): value for name, value in settings.items()}

    def __getitem__(self, name: object) -> Any:
        return self._settings[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._settings)

    def __len__(self) -> int:
        return len(self._settings)

    def __hash__(self) -> int:
        return hash(frozenset(self._settings.items()))

    def __repr__(self) -> str:
        return repr(self._settings)


def by_column(
    given: object, name: str, example: str, checked: Callable[[Any, str], Any]
) -> ByColumn | None:
    """Check a dict from columns to settings. An empty one is as good as none."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"{name} must be a dict by column, such as {example}, not {brief(given)}.")
    settings = {key: checked(own, f"{name} for {key!r}") for key, own in (given or {}).items()}
    return ByColumn(settings) or None


def exact_values(given: object, name: str) -> tuple[float, ...]:
    """One number or several, without repeats."""
    return tuple(dict.fromkeys(np.ravel(numbers(given, name, positive=False)).tolist()))


def brief(value: object) -> str:
    """A repr with short floats, and with long sequences cut."""
    if isinstance(value, ByColumn):
        shown = [f"{name!r}: {brief(own)}" for name, own in list(value.items())[:8]]
        return f"{{{', '.join(shown + [f'... {len(value)} in all'] * (len(value) > 8))}}}"
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple | list):
        rest = [f"... {len(value)} in all"] if len(value) > 8 else []
        return f"[{', '.join([brief(part) for part in value[: 4 if rest else 8]] + rest)}]"
    return repr(value)


class Declaration:
    """Shared by the frozen dataclasses that make up a model."""

    def _settle(self, **checked: object) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in arguments(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


def argument_names(kind: type) -> list[str]:
    """Its fields, and whatever else a subclass's own `__init__` takes."""
    names = [field.name for field in fields(kind)]
    taken = inspect.signature(kind).parameters.values()
    named = (own.name for own in taken if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD))
    return list(dict.fromkeys([*names, *named]))


def arguments(declaration: Any) -> dict[str, Any]:
    """Those that were given, by name."""
    given = {name: getattr(declaration, name, None) for name in argument_names(type(declaration))}
    return {name: value for name, value in given.items() if value is not None}
