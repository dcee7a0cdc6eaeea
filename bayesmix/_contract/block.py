"""A block as a user declares it: one family over some columns."""

import copy
import importlib
import pkgutil
from abc import ABC
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from bayesmix._data.table import Name
from bayesmix._errors import ModelError
from bayesmix._priors.arguments import ByColumn, Declaration, brief, by_column, numbers

# Families by class name. A file names a family and never says where to import it from.
FAMILIES: dict[str, type["Block"]] = {}


@dataclass(frozen=True, repr=False)
class Block(Declaration, ABC):
    """A family over some columns. `distribution_of` gives the arithmetic behind it."""

    columns: Any = None
    _: KW_ONLY
    prior: Any = None
    name: str | None = None
    fixed: Any = None

    def __init_subclass__(cls, declarable: bool = True) -> None:
        if declarable:
            FAMILIES[cls.__name__] = cls

    def __post_init__(self) -> None:
        if self.columns is not None:
            self._settle(columns=column_names(self.columns, f"{type(self).__name__} columns"))
        name = self.name
        if name is not None and not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"A block's name must be letters, digits and _, not {name!r}.")
        if self._is_built_in() or self._fixed:
            self._settle(fixed=_checked_fixed(self.fixed, type(self).__name__))

    @property
    def _fixed(self) -> Mapping[str, Mapping[str, Any]]:
        """A family of the user's own may have a setting of the same name, which is left alone."""
        own: Any = self.fixed
        is_ours = isinstance(own, Mapping) and all(isinstance(v, Mapping) for v in own.values())
        return own if is_ours else {}

    def _all_free(self) -> Self:
        return self._changed(fixed=None) if self._fixed else self

    @classmethod
    def _is_built_in(cls) -> bool:
        return cls.__module__.startswith("bayesmix.")

    def _changed(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, but it keeps what a subclass stores outside its fields."""
        new = copy.copy(self)
        new._settle(**changes)
        new.__post_init__()
        return new

    def _require_prior(self, *kinds: type, owner: str | None = None) -> None:
        if self.prior is not None and not isinstance(self.prior, kinds):
            raise ModelError(
                f"The prior of {owner or type(self).__name__} must be "
                f"{' or '.join(kind.__name__ for kind in kinds)}, not {self.prior!r}."
            )


def _checked_fixed(given: object, family: str) -> ByColumn | None:
    """Only its form. The names and the shapes of the parameters depend on the table."""

    def frozen(value: Any, name: str) -> Any:
        if isinstance(value, list | tuple) and value and all(np.ndim(own) for own in value):
            return tuple(numbers(own, name, positive=False) for own in value)  # it may be ragged
        return numbers(value, name, dimensions=2, positive=False)

    if given is None:
        return None
    each = given.values() if isinstance(given, Mapping) else [None]
    if not all(isinstance(own, Mapping) and own for own in each):
        raise ModelError(
            f"{family} fixed must name each component and the parameters that it holds, such as "
            f"{{'null': {{'mean': 0, 'variance': 1}}}}, not {brief(given)}."
        )
    return by_column(given, "fixed", "", lambda own, name: by_column(own, name, "", frozen))


def families() -> dict[str, type[Block]]:
    """By name. A built-in one is found by being a module of `_families`, so no list is kept."""
    package = importlib.import_module("bayesmix._families")
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(f"{module.name}.family" if module.ispkg else module.name)
    return FAMILIES


def column_names(columns: object, argument: str) -> tuple[Name, ...]:
    listed = [columns] if isinstance(columns, str | Integral) else columns
    if not isinstance(listed, Iterable) or isinstance(listed, Declaration | set | dict):
        raise ModelError(
            f"{argument} must be a list of column names, not {columns!r}. "
            "Give the other arguments by keyword."
        )
    names = tuple(int(name) if isinstance(name, Integral) else str(name) for name in listed)
    if not names:
        raise ModelError(f"{argument} is empty. Name a column, or leave the argument out.")
    return names
