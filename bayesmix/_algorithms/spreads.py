"""Findings about components: collapsed, on an outlier, or widened by the prior."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesmix._data.table import Name
from bayesmix._engine.compiler import compiled
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.binding import Binding
from bayesmix._model.checks import MOST_ALONE
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State
from bayesmix._model.structure import k_varies, max_components
from bayesmix._types import Flags, Floats

_SIZEABLE = 20  # rows, at which a variance is known to about a third of itself
# The prior supplies a third of a variance.
_INFLATED = 1.5


def collapse(binding: Binding, params: Params, flags: Flags, **facts: Any) -> Finding:
    """For the (k, all columns) that are collapsed."""
    values = binding.piles(params, flags)
    return found(Kind.COLLAPSE, binding.columns_marked(flags), values=values, **facts)


def spent_on_outliers(binding: Binding, sizes: Floats) -> list[Finding]:
    """Where the data had an outlier, the components that have only as many rows as those may be."""
    columns = [name for f in binding.findings if f.kind is Kind.OUTLIER for name in f.columns]
    count = int(((sizes > 0.5) & (sizes < MOST_ALONE + 0.5)).sum())
    if not (columns and count) or k_varies(binding.model):
        return []
    k = max_components(binding.model)
    return [found(Kind.SPENT_ON_OUTLIERS, columns, count=count, k=k, left=k - count)]


def inflation(binding: Binding, states: Sequence[State], skipped: Iterable[Name]) -> list[Finding]:
    """Where the prior has made a sizeable component much wider than its rows, in most `states`."""
    ratios = np.array([_worst_ratios(binding, state) for state in states])
    ratios = np.quantile(ratios, 0.5, axis=0, method="lower")
    left_out = set(skipped)
    ratios = np.where([name in left_out for name in binding.columns], 0.0, ratios)
    if not ratios.any():
        return []
    is_default = all(block.prior is None for block in binding.declared.blocks)
    columns = binding.columns_marked(ratios[None] > 0)
    return [found(Kind.PRIOR_WIDENS, columns, times=np.sqrt(ratios.max()), is_default=is_default)]


def _worst_ratios(binding: Binding, state: State) -> Floats:
    """(all columns,): of a component's variance to its rows' own, or 0 if none is notable."""
    model, worst = binding.numeric, []
    summaries, params = _summaries(model, state), model.own(state.params)
    size = len(state.params) * len(binding.columns)
    for number, check in enumerate(binding.soundness, 1):
        first = model.owners.index(number)
        scope, width = model.scopes[first], len(binding.model.blocks[number - 1].columns)
        with np.errstate(divide="ignore", invalid="ignore"):
            is_free = scope is None or scope.is_free
            own = check.widening(params[first], summaries[first]) if is_free else (0.0, 0.0)
            ratios, sizes, _ = np.broadcast_arrays(*own, np.zeros((1, width)))
            # Among many variances of few rows some are small by chance, and a prior may differ.
            by_chance = sizes / special.chdtri(sizes - 1, 1 - 0.01 / size)
            notable = (sizes >= _SIZEABLE) & (ratios > np.maximum(by_chance, _INFLATED))
        worst.append(np.where(notable, ratios, 0.0).max(axis=0))
    return np.concatenate(worst)


@compiled()
def _summaries(model: NumericModel, state: State) -> list[Any]:
    return model.summaries(state)
