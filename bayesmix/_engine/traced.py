"""A function with the numbers that it closes over lifted out, to be arguments of a program."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend import core

from bayesmix._numerics.pytrees import pytree, static
from bayesmix._numerics.settings import precise


@dataclass(frozen=True)
class _Code:
    text: str  # in full, so that equal code is the same function
    outcome: Any  # its structure
    jaxpr: Any = field(compare=False)

    def __call__(self, numbers: list[Any], leaves: list[Any]) -> Any:
        run = core.jaxpr_as_fun(core.ClosedJaxpr(self.jaxpr, numbers))
        return self.outcome.unflatten(run(*leaves))


@pytree
class Traced:
    """Two that differ only in their data or priors share a compiled program."""

    numbers: list[Any]
    code: _Code = static()

    @staticmethod
    def of(function: Callable[..., Any], *examples: Any) -> "Traced":
        with precise():
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
            jaxpr, numbers = _without_literals(closed.jaxpr, closed.consts)
            code = _Code("", jax.tree.structure(shapes), jaxpr)
            lowered = jax.jit(code.__call__, keep_unused=True).lower(
                numbers, jax.tree.leaves(examples)
            )
        return Traced(numbers, _Code(lowered.as_text(), code.outcome, jaxpr))

    def __call__(self, *arguments: Any) -> Any:
        return self.code(self.numbers, jax.tree.leaves(arguments))


def _without_literals(jaxpr: Any, constants: Any) -> tuple[Any, list[Any]]:
    """JAX lifts arrays out by itself, but writes single numbers into the code."""
    names, numbers = list(jaxpr.constvars), [np.asarray(own) for own in constants]

    def lifted(operand: Any) -> Any:
        if not (hasattr(operand, "val") and operand.aval.dtype.kind == "f"):
            return operand
        names.append(core.Var(operand.aval))
        numbers.append(np.asarray(operand.val, operand.aval.dtype))
        return names[-1]

    try:
        equations = [own.replace(invars=[*map(lifted, own.invars)]) for own in jaxpr.eqns]
        return jaxpr.replace(constvars=names, eqns=equations), numbers
    except (AttributeError, TypeError):  # under another JAX, a new prior is a new program
        return jaxpr, numbers[: len(constants)]
