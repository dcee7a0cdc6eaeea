"""What a sampler records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesmix._model.params import Params


class Trace(NamedTuple):
    """Draws, each with the log-likelihood and the component sizes that go with it."""

    params: Params
    log_likelihood: Any
    counts: Any

    def each(self, change: Any) -> "Trace":
        changed: Trace = jax.tree.map(change, self)
        return changed


def joined(traces: Sequence[Trace], join: Any = np.concatenate) -> Trace:
    whole: Trace = jax.tree.map(lambda *parts: join(parts), *traces)
    return whole
