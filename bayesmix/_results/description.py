"""A result's description: from its own rows, from given ones, or from the model alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayesmix._analysis import predictive
from bayesmix._analysis.description import (
    Description,
    Membership,
    Variable,
    described,
    totals_of,
    with_totals,
)
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import Name
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.source import Source
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import designs, distributions
from bayesmix._results.fitted import Fitted

R = TypeVar("R", bound=Fitted)
T = TypeVar("T")

# Set by hand: more simulated rows take longer, and leave less Monte Carlo error.
_SIMULATED_CELLS, _FEWEST_SIMULATED = 2_000_000, 10_000


def description_of(
    result: Fitted, members: Membership | None = None, further: Sequence[Variable] = ()
) -> Description:
    """Of the result's own rows by default, and then with the columns that `cluster` left out."""
    if members is None and result._data is None:
        return (result._description or _of_the_model(result))._replace(things=result._things)
    members = members or membership(result, result._rows)
    description = described(members, [*modelled_variables(result.model, members.rows), *further])
    kept = result._choices.further if result._choices and members.rows is result._data else ()
    return description._replace(traits=[*description.traits, *kept])


def membership(
    result: Fitted, rows: Encoded, with_errors: bool = False, were_fitted: bool = True
) -> Membership:
    z = result._memberships if rows is result._data else result._memberships_of(rows)
    return Membership(rows, z, result._doubt(rows, were_fitted) if with_errors else None)


def with_description(result: R, source: Source, from_every_row: bool = True) -> R:
    """A result that won't hold its rows is described while they are at hand, in one more pass."""
    if result._data is not None:
        return result
    ensemble = result._clusters.for_glance(source.n_rows)
    description = source.on_sample(partial(_applied, described, ensemble))
    if source.subsampled and from_every_row:
        totals = source.summed(partial(_applied, totals_of, ensemble))
        description = with_totals(description, totals)
    scale = source.total_weight / description.sizes[-1]
    return replace(result, _description=description._replace(sizes=scale * description.sizes))


def _applied(summarise: Callable[..., T], ensemble: Ensemble, rows: Encoded) -> T:
    members = Membership(rows, ensemble.mean_memberships(rows))
    return summarise(members, modelled_variables(ensemble.model, rows))


def modelled_variables(model: Mixture, rows: Encoded, to_average: bool = True) -> list[Variable]:
    """The blocks' columns, and then the covariates, which the rows' probabilities allow for."""
    pairs = zip(distributions(model), rows.blocks, strict=True)
    parts: list[Any] = [
        (own.columns, own.levels, own.to_average(cells) if to_average else cells)
        for own, cells in pairs
    ]
    parts += [
        (own.columns, own.column_levels, x)
        for own, x in zip(designs(model), rows.covariates, strict=False)
        if own.columns
    ]
    variables: dict[Name, Variable] = {}
    for names, levels, cells in parts:
        for name, own, column in zip(names, levels, cells.T, strict=True):
            variables.setdefault(name, Variable(name, column, own, True))
    return list(variables.values())


def _of_the_model(result: Fitted) -> Description:
    """For a result from Dask that an earlier release saved. Simulated rows stand in for its own,
    but they don't give the means, which one row of a heavy tail could carry off."""
    ensemble, rng = result._clusters, np.random.default_rng(0)
    width = sum(len(block.columns) for block in result.model.blocks)
    count = max(_SIMULATED_CELLS // max(width, 10), _FEWEST_SIMULATED)
    rows, components = predictive.simulate(ensemble, rng.integers(len(ensemble), size=count), rng)
    members = Membership(rows, np.eye(ensemble.k)[components])
    description, weights = (
        described(members, modelled_variables(result.model, rows)),
        ensemble.weights.mean(0),
    )
    means = predictive.component_means(ensemble)
    traits = [
        trait._replace(values=[*means[trait.column], float(weights @ means[trait.column])])
        if trait.column in means
        else trait
        for trait in description.traits
    ]
    sizes = np.append(weights, 1) * result._record.total_weight
    return description._replace(sizes=sizes, traits=traits)
