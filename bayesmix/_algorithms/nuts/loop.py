"""NumPyro's NUTS kernel, a few steps at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer.hmc import hmc

from bayesmix._engine.compiler import compiled
from bayesmix._engine.traced import Traced

STEPS_PER_CALL = 25  # set by hand, so that Ctrl-C is heard and the bar moves


class Frame(NamedTuple):
    """Unconstrained sites are origin + scale * position, so that NUTS never sees the units."""

    origin: Any
    scale: Any

    def at(self, position: Any) -> Any:
        return self.origin + self.scale * position


class Target(NamedTuple):
    """Functions of the unconstrained sites, flattened."""

    energy: Traced
    params: Traced


def _kernel(target: Target, frame: Frame, key: Any, warmup: int) -> tuple[Any, Any]:
    """The first state, and the step, which NumPyro sets up in making that state."""
    first_state, step = hmc(lambda position: target.energy(frame.at(position)), algo="NUTS")
    return first_state(jnp.zeros_like(frame.origin), warmup, rng_key=key), step


@compiled("warmup")
def begin(target: Target, frame: Frame, key: Any, *, warmup: int) -> Any:
    return _kernel(target, frame, key, warmup)[0]


@compiled("warmup")
def advance(target: Target, frame: Frame, state: Any, *, warmup: int) -> tuple[Any, Any]:
    """The new state, and each step's parameters and whether it diverged."""
    _, step = _kernel(target, frame, state.rng_key, warmup)

    def recorded(state: Any, _: None) -> Any:
        state = step(state)
        return state, (target.params(frame.at(state.z)), state.diverging)

    return jax.lax.scan(recorded, state, length=STEPS_PER_CALL)
