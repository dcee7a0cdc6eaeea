"""Starts that the user gives: a component for each row, or an earlier result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._engine.rows import Rows
from bayesmix._engine.source import Source
from bayesmix._errors import ModelError
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params, State, padded
from bayesmix._model.structure import designs, distributions, max_components, membership_of
from bayesmix._model.weights.membership import MEMBERSHIP
from bayesmix._results.result import Result
from bayesmix._types import Integers


class Start(NamedTuple):
    """The parameters and rows of a first pass.

    An assignment is a start too: any parameters will do, over rows that are pinned to components.
    """

    params: Params
    rows: Rows
    steps: int = 0  # further updates on those rows, where one is not enough to fit them


def steps_to_fit(binding: Binding) -> int:
    """Each of Newton's may change a positive parameter sevenfold, so ten reach any likely value.
    A sampler refuses about half of its steps on the way."""
    return 0 if binding.numeric.is_conjugate else 20


def given_start(init: Any, source: Source, rows: Callable[[Integers | None], Rows]) -> Start:
    """From an earlier run, parameters or an assignment. `rows` pins the rows if it is given one."""
    binding = source.binding
    if isinstance(init, Result):
        return Start(adopt(init, init._point(), binding), rows(None))
    if isinstance(init, Params):
        return Start(init, rows(None))
    assignment = as_assignment(init, source.n_rows, max_components(binding.model))
    return Start(binding.initial, rows(assignment), steps_to_fit(binding))


def unscored(binding: Binding, params: Params) -> State:
    """A state whose statistics a first pass has yet to fill in."""
    return State(params, binding.numeric.no_statistics(binding.padded_k))


def as_assignment(init: Any, n_rows: int, k: int) -> Integers:
    """Check that `init` is one component number for each row."""
    given = init if isinstance(init, pd.Series) else getattr(init, "labels", init)  # of k-means
    given = np.asarray(given, object if isinstance(given, list | tuple) else None)
    numbers = pd.to_numeric(given, errors="coerce") if given.ndim == 1 else None
    if numbers is None or len(numbers) != n_rows:
        raise ModelError(
            "init must be a starting method's name, an earlier result, or one component number "
            f"for each of the {n_rows:,} rows, but it has shape {given.shape}."
        )
    valid = np.isin(numbers, np.arange(k))
    if not valid.all():
        raise ModelError(
            f"init must hold component numbers from 0 to {k - 1}, but its entry {valid.argmin()} "
            f"is {given.tolist()[valid.argmin()]!r}."
        )
    return np.asarray(numbers, np.int32)


def with_plain_weights(params: Params, binding: Binding) -> Params:
    """For this model, with the same weights in every row whatever its covariates."""
    own = membership_of(binding.model, binding.padded_k)
    mixing = {name: value for name, value in params.mixing.items() if name != MEMBERSHIP}
    return replace(params, mixing=mixing | (own.like(params.log_weights) if own else {}))


def adopt(earlier: Result, params: Params, binding: Binding) -> Params:
    """An earlier result's parameters as a start, where they mean the same in this model."""

    def outline(model: Any) -> list[Any]:
        return [
            (
                type(b.block).__name__,
                b.columns,
                b.levels,
                b.design,
                list(b.block._fixed),
                [name for name, own in b.parameters().items() if not own.is_shared],
                [own.tobytes() for own in (*b.scales, *b.piles)],
            )
            for b in distributions(model)
        ]

    model, blank = binding.model, binding.initial
    old, new = (
        (outline(own), max_components(own), bool(own.noise)) for own in (earlier.model, model)
    )
    if old != new:
        raise ModelError(
            "init is a result for other columns, levels, families, scales, piles, covariates, "
            "fixed components or k. To start from its clusters all the same, pass component "
            "numbers, as init=result.predict(data)."
        )
    if earlier._classes not in ((), binding.classes) and binding.classes:
        raise ModelError("init is a result for other classes. Pass the labels that it was given.")
    params = padded(params, binding.padded_k)
    if designs(earlier.model)[0] != designs(model)[0]:
        params = with_plain_weights(params, binding)
    parts = zip(blank.parts, params.parts, strict=True)
    mixing, *blocks = (
        {name: np.asarray(given.get(name, value), value.dtype) for name, value in usual.items()}
        for usual, given in parts
    )
    if isinstance(model.weights, tuple):
        mixing = blank.mixing
    params = binding.with_held(blank.with_parts([mixing, *blocks]))
    if earlier.model.blocks == model.blocks:
        return params
    pairs = zip(distributions(model), params.blocks, strict=True)
    allowed = (block.nearest_allowed(own) for block, own in pairs)
    return binding.with_held(params.with_parts([mixing, *allowed]))
