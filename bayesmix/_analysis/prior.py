"""The prior by itself: exact draws from it, and its density at any draws."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._analysis.relabel import permuted
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._engine.compiler import compiled
from bayesmix._engine.library import in_batches
from bayesmix._model.binding import Binding
from bayesmix._model.labelled import Labelled
from bayesmix._model.mixture import Mixture
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State, member
from bayesmix._model.structure import (
    as_params,
    k_varies,
    log_weights_of,
    max_components,
    weights_of,
)
from bayesmix._model.variables import labelled, stats_like
from bayesmix._model.weights.membership import MEMBERSHIP
from bayesmix._types import Flags, Floats, Integers

_DRAWS_OF_K = 20_000  # which give a probability to within 0.007, at two standard errors
_MOST_ROWS = 2000  # over which weights that depend on covariates are averaged, set by hand
_BATCH = 1024


class Prior(NamedTuple):
    params: Params
    sizes: Floats  # (draws, k): the rows that each component would have
    orders: Integers  # (draws, k): each component's place when it was drawn

    def as_one_chain(self, model: Mixture, names: tuple[Level, ...]) -> tuple[Labelled, Labelled]:
        """Its draws and their statistics, as a `Posterior` holds them."""
        draws = labelled(model, names, member(self.params, None), ("chain", "draw"))
        stats: dict[str, Any] = {
            "total_log_likelihood": np.zeros((1, len(self.sizes))),
            "size": self.sizes[None],
        }
        stats |= {"stick": self.orders[None]} if weights_of(model).is_ordered else {}
        return draws, stats_like(draws, stats)


def drawn(binding: Binding, rows: Encoded, count: int, seed: int) -> Prior:
    """Where k varies, the components that have rows come first, as they do in a posterior."""
    rng, model = np.random.default_rng(seed), binding.model
    params, units = parameters(binding.numeric, binding.initial, count, rng), rows.one_per_unit()
    if MEMBERSHIP in params.mixing:
        some, total = units.counted().thinned(_MOST_ROWS), units.frequencies.sum()
        repeats = np.rint(some.frequencies * total / some.frequencies.sum()).astype(int)
        each = (np.exp(log_weights_of(model, member(params, n), some)).T for n in range(count))
        pairs = [(some.frequencies @ own, rng.multinomial(repeats, own).sum(0)) for own in each]
        expected, sizes = map(np.array, zip(*pairs, strict=True))
        params = params.with_log_weights(np.log(np.fmax(expected / some.frequencies.sum(), 1e-300)))
    else:
        sizes = _sizes(params, units.frequencies.sum(), rng)
    is_last = (sizes == 0) & ~binding.pinned & k_varies(model)
    orders = np.argsort(is_last, axis=1, kind="stable")
    in_order = params.per_component(lambda value: permuted(value, orders))
    return Prior(in_order, permuted(sizes, orders).astype(float), orders)


def _sizes(params: Params, n_rows: float, rng: np.random.Generator) -> Integers:
    weights = np.exp(params.log_weights)
    return rng.multinomial(round(n_rows), weights / weights.sum(axis=1, keepdims=True))


def cluster_counts(model: Mixture, n_classes: int, n_rows: float) -> tuple[Integers, Integers]:
    """In many draws of the weights alone: k, and how many components have some of the rows."""
    rng, k = np.random.default_rng(0), max_components(model)
    weights = weights_of(model, 0, n_classes)
    initial = as_params(model, [weights.initial(k), *[{}] * len(model.blocks)])
    params = parameters(NumericModel.of([weights], []), initial, _DRAWS_OF_K, rng)
    occupied = ((_sizes(params, n_rows, rng) > 0) | weights.pinned).sum(axis=1)
    return weights.n_components(params.mixing, occupied), occupied


def parameters(
    model: NumericModel, initial: Params, count: int, rng: np.random.Generator
) -> Params:
    streams = rng.integers(2**63, size=count, dtype=np.uint64)
    return in_batches(functools.partial(_drawn, model, initial), streams, _batch(initial))


def _batch(one: Params) -> int:
    """Fewer where a draw is large."""
    return _BATCH if sum(own.size for own in jax.tree.leaves(one)) < _BATCH else 32


@compiled()
def _drawn(model: NumericModel, initial: Params, streams: Any) -> Params:
    nothing = jax.tree.map(jnp.asarray, State(initial, model.no_statistics(len(initial))))

    def draw(key: Array) -> Params:
        parts = model.each(model.keys(key), model.summaries(nothing), model.own(initial))
        return model.updated(initial, (term.draw_prior(*given) for term, *given in parts))

    params: Params = jax.lax.map(draw, streams)
    return params


def log_densities(
    model: NumericModel, draws: Params, counted: Flags, powers: Floats
) -> tuple[Floats, Floats]:
    """(draws, parts), for the weights and each block's `counted` (draws, k) components. Also
    (draws, powers) of the log normalising constant of the weights' prior under each power."""
    task = functools.partial(_log_densities, model, powers)
    return in_batches(task, (draws, counted), _batch(member(draws, 0)))


@compiled()
def _log_densities(model: NumericModel, powers: Any, draws: tuple[Params, Any]) -> tuple[Any, Any]:
    def of_draw(draw: tuple[Params, Array]) -> tuple[Array, Array]:
        (params, counted), weights = draw, model.weights
        _, *others = model.each(model.own(params), model.narrowed(counted))
        each = [weights.log_density(params.mixing), *(t.log_prior(*own) for t, *own in others)]
        parts = jnp.zeros(len(params.parts)).at[np.array(model.owners)].add(jnp.array(each))
        return parts, weights.log_power_integral(params.mixing, powers)

    both: tuple[Any, Any] = jax.lax.map(of_draw, draws)
    return both
