"""`Mixture`: the one declaration that every algorithm runs from."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayesmix._contract.block import Block
from bayesmix._contract.design import Regressable, one_column
from bayesmix._contract.given import NOISE
from bayesmix._data.table import Name
from bayesmix._errors import ModelError, listing
from bayesmix._files.write import replacing
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._model import document
from bayesmix._model.logit import Logit
from bayesmix._priors.arguments import (
    ByColumn,
    Declaration,
    Numbers,
    as_vector,
    brief,
    by_column,
    exact_values,
    numbers,
)
from bayesmix._priors.distributions import Dirichlet, StickBreaking, UnknownK, probabilities

_FLAT = Dirichlet(1.0)


@dataclass(frozen=True, init=False, repr=False)
class Mixture(Declaration):
    """The declaration of a mixture model, which `em`, `gibbs`, `nuts` and `select` all take.

        p(x) = sum_j weights_j prod_b p_b(x_b | component j)

    A block b is one family over some columns, and blocks are independent within a cluster. A model
    is immutable, and holds no data and no results. `dataclasses.replace` makes a changed copy.

    Args:
        *blocks: One or more blocks, such as `Gaussian()`. One of them may leave out its columns,
            and then takes all the others, except ids and dates.
        k: The number of components, or `UnknownK` to estimate it.
        weights: A `Dirichlet` or `StickBreaking` prior, a `Logit` on covariates, or k numbers.
        missing: A dict from a column to numbers that stand for a missing cell, such as
            `{"age": [999]}`. It applies to every table that the model or its results are given.
        unit: A column, such as a subject's id. Rows with the same value there share a cluster, and
            a row with no value is a unit by itself.
        noise: True adds a component, "noise", for rows that belong to no cluster. It is uniform
            over the table's range, comes last, and is not counted in `k`. A number gives the volume
            of the measurements, and a dict such as `{"age": (0, 100)}` gives some of the ranges.

    >>> bm.Mixture(bm.Gaussian(), bm.Categorical(["sex"]), k=3).k
    3
    """

    blocks: tuple[Block, ...]
    k: int | UnknownK
    weights: Dirichlet | StickBreaking | Logit | Numbers
    missing: ByColumn | None
    unit: Name | None
    noise: bool | float | ByColumn

    def __init__(
        self,
        *blocks: Block,
        k: int | UnknownK,
        weights: Dirichlet | StickBreaking | Logit | Numbers = _FLAT,
        missing: Mapping[Any, Numbers] | None = None,
        unit: Name | None = None,
        noise: bool | float | Mapping[Any, Numbers] = False,
        **fields: Any,
    ) -> None:
        if not blocks:  # `dataclasses.replace` passes them by name
            blocks = tuple(fields.pop("blocks", ()))
        if fields:
            raise TypeError(f"Mixture() got an unexpected keyword argument {listing(fields)}")
        _check_blocks(blocks)
        if not isinstance(k, UnknownK):
            k = whole_number(k, "k", 1, MAX_COMPONENTS)
        self._settle(blocks=blocks, k=k, weights=weights, noise=_checked_noise(noise))
        _check_named_components(self)
        count = k if isinstance(k, UnknownK) else k + bool(self.noise)
        self._settle(weights=_checked_weights(weights, count))
        self._settle(missing=by_column(missing, "missing", "{'age': [999]}", exact_values))
        self._settle(unit=one_column(unit, "unit"))
        _check_dependence(self)

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Mixture":
        """Read a model file. It uses the same names as Python, and nothing in it is run as code.

        Args:
            path: The TOML file.

        Returns:
            The `Mixture` that it declares.

        >>> bm.Mixture(bm.Poisson(), k=2).to_toml("model.toml")
        >>> bm.Mixture.from_toml("model.toml")
        Mixture(Poisson(), k=2, weights=Dirichlet(concentration=1))
        """
        return from_document(document.read(Path(path)), str(path), cls)

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write a file that `from_toml` reads back as an equal model.

        Args:
            path: The TOML file. An earlier one is replaced only once the new one is whole.

        >>> bm.Mixture(bm.Poisson(), k=2).to_toml("model.toml")
        """
        document.require_complete(self.blocks)
        with replacing(Path(path)) as temporary:
            temporary.write_text(tomli_w.dumps(as_document(self)), encoding="utf-8")

    def __repr__(self) -> str:
        parts = [*map(repr, self.blocks), f"k={self.k!r}", f"weights={brief(self.weights)}"]
        parts += [f"missing={brief(self.missing)}"] if self.missing else []
        parts += [] if self.unit is None else [f"unit={self.unit!r}"]
        parts += [f"noise={brief(self.noise)}"] if self.noise else []
        if sum(map(len, parts)) < 80:
            return f"Mixture({', '.join(parts)})"
        return "Mixture(\n" + "".join(f"    {part},\n" for part in parts) + ")"


def from_document(table: dict[str, Any], source: str, kind: type[Mixture] = Mixture) -> Mixture:
    try:
        blocks, arguments = document.parse(table)
        return kind(*blocks, **arguments)
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None


def as_document(model: Mixture) -> dict[str, Any]:
    codes: dict[str, Any] = {"missing": model.missing} if model.missing else {}
    codes |= {} if model.unit is None else {"unit": model.unit}
    codes |= {"noise": model.noise} if model.noise else {}
    parts = {"k": model.k, "weights": model.weights, **codes, "blocks": model.blocks}
    return {"format": document.FORMAT_VERSION, **document.as_plain(parts)}


def require_mixture(model: object) -> Mixture:
    if not isinstance(model, Mixture):
        raise ModelError(
            f"The first argument must be a Mixture, not a {type(model).__name__}. "
            "For example: bm.Mixture(bm.Gaussian(), k=2)."
        )
    return model


def _check_blocks(blocks: tuple[Block, ...]) -> None:
    strangers = [block for block in blocks if not isinstance(block, Block)]
    if strangers or not blocks:
        raise ModelError(
            f"A Mixture takes one or more blocks, but got {listing(strangers) or 'none'}. "
            "For example: Mixture(Gaussian(), k=2)."
        )
    if sum(block.columns is None for block in blocks) > 1:
        raise ModelError("Only one block can take the remaining columns. Give the others columns=.")
    columns = Counter(name for block in blocks for name in block.columns or ())
    if repeated := [name for name, count in columns.items() if count > 1]:
        raise ModelError(
            f"Column {listing(repeated)} is named twice. Give each to one block, once."
        )
    names = Counter(block.name for block in blocks if block.name)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise ModelError(f"Two blocks are named {listing(repeated)}. Rename one.")


def _checked_noise(noise: object) -> bool | float | ByColumn:
    def low_and_high(given: object, name: str) -> Any:
        pair = numbers(given, name, positive=False)
        if np.shape(pair) != (2,) or pair[0] > pair[1]:
            raise ModelError(f"{name} must be a low and a high value, not {brief(given)}.")
        return pair

    if noise is None or isinstance(noise, bool | np.bool_):
        return bool(noise)
    if isinstance(noise, Mapping):
        return by_column(noise, "noise", "", low_and_high) or True
    return float(numbers(noise, "noise, unless it is True or a dict of ranges,", dimensions=0))


def fixed_names(model: Mixture) -> list[str]:
    """Of the components that some block fixes. They come first, in this order."""
    return list(dict.fromkeys(name for block in model.blocks for name in block._fixed))


def _check_named_components(model: Mixture) -> None:
    names = fixed_names(model)
    if not (names or model.noise):
        return
    if isinstance(model.k, UnknownK) or isinstance(model.weights, StickBreaking):
        raise ModelError(
            "Fixed components and noise are not built for UnknownK or StickBreaking. Give k as a "
            "number, and choose it with select."
        )
    if len(names) > model.k:
        raise ModelError(f"{listing(names)} are fixed, and each counts in k={model.k}. Raise k.")
    if model.noise and NOISE in names:
        raise ModelError("A fixed component is named 'noise', as the noise is. Rename it.")


def in_order_of_dependence(model: Mixture) -> list[int]:
    """The blocks' numbers, each after those whose columns it is conditional on."""
    owners = {name: n for n, block in enumerate(model.blocks) for name in block.columns or ()}
    needs = {
        n: [owners[name] for name in block._design.columns if name in owners]
        if isinstance(block, Regressable)
        else []
        for n, block in enumerate(model.blocks)
    }
    return list(TopologicalSorter(needs).static_order())


def _check_dependence(model: Mixture) -> None:
    responses = {name for block in model.blocks for name in block.columns or ()}
    if isinstance(model.weights, Logit) and (
        both := [n for n in model.weights.given if n in responses]
    ):
        raise ModelError(
            f"Column {listing(both)} is both a covariate on membership and a block's column, so it "
            "would explain the clusters that explain it. Give it one of the two roles."
        )
    try:
        in_order_of_dependence(model)
    except CycleError as error:
        blocks: list[Any] = [model.blocks[number] for number in set(error.args[1])]
        inside = {name for block in blocks for name in block.columns}
        names = dict.fromkeys(n for block in blocks for n in block._design.columns if n in inside)
        raise ModelError(
            f"The covariates go round in a circle: column {listing(names)} would explain "
            "itself. A column may be a covariate only of other blocks, and only one way."
        ) from None


def _checked_weights(weights: Any, k: int | UnknownK) -> Any:
    if isinstance(weights, Logit):
        if isinstance(k, UnknownK):
            raise ModelError(
                "Logit weights need k as a number. Choose k with select, or estimate it without "
                "the covariates first."
            )
    elif isinstance(k, UnknownK):
        if not (isinstance(weights, Dirichlet) and isinstance(weights.concentration, float)):
            raise ModelError(
                "With UnknownK, weights must be a Dirichlet with one concentration. "
                "For StickBreaking or fixed weights, give k as a number."
            )
    elif isinstance(weights, Dirichlet):
        if isinstance(weights.concentration, tuple) and tuple in map(type, weights.concentration):
            raise ModelError("The weights' Dirichlet concentration must be a number or a vector.")
        as_vector(weights.concentration, k, "The weights' Dirichlet concentration", "components")
    elif isinstance(weights, Declaration | str) and not isinstance(weights, StickBreaking):
        raise ModelError(
            f"weights must be a Dirichlet, a StickBreaking, a Logit or {k} numbers, not "
            f"{weights!r}."
        )
    elif not isinstance(weights, StickBreaking):
        weights = probabilities(weights, k, "weights")
        if min(weights) == 0:
            raise ModelError("Fixed weights must be greater than 0. Lower k to drop a component.")
    return weights
