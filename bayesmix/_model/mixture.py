"""`Mixture`: the one declaration that every algorithm runs from."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from bayesmix._contract.block import Block
from bayesmix._errors import ModelError, listing
from bayesmix._files.write import replacing
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._model import document
from bayesmix._priors.arguments import (
    ByColumn,
    Declaration,
    Numbers,
    as_vector,
    brief,
    by_column,
    exact_values,
)
from bayesmix._priors.distributions import Dirichlet, StickBreaking, UnknownK, probabilities

_FLAT = Dirichlet(1.0)


@dataclass(frozen=True, init=False, repr=False)
class Mixture(Declaration):
    """p(x) = sum_j weights_j prod_b p_b(x_b | component j), over blocks b of columns.

    `k` is a number or `UnknownK`. `weights` is a `Dirichlet` or `StickBreaking` prior, or k fixed
    numbers. `missing` gives, by column, numbers that stand for a missing cell, such as
    `{"age": [999]}`. They are taken so in every table that the model or its results are given.

    A model is immutable, and holds no data and no results. `dataclasses.replace` makes a changed
    copy.

    >>> import bayesmix as bm
    >>> bm.Mixture(bm.Gaussian(), bm.Categorical(["sex"]), k=3).k
    3
    """

    blocks: tuple[Block, ...]
    k: int | UnknownK
    weights: Dirichlet | StickBreaking | Numbers
    missing: ByColumn | None

    def __init__(
        self,
        *blocks: Block,
        k: int | UnknownK,
        weights: Dirichlet | StickBreaking | Numbers = _FLAT,
        missing: Mapping[Any, Numbers] | None = None,
        **fields: Any,
    ) -> None:
        if not blocks:  # `dataclasses.replace` passes them by name
            blocks = tuple(fields.pop("blocks", ()))
        if fields:
            raise TypeError(f"Mixture() got an unexpected keyword argument {listing(fields)}")
        _check_blocks(blocks)
        if not isinstance(k, UnknownK):
            k = whole_number(k, "k", 1, MAX_COMPONENTS)
        self._settle(blocks=blocks, k=k, weights=_checked_weights(weights, k))
        self._settle(missing=by_column(missing, "missing", "{'age': [999]}", exact_values))

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Mixture":
        """Read a model file. docs/models.md gives the format; nothing in it is run as code."""
        return from_document(document.read(Path(path)), str(path), cls)

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write a file that `from_toml` reads back as an equal model."""
        document.require_complete(self.blocks)
        with replacing(Path(path)) as temporary:
            temporary.write_text(tomli_w.dumps(as_document(self)), encoding="utf-8")

    def __repr__(self) -> str:
        parts = [*map(repr, self.blocks), f"k={self.k!r}", f"weights={brief(self.weights)}"]
        parts += [f"missing={brief(self.missing)}"] if self.missing else []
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
    codes = {"missing": model.missing} if model.missing else {}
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


def _checked_weights(weights: Any, k: int | UnknownK) -> Any:
    if isinstance(k, UnknownK):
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
            f"weights must be a Dirichlet, a StickBreaking or {k} numbers, not {weights!r}."
        )
    elif not isinstance(weights, StickBreaking):
        weights = probabilities(weights, k, "weights")
        if min(weights) == 0:
            raise ModelError("Fixed weights must be greater than 0. Lower k to drop a component.")
    return weights
