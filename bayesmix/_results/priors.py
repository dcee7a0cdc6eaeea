"""A posterior beside its prior: the prior's density at its draws, and how much it rests on that."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import arviz_groups, prior
from bayesmix._analysis.pairs import without_noise
from bayesmix._analysis.relabel import representative_rows
from bayesmix._analysis.sensitivity import Scaling, diagnosis
from bayesmix._analysis.summary import quantities
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._model.bind import rebind
from bayesmix._model.binding import Binding
from bayesmix._model.labelled import Labelled
from bayesmix._model.structure import block_names, k_varies
from bayesmix._model.variables import labelled
from bayesmix._results.evidence import as_drawn
from bayesmix._results.fitted import Fitted
from bayesmix._types import Floats

COASSIGNMENT, CLUSTERS = "coassignment", "number of clusters"
# These were set by hand. More rows are likelier to hold the pair that moves most, and also one that
# seems to by chance.
_SPREAD_ROWS, _DOUBTFUL_ROWS = 60, 20
_PRIOR_DRAWS = 1024


def _binding_of(post: Fitted) -> Binding:
    return rebind(post.model, post._classes, post._table.counted())


def groups(
    post: Fitted, stats: Labelled, column_dim: str, predictive: bool | None, seed: int
) -> dict[str, xr.Dataset]:
    """For ArviZ: draws from the prior, tables from those, and the prior's density at `post`'s."""
    binding = _binding_of(post)
    drawn = prior.drawn(binding, post._rows, 1000, seed)
    tables = arviz_groups.of_prior(Ensemble(post.model, drawn.params), post._rows, predictive, seed)
    parts, shape = _log_priors(post, binding, stats, np.ones(2))[0], stats["size"].shape[:2]
    axes = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    names = ["weights", *(f"{name}_prior" for name in block_names(post.model))]
    logs = {
        name: (tuple(axes), own.reshape(shape)) for name, own in zip(names, parts.T, strict=True)
    }
    return tables | {
        "prior": arviz_groups.of_draws(
            post.model, *drawn.as_one_chain(post.model, post._names), column_dim
        ),
        "log_prior": xr.Dataset(logs, axes),
    }


def _log_priors(
    post: Fitted, binding: Binding, stats: Labelled, powers: Floats
) -> tuple[Floats, Floats]:
    """(draws, parts), and (draws, powers) of the log constant that renormalises each scaled prior.

    Where k varies, only the clusters that have rows count. The constant then depends on how many
    they are, and without it a change of units would change the answer.
    """
    draws = as_drawn(post, stats)
    model, counted = binding.numeric, np.ones(draws.log_weights.shape, bool)
    if not k_varies(post.model):
        return prior.log_densities(model, draws, counted, powers)
    counted = stats["size"].reshape(counted.shape) > 0
    if "stick" in stats:
        np.put_along_axis(counted, stats["stick"].reshape(counted.shape), counted.copy(), axis=1)
    counted[:, 0] = True  # which holds anything that is tied
    parts, constants = prior.log_densities(model, draws, counted, powers)
    return parts, constants + np.outer(counted.sum(axis=1), _of_one_cluster(binding, powers))


def _of_one_cluster(binding: Binding, powers: Floats) -> Floats:
    """log E[p^(a - 1)] under a component's own prior p, from its first two cumulants."""
    model, k = binding.numeric, binding.padded_k
    draws = prior.parameters(model, binding.initial, _PRIOR_DRAWS, np.random.default_rng(0))
    every, first = (
        prior.log_densities(model, draws, np.tile(np.arange(k) < count, (len(draws), 1)), powers)[0]
        for count in (k, 1)
    )
    logs = (every - first)[:, 1:].sum(axis=1)
    return np.asarray(
        ((powers - 1) * logs.mean() + (powers - 1) ** 2 * logs.var() / 2) / max(k - 1, 1)
    )


def sensitivities(
    post: Fitted, stats: Labelled, rows: Encoded | None, power: float
) -> pd.DataFrame:
    powers, occupied = np.array([1 / power, power]), (stats["size"] > 0).sum(axis=2).ravel()
    parts, constants = _log_priors(post, _binding_of(post), stats, powers)
    scalings = {
        "prior": Scaling(np.outer(powers - 1, parts.sum(axis=1)) - constants.T, power),
        "likelihood": Scaling(np.outer(powers - 1, stats["total_log_likelihood"]), power),
    }
    ensemble, clusters = post._ensemble, post._clusters
    z = without_noise(ensemble, ensemble.memberships(_probe(post) if rows is None else rows))
    counts = (occupied[:, None] == np.unique(occupied)).astype(float)
    typical = np.flatnonzero((occupied == clusters.k) | (not k_varies(post.model)))
    names, values = quantities(labelled(post.model, post._names, clusters.params, ("sample",)), 1)
    varies = np.ptp(values, axis=0) > 0

    def column(own: Scaling) -> list[float]:
        of_parameters = own.among(typical).of_parameters(values[:, varies])
        return [own.of_pairs(z), own.of_probabilities(counts), *of_parameters]

    index = pd.Index([COASSIGNMENT, CLUSTERS, *np.array(names)[varies]], name="quantity")
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame({name: column(own) for name, own in scalings.items()}, index)
    table["diagnosis"] = [*map(diagnosis, table["prior"], table["likelihood"])]
    table.attrs["unreliable"] = [name for name, own in scalings.items() if not own.is_reliable]
    return table


def _probe(post: Fitted) -> Encoded:
    """Rows from every cluster, and the most doubtful, with no two of one unit."""
    firsts, z = np.flatnonzero(post._rows.unit_frequencies), post._memberships
    spread = representative_rows(z[firsts].argmax(axis=1), _SPREAD_ROWS)
    doubtful = np.argsort(z[firsts].max(axis=1), kind="stable")[:_DOUBTFUL_ROWS]
    return replace(post._rows.take(firsts[np.union1d(spread, doubtful)]), weights=None)
