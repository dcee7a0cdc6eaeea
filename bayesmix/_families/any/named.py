"""NumPyro's distributions as plain tables of a name and some numbers, and back."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpyro import distributions

from bayesmix._errors import ModelError, listing, suggestion
from bayesmix._priors import distributions as ours
from bayesmix._priors.arguments import ByColumn, arguments, brief, numbers

KIND = "distribution"  # the key under which a table has its name
CUT = "cut"  # and under which the prior of an angle has the place where its circle is opened

# Only these are ever looked up by a name from a file.
OWN: dict[str, Any] = {
    name: kind
    for name in distributions.__all__
    if callable(kind := getattr(distributions, name))
    and name[0].isupper()
    and kind.__module__.startswith("numpyro.distributions.")
}


def looked_up(name: object) -> Any:
    if not isinstance(name, str) or name not in OWN:
        raise ModelError(f"{name!r} is not one of NumPyro's distributions. {suggestion(name, OWN)}")
    return OWN[name]


def argument_names(kind: Callable[..., Any]) -> dict[str, bool]:
    """Each with whether it must be given."""
    function = kind.__init__ if isinstance(kind, type) else kind  # type: ignore[misc]
    return {
        name: own.default is own.empty
        for name, own in inspect.signature(function).parameters.items()
        if name not in ("self", "validate_args")
        and own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)
    }


def require_arguments(kind: Callable[..., Any], given: Mapping[str, Any], owner: str) -> None:
    known = argument_names(kind)
    for name in given:
        if name not in known:
            raise ModelError(f"{owner} has no argument {name!r}. {suggestion(name, known)}")
    if absent := [name for name, is_needed in known.items() if is_needed and name not in given]:
        raise ModelError(f"{owner} needs {listing(absent)}. Give each a prior or a number.")


def called(kind: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Without NumPyro's own checks, since cells are checked once and not in every pass."""
    function = kind.__init__ if isinstance(kind, type) else kind  # type: ignore[misc]
    takes_it = "validate_args" in inspect.signature(function).parameters
    return kind(**values, **({"validate_args": False} if takes_it else {}))


def as_table(given: Any, where: str) -> Any:
    """A number or one for each column stays so. A distribution becomes its table."""
    given = _as_numpyro(given)
    if isinstance(given, distributions.Distribution):
        name = type(given).__name__
        if OWN.get(name) is not type(given):
            raise ModelError(f"{where} is a {name}, which is not one of NumPyro's own.")
        values = {own: getattr(given, own, None) for own in argument_names(type(given))}
        given = {KIND: name} | {n: v for n, v in values.items() if not isinstance(v, bool | None)}
    if not isinstance(given, Mapping):
        plain = np.squeeze(given)  # NumPyro adds axes of length 1
        return numbers(plain, f"{where}, unless it is a NumPyro distribution,", positive=False)
    if KIND not in given:
        raise ModelError(f"{where} needs the key {KIND!r}, with a name such as 'LogNormal'.")
    values = {name: value for name, value in given.items() if name != KIND}
    own = {name: value for name, value in values.items() if name != CUT}
    require_arguments(looked_up(given[KIND]), own, f"{where}, {given[KIND]},")
    tables = {name: as_table(value, f"{where}'s {name}") for name, value in values.items()}
    return ByColumn({KIND: given[KIND]} | tables)


def _as_numpyro(given: Any) -> Any:
    """This package's own priors on one number may stand for NumPyro's."""
    if not isinstance(given, ours.Gamma | ours.Beta | ours.LogNormal | ours.Normal):
        return given
    name, (first, second) = type(given).__name__, arguments(given).values()
    second = np.sqrt(second) if isinstance(given, ours.Normal) else second
    return {KIND: name} | dict(zip(argument_names(OWN[name]), (first, second), strict=True))


def numbers_in(table: Mapping[str, Any]) -> dict[str, Any]:
    """As arrays, in a pytree."""
    return {
        name: numbers_in(own) if isinstance(own, Mapping) else np.array(own)
        for name, own in table.items()
        if name not in (KIND, CUT)
    }


def outline(table: Mapping[str, Any]) -> ByColumn:
    """Without its numbers."""
    inner = {name: outline(own) for name, own in table.items() if isinstance(own, Mapping)}
    return ByColumn({KIND: table[KIND]} | inner)


def built(names: Mapping[str, Any], values: Mapping[str, Any]) -> Any:
    """From a table or its `outline`, and the `numbers_in` it."""
    inner = {name: built(names[name], own) for name, own in values.items() if isinstance(own, dict)}
    return called(OWN[names[KIND]], {**values, **inner})


def in_words(table: Any) -> str:
    if not isinstance(table, Mapping):
        return brief(table)
    values = (f"{name}={in_words(own)}" for name, own in table.items() if name != KIND)
    return f"{table[KIND]}({', '.join(values)})"
