"""EM on tables that were simulated from a fit. They share its priors and its compiled programs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmix._algorithms.em.fit import Settings, optimum
from bayesmix._algorithms.init import adopt
from bayesmix._data.encoding import Encoded
from bayesmix._engine.local import LocalSource
from bayesmix._engine.source import sharing_programs
from bayesmix._model.bind import for_model, rebind
from bayesmix._model.binding import Binding
from bayesmix._model.columns import modelled, most_missing
from bayesmix._model.params import Params
from bayesmix._model.structure import distributions, max_components
from bayesmix._results.fit import Fit

# In the log-likelihood. A statistic is compared with others that vary by whole units.
TOL = 1e-3


def source_of(binding: Binding, table: Encoded) -> LocalSource:
    """For a table like the one that was bound, though other cells may be in piles."""
    gaps = tuple(
        map(max, binding.most_missing, map(most_missing, modelled(binding.model, table).blocks))
    )
    own = binding if gaps == binding.most_missing else replace(binding, most_missing=gaps)
    is_discrete = all(block.has_counts for block in distributions(binding.model))
    return LocalSource.of(own, _distinct(table) if is_discrete else table)


def _distinct(table: Encoded) -> Encoded:
    """Each pattern of answers once, with its frequency."""
    if table.unit_numbers is not None:
        return table
    cells = pd.DataFrame(np.column_stack([*table.blocks, *table.covariates, table.classes]))
    patterns = cells.groupby(list(cells), dropna=False, sort=False).ngroup().to_numpy()
    _, firsts, counts = np.unique(patterns, return_index=True, return_counts=True)
    return replace(table.take(firsts), weights=counts.astype(float))


def refitter(fit: Fit) -> Callable[[Encoded], Params]:
    """From a simulated table to the optimum nearest to the fit's own, with the same objective."""
    rows, method, k = fit._rows.counted(), fit._record.method, max_components(fit.model)
    binding = for_model(rebind(fit.model, fit._classes, rows), fit.model, rows)
    whole = LocalSource.of(binding.centred_for(fit._point(), fit._ensemble.weights[0]), rows)
    binding = sharing_programs(whole).binding
    settings = Settings(method.split()[-1].lower(), method.startswith("hard"), tol=TOL)
    start = adopt(fit, fit._point(), binding)

    def refit(table: Encoded) -> Params:
        params = optimum(source_of(binding, table), settings, start).trajectory.params
        return params.per_component(lambda value: value[:k])

    return refit
