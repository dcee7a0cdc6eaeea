"""The observed information of a point estimate, and how its uncertainty reaches each row.

The information is the negative Hessian of the objective, by automatic differentiation, in the
coordinates that each parameter's support gives. Its inverse is the estimate's covariance.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.parameters import HELD, Support
from bayesmix._contract.term import Batch
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.compiler import compiled
from bayesmix._engine.shards import ShardShape, pack, power_of_two
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.columns import for_scoring
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._model.structure import parameters
from bayesmix._model.tiles import UnitSizes, tiled
from bayesmix._model.weights.mixing import NO_WEIGHT
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Flags, Floats, Integers

MOST_PARAMETERS = 2000  # the Hessian takes a pass over the rows for each, and 32 MB
SMALL_STEP = 1e-4  # in standard errors, for differences that stand for slopes

_DIRECTIONS_AT_ONCE = 16
# The Hessian of a large table is a sample's. This many rows x parameters take about ten seconds.
_MOST_WORK, _FEWEST_ROWS_EACH = 4e7, 20
# With the diagonal scaled to 1, an eigenvalue under this is lost in EM's own tolerance. Set by
# hand: a higher value would call more weakly identified fits singular.
_FLAT = 1e-7
# A coordinate is held at its bound if Newton's step from there would be so many standard errors.
# The first holds only those that are firmly there, and the second all that EM's tolerance can tell.
# Both are set by hand: a shorter step avoids more singular matrices, and may hold a free parameter.
_LONGEST_STEPS = (1.0, 0.05)


@pytree
class Chart:
    """The parameters near an estimate, as a function of one vector of free coordinates."""

    origin: Params
    coordinates: Params  # shaped alike: the coordinate that moves each entry
    supports: tuple[Support | None, ...] = static()  # of each of their leaves

    @staticmethod
    def about(model: Mixture, params: Params) -> "Chart":
        # In the order of a pytree's leaves
        described = [own for part in parameters(model) for _, own in sorted(part.items())]
        values, structure = jax.tree.flatten(params)
        coordinates, size = [], 0
        for parameter, value in zip(described, values, strict=True):
            own = parameter.coordinates(value)
            coordinates.append(np.where(own == HELD, HELD, own + size))
            size += parameter.count(value.shape)
        supports = tuple(parameter.support for parameter in described)
        return Chart(params, jax.tree.unflatten(structure, coordinates), supports)

    @property
    def size(self) -> int:
        return max(int(own.max()) for own in jax.tree.leaves(self.coordinates)) + 1

    def at(self, step: Array) -> Params:
        values, structure = jax.tree.flatten(self.origin)
        padded = jnp.append(step, 0.0)  # which is where `HELD` points
        parts = zip(self.supports, values, jax.tree.leaves(self.coordinates), strict=True)
        moved = [value if own is None else own.moved(value, padded[i]) for own, value, i in parts]
        params: Params = jax.tree.unflatten(structure, moved)
        return params


class Covariance(NamedTuple):
    chart: Chart
    root: Floats  # (directions, coordinates), with rootᵀ root the covariance
    is_regular: bool  # false if the objective is flat, or rises, in some direction


class _Tile(NamedTuple):
    batches: tuple[Batch, ...]
    labels: Any
    weights: Any


def covariance_of(
    binding: Binding, params: Params, rows: Encoded, use_prior: bool, is_optimum: bool
) -> Covariance:
    """At an optimum, a coordinate in which the objective still rises is at a bound, and is held."""
    chart = Chart.about(binding.model, params)
    derivatives = partial(_derivatives, binding, chart, use_prior, rows.unit_frequencies.sum())
    sample = rows.thinned(max(_MOST_WORK / max(chart.size, 1), _FEWEST_ROWS_EACH * chart.size))
    gradient, hessian = derivatives(sample, np.eye(chart.size))
    if len(sample) < len(rows):
        gradient, _ = derivatives(rows, np.eye(1, chart.size))
    if not np.isfinite(hessian).all():
        return Covariance(chart, np.zeros((0, chart.size)), False)

    for longest in _LONGEST_STEPS if is_optimum else [np.inf]:
        root, is_regular = _inverse_root(
            -hessian, -np.diagonal(hessian) > (gradient / longest) ** 2
        )
        if is_regular:
            break
    return Covariance(chart, root, is_regular)


def _inverse_root(information: Floats, is_free: Flags) -> tuple[Floats, bool]:
    scale = np.diagonal(information)[is_free] ** -0.5
    values, vectors = np.linalg.eigh(information[np.ix_(is_free, is_free)] * np.outer(scale, scale))
    root = np.zeros((len(values), len(information)))
    root[:, is_free] = (vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))).T * scale
    return root, bool((values > _FLAT).all())


def slopes(model: Mixture, covariance: Covariance, rows: Encoded) -> tuple[Floats, Floats]:
    """Along each direction of the root, those of the rows' probabilities (directions, k, rows)
    and of their log densities (directions, rows)."""
    chart, root, _ = covariance
    k, numeric = len(chart.origin), for_scoring(model, rows)
    if not len(root):
        return np.zeros((0, k, len(rows))), np.zeros((0, len(rows)))
    tiles, places = _tiles(model, numeric, k, rows)
    by_tile = [_in_batches(partial(_row_slopes, numeric, chart, tile), root) for tile in tiles]
    z, scores = (np.concatenate(own, axis=-1)[..., places] for own in zip(*by_tile, strict=True))
    return z, scores


def nearby(covariance: Covariance, step: float) -> Params:
    """The parameters so many standard errors along each direction of the root."""
    return _moved(covariance.chart, step * covariance.root)


@compiled()
def _moved(chart: Chart, steps: Any) -> Params:
    return jax.vmap(chart.at)(steps)


def _derivatives(
    binding: Binding, chart: Chart, use_prior: bool, total: float, rows: Encoded, directions: Floats
) -> tuple[Floats, Floats]:
    """The objective's gradient, and its Hessian times each of the directions. The rows stand for a
    table of this `total` weight."""
    model, scale = binding.numeric, total / rows.unit_frequencies.sum()
    gradient, products = np.zeros(chart.size), np.zeros(directions.shape)
    for tile in _tiles(binding.model, model, binding.padded_k, rows)[0] if chart.size else ():
        tile = tile._replace(weights=scale * tile.weights)
        share = tile.weights.sum() / total  # of the prior
        task = partial(_curvature, model, chart, tile, share, use_prior=use_prior)
        gradients, own = _in_batches(task, directions)
        gradient, products = gradient + gradients[0], products + own
    return gradient, products


def _tiles(
    model: Mixture, numeric: NumericModel, k: int, rows: Encoded
) -> tuple[Iterator[_Tile], Integers]:
    """Of one shape; and for each row, the place in them that has its unit's scores."""
    size = min(power_of_two(2**22 / (_DIRECTIONS_AT_ONCE * numeric.footprint(k))), 1024)
    size, places = max(size, power_of_two(2 * UnitSizes.of(rows).most - 1)), np.arange(len(rows))
    rows, order = tiled(model, rows, 1 if rows.units is None else size)
    if order is not None and rows.units is not None:
        places[order.positions[order.is_real]] = rows.for_each_row(rows.units.firsts)[order.is_real]
    parts = (rows.take(slice(start, start + size)) for start in range(0, len(rows), size))
    shards = (pack(model, own, ShardShape(size, 1, 0), 0) for own in parts)
    return (_Tile(*member((own.batches, own.labels, own.weights), 0)) for own in shards), places


def _in_batches(task: Callable[[Floats], Any], directions: Floats) -> Any:
    padded = np.pad(directions, [(0, -len(directions) % _DIRECTIONS_AT_ONCE), (0, 0)])
    parts = parallel_map(task, np.split(padded, len(padded) // _DIRECTIONS_AT_ONCE))
    return [np.concatenate(own)[: len(directions)] for own in zip(*parts, strict=True)]


def _log_joint(model: NumericModel, params: Params, tile: _Tile) -> Array:
    total = model.log_joint(model.prepared(params), tile.batches)
    is_own = tile.labels == np.arange(len(total))[:, None]
    return jnp.where(is_own | (tile.labels == UNLABELLED), total, NO_WEIGHT)


@compiled("use_prior")
def _curvature(
    model: NumericModel, chart: Chart, tile: _Tile, share: Any, directions: Any, *, use_prior: bool
) -> tuple[Any, Any]:
    def objective(step: Array) -> Array:
        params = chart.at(step)
        fit = tile.weights @ jax.nn.logsumexp(_log_joint(model, params, tile), axis=0)
        return jnp.asarray(fit + share * model.log_prior(params) if use_prior else fit)

    return _along(jax.grad(objective), directions)


@compiled()
def _row_slopes(model: NumericModel, chart: Chart, tile: _Tile, directions: Any) -> tuple[Any, Any]:
    def scores(step: Array) -> tuple[Array, Array]:
        log_joint = _log_joint(model, chart.at(step), tile)
        return jax.nn.softmax(log_joint, axis=0), jax.nn.logsumexp(log_joint, axis=0)

    z, log_densities = _along(scores, directions)[1]
    return z, log_densities


def _along(function: Callable[[Array], Any], directions: Array) -> tuple[Any, Any]:
    """At the origin, for each direction: the function's value, and its slope."""
    origin = jnp.zeros(directions.shape[1])
    both: tuple[Any, Any] = jax.vmap(lambda d: jax.jvp(function, (origin,), (d,)))(directions)
    return both
