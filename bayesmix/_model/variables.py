"""Parameters under the names and axes that users see, and back."""

from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bayesmix._contract.given import NOISE
from bayesmix._data.cells import Level
from bayesmix._errors import ModelError, listing, suggestion
from bayesmix._model.labelled import Labelled
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import (
    as_params,
    block_names,
    distributions,
    noise_position,
    parameters,
)
from bayesmix._model.weights.membership import MEMBERSHIP
from bayesmix._model.weights.mixing import LOG_WEIGHTS, NO_WEIGHT
from bayesmix._types import Arrays

_TERM = "membership_term"


def _qualified(
    model: Mixture, names: list[list[str]], taken: Iterable[str] = ()
) -> list[dict[str, str]]:
    """Each block's names, with the block's own in front of any that another block has too."""
    uses = Counter(name for own in names for name in own)
    uses.update(["weights", "k", "component", "chain", "draw", *parameters(model)[0], *taken])
    uses.update(name for block in distributions(model) for name in block.reserved)
    uses.update([_TERM] if isinstance(model.weights, Logit) else [])
    return [
        {name: f"{block}_{name}" if uses[name] > 1 else name for name in own}
        for block, own in zip(block_names(model), names, strict=True)
    ]


def variable_names(model: Mixture) -> list[dict[str, str]]:
    """For each block, its parameters' names in a result."""
    plain = [{n: own.label for n, own in b.parameters().items()} for b in distributions(model)]
    # A Dataset can't have a variable and an axis of one name.
    axes = [axis for block in distributions(model) for axis in block.coordinates()]
    qualified = _qualified(model, [list(own.values()) for own in plain], axes)
    return [
        {name: in_full[variable] for name, variable in own.items()}
        for own, in_full in zip(plain, qualified, strict=True)
    ]


def sources(model: Mixture) -> dict[str, tuple[int, str]]:
    """For each of a result's variables, its part of the `Params` and its key there."""
    mixing = {own.label: (0, key) for key, own in parameters(model)[0].items()}
    parts = enumerate(variable_names(model), 1)
    return mixing | {name: (part, key) for part, own in parts for key, name in own.items()}


def component_names(model: Mixture, classes: tuple[Level, ...], k: int) -> list[Any]:
    """The known classes, then the free components, then any noise. All are numbers, or all text.

    The `classes` may name every component, as they do after `rename`.
    """
    if len(classes) >= k:
        return _cluster_names(classes, len(classes))[:k]
    if (noise := noise_position(model)) is None or len(classes) > noise:
        return _cluster_names(classes, k)
    names = [str(name) for name in _cluster_names(classes, k - 1)]
    return [*names[:noise], NOISE, *names[noise:]]


def renamed(present: list[Any], names: object) -> list[Any]:
    if not isinstance(names, Mapping):
        raise ModelError(f"rename takes a dict such as {{0: 'loyal'}}, not {names!r}.")
    own, texts = list(present), [str(name) for name in present]
    for old, new in names.items():
        if str(old) not in texts:
            raise ModelError(f"There is no cluster {listing([old])}. {suggestion(old, present)}")
        if isinstance(new, bool) or not isinstance(new, str | Integral) or not str(new).strip():
            raise ModelError(f"A cluster's name must be text or a whole number, not {new!r}.")
        own[texts.index(str(old))] = str(new) if isinstance(new, str) else int(new)
    own = own if len(set(map(type, own))) == 1 else [str(name) for name in own]
    if repeated := [name for name, count in Counter(own).items() if count > 1]:
        raise ModelError(
            f"Two clusters would be named {listing(repeated)}. Give each its own name."
        )
    return own


def _cluster_names(classes: tuple[Level, ...], k: int) -> list[Any]:
    if all(type(name) is int for name in classes):
        first = max(map(int, classes), default=-1) + 1
        return [*classes, *range(first, first + k - len(classes))]
    if len(classes) == k and len({type(name) for name in classes}) == 1:
        return list(classes)
    names = [str(name) for name in classes]
    spare = (f"other {number}" for number in range(1, 2 * k + 1))
    return [*names, *(name for name in spare if name not in names)][:k]


def labelled(
    model: Mixture, classes: tuple[Level, ...], params: Params, leading: tuple[str, ...] = ()
) -> Labelled:
    weights = np.exp(params.log_weights)
    coordinates: dict[str, Any] = {
        n: np.arange(s) for n, s in zip(leading, weights.shape, strict=False)
    }
    coordinates["component"] = component_names(model, classes, weights.shape[-1])
    variables: dict[str, Any] = {"weights": ((*leading, "component"), weights)}
    if isinstance(model.weights, Logit):
        coordinates[_TERM] = model.weights._design.terms
        variables[MEMBERSHIP] = ((*leading, "component", _TERM), params.mixing[MEMBERSHIP])
    axis_names = _qualified(model, [list(block.coordinates()) for block in distributions(model)])
    for block, own, names, axis_name in zip(
        distributions(model), params.blocks, variable_names(model), axis_names, strict=True
    ):
        if "column_2" in axis_name:
            axis_name["column_2"] = f"{axis_name['column']}_2"
        coordinates |= {axis_name[axis]: labels for axis, labels in block.coordinates().items()}
        for name, parameter in block.parameters().items():
            axes = [axis_name.get(axis, axis) for axis in parameter.axes]
            values = own[name]
            if model.noise and not parameter.is_shared:  # which has none of the block's parameters
                values = np.array(values)
                np.moveaxis(values, len(leading), 0)[-1] = np.nan
            variables[names[name]] = ((*leading, *axes), values)
    variables |= {name: (leading, params.mixing[name]) for n, name in params.shared if n == 0}
    return Labelled(
        {name: np.asarray(values) for name, (_, values) in variables.items()},
        {name: axes for name, (axes, _) in variables.items()},
        {axis: np.asarray(labels) for axis, labels in coordinates.items()},
    )


def stats_like(draws: Labelled, arrays: Arrays) -> Labelled:
    """Each is (chain, draw) or (chain, draw, component)."""
    axes = draws.axes["weights"]
    own = {name: axes[: values.ndim] for name, values in arrays.items()}
    return Labelled(arrays, own, {axis: draws.labels[axis] for axis in axes})


def unlabelled(model: Mixture, variables: Labelled) -> Params:
    with np.errstate(divide="ignore"):
        mixing = {LOG_WEIGHTS: np.maximum(np.log(variables["weights"]), NO_WEIGHT)}
    mixing |= {name: variables[name] for name in parameters(model)[0] if name != LOG_WEIGHTS}
    blocks = tuple(
        {name: variables[variable] for name, variable in names.items()}
        for names in variable_names(model)
    )
    return as_params(model, [mixing, *blocks])
