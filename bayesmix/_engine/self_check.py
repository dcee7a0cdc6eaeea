"""A compiled program's log-likelihood against NumPy's, since a compiler can be wrong in silence."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesmix._contract.distribution import Distribution
from bayesmix._contract.term import IMPOSSIBLE
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.compiler import discard
from bayesmix._engine.threads import serial_blas
from bayesmix._errors import ComputationError
from bayesmix._model.columns import log_base, log_noise
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import log_weights_of, noise_position, on_rows
from bayesmix._types import Arrays, Floats

# The fast pass may lose six of its sixteen digits in each term, and this leaves room for four more.
_TOLERANCE = 1e-6
# Where a model is ill-conditioned, the parameters' last digits show how much rounding can do.
_LAST_DIGITS, _MARGIN = 1e-14, 100


@serial_blas()
def require_agreement(
    program: Callable[..., Any], claimed: float, model: Mixture, params: Params, rows: Encoded
) -> None:
    """Raise an error unless `claimed`, which `program` gave, is the log-likelihood of the rows."""
    rows = rows.counted()
    # Where a covariance is singular to rounding, there is no right value.
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        by_row = log_likelihoods(model, params, rows)
        right = float(rows.unit_frequencies @ by_row)
        if not (claimed > IMPOSSIBLE / 10 or right > IMPOSSIBLE / 10):  # some row can't occur
            return
        allowed = _TOLERANCE * rows.unit_frequencies @ (1 + np.abs(np.nan_to_num(by_row, neginf=0)))
        if abs(claimed - right) <= allowed:
            return
        rounding = np.nan_to_num(np.abs(log_likelihoods(model, _nudged(params), rows) - by_row))
        if not abs(claimed - right) <= allowed + _MARGIN * rows.unit_frequencies @ rounding:
            discard(program)
            raise ComputationError(_explanation(model, claimed, right))


def log_likelihoods(model: Mixture, params: Params, rows: Encoded) -> Floats:
    """(rows,): log sum_j w_j p(x_i | j), where a labelled row has only its own class."""
    return np.asarray(np.logaddexp.reduce(log_joint(model, params, rows), axis=0))


def log_joint(model: Mixture, params: Params, rows: Encoded) -> Floats:
    """(k, rows): the terms of that sum. Each row of a unit has the whole unit's."""
    pairs = zip(on_rows(model, rows), params.blocks, strict=True)
    each = (_log_densities(model, block, own, cells) for (block, cells), own in pairs)
    terms = sum(each, log_base(model, rows))
    terms = terms if rows.units is None else rows.for_each_row(rows.units.totals(terms))
    terms = terms + log_weights_of(model, params, rows)
    is_own = rows.classes == np.arange(len(terms))[:, None]
    return np.where(is_own | (rows.classes == UNLABELLED), terms, -np.inf)


def _log_densities(
    model: Mixture, block: Distribution[Any], params: Arrays, cells: Floats
) -> Floats:
    if (noise := noise_position(model)) is None:
        return block.log_density(params, cells)
    described = block.parameters()
    others = {
        n: np.delete(v, noise, axis=0) for n, v in params.items() if not described[n].is_shared
    }
    return np.insert(
        block.log_density(others, cells), noise, log_noise(model, block, cells), axis=0
    )


def _nudged(params: Params) -> Params:
    rng = np.random.default_rng(0)
    blocks = jax.tree.map(lambda v: v * (1 - _LAST_DIGITS * rng.random(v.shape)), params.blocks)
    return replace(params, blocks=blocks)


def _explanation(model: Mixture, claimed: float, right: float) -> str:
    own = [type(block).__name__ for block in model.blocks if not block._is_built_in()]
    of_family = (
        f"Check that the methods of {own[0]} depend only on their arguments and its settings, and "
        "work cell by cell. If they do, the"
        if own
        else "The"
    )
    return (
        f"A compiled program gave a log-likelihood of {claimed:,.10g} where NumPy gives "
        f"{right:,.10g}, so its result was not returned. {of_family} likely cause is that JAX "
        f"{jax.__version__} compiled it wrongly for this processor. The program has been removed "
        "from the cache. Try again with XLA_FLAGS unset, or set to --xla_cpu_max_isa=AVX2 before "
        "Python starts, or with another version of JAX."
    )
