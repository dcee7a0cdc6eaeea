"""`Mixture`: the one declaration that every algorithm runs from."""

from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from bayesmix._errors import ModelError, listing
from bayesmix._families.block import Block
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._model import document
from bayesmix._model.weights import (
    DirichletWeights,
    FixedWeights,
    Mixing,
    StickWeights,
    TelescopingWeights,
)
from bayesmix._priors.arguments import Declaration, Numbers, as_vector, brief
from bayesmix._priors.distributions import Dirichlet, Gamma, StickBreaking, UnknownK, probabilities
from bayesmix._types import Floats, Integers

_FLAT = Dirichlet(1.0)


@dataclass(frozen=True, init=False, repr=False)
class Mixture(Declaration):
    """p(x) = sum_j weights_j prod_b p_b(x_b | component j), over blocks b of columns.

    `k` is a number or `UnknownK`. `weights` is a `Dirichlet` or `StickBreaking` prior, or k fixed
    numbers. A model is immutable, and holds no data and no results.

    >>> import bayesmix as bm
    >>> bm.Mixture(bm.Gaussian(), bm.Categorical(["sex"]), k=3).k
    3
    """

    blocks: tuple[Block, ...]
    k: int | UnknownK
    weights: Dirichlet | StickBreaking | Numbers

    def __init__(
        self,
        *blocks: Block,
        k: int | UnknownK,
        weights: Dirichlet | StickBreaking | Numbers = _FLAT,
    ) -> None:
        _check_blocks(blocks)
        if not isinstance(k, UnknownK):
            k = whole_number(k, "k", 1, MAX_COMPONENTS)
        self._settle(blocks=blocks, k=k, weights=_checked_weights(weights, k))

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Mixture":
        """Read a model file. docs/models.md gives the format; nothing in it is run as code."""
        return cls._from_document(document.read(Path(path)), str(path))

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write a file that `from_toml` reads back as an equal model."""
        document.write(self._document(), Path(path))

    @classmethod
    def _from_document(cls, table: dict[str, Any], source: str) -> "Mixture":
        try:
            blocks, arguments = document.parse(table)
            return cls(*blocks, **arguments)
        except ModelError as error:
            raise ModelError(f"{source}: {error}") from None

    def _document(self) -> dict[str, Any]:
        return document.describe(self.blocks, self.k, self.weights)

    def __repr__(self) -> str:
        parts = [*map(repr, self.blocks), f"k={self.k!r}", f"weights={brief(self.weights)}"]
        if sum(map(len, parts)) < 80:
            return f"Mixture({', '.join(parts)})"
        return "Mixture(\n" + "".join(f"    {part},\n" for part in parts) + ")"

    def _with(self, blocks: Any = None, k: int | None = None) -> "Mixture":
        return Mixture(*(blocks or self.blocks), k=k or self.k, weights=self.weights)

    @property
    def _slots(self) -> int:
        """The most components that the model can have."""
        return self.k.max if isinstance(self.k, UnknownK) else self.k

    @property
    def _k_varies(self) -> bool:
        return isinstance(self.k, UnknownK) or isinstance(self.weights, StickBreaking)

    @property
    def _favours_empty(self) -> bool:
        """Whether the prior on the weights is there to switch spare components off."""
        sparse = isinstance(self.weights, Dirichlet) and self._prior_sizes().min() < 1
        return self._k_varies or bool(sparse)

    @property
    def _block_names(self) -> list[str]:
        names = [block.name or type(block).__name__.lower() for block in self.blocks]
        return [
            f"{name}{names[: i + 1].count(name)}" if names.count(name) > 1 else name
            for i, name in enumerate(names)
        ]

    def _n_parameters(self, k: int) -> int:
        free_weights = 0 if isinstance(self.weights, tuple) else k - 1
        return free_weights + sum(block._n_parameters(k) for block in self.blocks)

    def _allowed_k(self) -> Integers:
        """The numbers of clusters that a start may have."""
        mass = _prior_of_k(self.k) if isinstance(self.k, UnknownK) else np.ones(self.k)
        return np.flatnonzero(mass) + 1

    def _prior_sizes(self) -> Floats:
        """A number for each slot. Components may swap labels only where these are equal."""
        if self._k_varies:
            return np.ones(self._slots)
        given = self.weights.concentration if isinstance(self.weights, Dirichlet) else self.weights
        return as_vector(given, self._slots, "weights")

    def _mixing(self, slots: int, n_classes: int) -> Mixing:
        """The weights' kernel, padded with inactive components up to `slots`."""
        pinned, active = np.int64(n_classes), np.arange(slots) < self._slots
        if isinstance(self.k, UnknownK):
            assert isinstance(self.weights, Dirichlet)
            concentration = np.float64(self.weights.concentration)
            return TelescopingWeights(concentration, _log(_prior_of_k(self.k)), pinned)
        if isinstance(self.weights, StickBreaking):
            a = self.weights.concentration
            shape, rate = np.array([a.shape, a.rate] if isinstance(a, Gamma) else [a, 1.0])
            return StickWeights(shape / rate, shape, rate, pinned, isinstance(a, Gamma))
        sizes, padding = self._prior_sizes(), (0, slots - self._slots)
        if not isinstance(self.weights, Dirichlet):
            return FixedWeights(_log(np.pad(sizes / sizes.sum(), padding)))
        normalizer = special.gammaln(sizes.sum()) - special.gammaln(sizes).sum()
        return DirichletWeights(np.pad(sizes, padding, constant_values=1), active, normalizer)


def _prior_of_k(k: UnknownK) -> Floats:
    """Probabilities for 1 to `k.max`."""
    if k.prior is None:
        mass = special.beta(5, np.arange(1, k.max + 1) + 2)
    else:
        mass = np.ones(k.max) if k.prior == "uniform" else np.array(k.prior)
    return np.asarray(mass / mass.sum())


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)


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
