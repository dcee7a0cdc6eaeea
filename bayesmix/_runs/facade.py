"""The one door between a public result and the record behind it."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar, overload

T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class Facade(Generic[T]):
    """Shows only what is promised to users. The package reads the rest through `behind`."""

    _run: T


@overload
def behind(result: Facade[T]) -> T: ...


@overload
def behind(result: object) -> Any: ...


def behind(result: object) -> object:
    """The record behind a public result. Anything else comes back as it is."""
    return result._run if isinstance(result, Facade) else result
