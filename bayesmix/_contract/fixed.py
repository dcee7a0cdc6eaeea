"""`fixed=`: from the numbers that a user gives for a component, to its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmix._contract.distribution import Distribution
from bayesmix._contract.parameters import Coefficients
from bayesmix._errors import ModelError, listing, suggestion
from bayesmix._priors.arguments import brief
from bayesmix._types import Arrays


def held_values(block: Distribution[Any]) -> dict[str, Arrays]:
    """By the name of each fixed component, the (1, ...) values of the parameters that it holds."""
    return {name: _held(block, name, given) for name, given in block.block._fixed.items()}


def _held(block: Distribution[Any], component: str, given: Mapping[str, Any]) -> Arrays:
    plain, family, held = block.plain, type(block.block).__name__, {}
    parameters = {name: own for name, own in plain.parameters().items() if own.support is not None}
    labels = {own.label: name for name, own in parameters.items() if not own.is_shared}
    labels |= {alias: name for alias, name in plain.aliases.items() if name in parameters}
    for label, value in given.items():
        if label not in labels:
            raise ModelError(
                f"{family} has no parameter {label!r} to fix in component {component!r}. "
                f"{suggestion(label, labels)}"
            )
        where, support = (
            f"The fixed {label} of component {component!r}",
            parameters[labels[label]].support,
        )
        own = plain.as_parameter(labels[label], value, where)
        assert support is not None
        if not plain.admits(labels[label], own):
            raise ModelError(f"{where} must be {support.in_words}, not {brief(value)}.")
        held[labels[label]] = own[None]
    held = block.with_implied(held)
    for name, (label, _, support, tied, _) in block.parameters().items():
        is_common = "component" in tied or (isinstance(support, Coefficients) and support.n_shared)
        if support is not None and name not in held and is_common:
            raise ModelError(
                f"Component {component!r} fixes {listing(given)}, and would share its {label} with "
                "the free ones, which is not built. Fix that too, or don't tie or share it."
            )
    return {name: np.asarray(value, float) for name, value in held.items()}
