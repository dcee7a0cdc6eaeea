"""What a sampler records."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from bayesmix._model.params import Params

T = TypeVar("T")


class Trace(NamedTuple):
    """Draws, each with the log-likelihood and the component sizes that go with it."""

    params: Params
    log_likelihood: Any
    counts: Any

    def each(self, change: Any) -> "Trace":
        changed: Trace = jax.tree.map(change, self)
        return changed


def joined(runs: Sequence[T], join: Any = np.concatenate) -> T:
    """Traces, or their parameters alone, end to end."""
    whole: T = jax.tree.map(lambda *parts: join(parts), *runs)
    return whole
