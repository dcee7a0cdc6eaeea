"""One candidate model: fitting it with a bounded amount of work, and scoring it.

Scores are worked out in NumPy, which on so few rows is done sooner than a program would compile.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmix._algorithms.em import plain
from bayesmix._algorithms.starts import labelled_start
from bayesmix._analysis.relabel import canonical_order
from bayesmix._data.encoding import Encoded
from bayesmix._data.outline import handful, piles
from bayesmix._engine.rows import LocalRows
from bayesmix._engine.self_check import log_joint
from bayesmix._engine.threads import parallel_map
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._families.gaussian.measurements import BY_COLUMN, MARKS, Measurements
from bayesmix._families.student.family import StudentT
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, distributions, with_blocks
from bayesmix._types import Floats, Integers

# The starts race (Jamieson and Talwalkar 2016): so many of the best go on for so many more steps.
_HEATS = ((1, 8), (1 / 3, 24), (0, 100))  # as a share of the starts, and at least one; set by hand


class Shape(NamedTuple):
    """Of the clusters, in the measured columns."""

    covariance: str = "diag"
    heavy_tails: bool = True


class Trial(NamedTuple):
    shape: Shape
    binding: Binding
    rows: Encoded
    params: Params
    converged: bool
    is_sound: bool  # no cluster has collapsed, or is spent on a handful of rows
    bic: float
    log_density: Floats  # (rows,)
    z: Floats  # (rows, k)
    overlap: float  # -sum_i log p(its likeliest cluster | row i), without the evidence of piles

    @property
    def k(self) -> int:
        return int(self.z.shape[1])

    @property
    def model(self) -> Mixture:
        return self.binding.declared

    @property
    def n_rows(self) -> float:
        """Or of units, if there are any."""
        return float(self.rows.unit_frequencies.sum())

    @property
    def icl(self) -> float:
        return self.bic - 2 * float(self.rows.unit_frequencies @ np.log(self.z.max(axis=1)))


def with_shape(model: Mixture, shape: Shape) -> Mixture:
    first, *rest = model.blocks
    if not isinstance(first, Measurements):
        return model
    family = StudentT if shape.heavy_tails else Gaussian
    scales = {name: getattr(first, name) for name in (*MARKS, *BY_COLUMN)}
    return with_blocks(model, [family(first.columns, covariance=shape.covariance, **scales), *rest])


def fitted(
    shape: Shape, binding: Binding, rows: Encoded, packed: LocalRows, starts: Sequence[Integers]
) -> Trial | None:
    """The best of EM's runs from these labels, or None if none stayed finite."""
    k = binding.declared.k
    assert isinstance(k, int)

    def begun(labels: Integers) -> plain.Rough:
        return plain.begun(binding, labelled_start(binding, rows, packed, labels[None], k))

    runs = parallel_map(begun, starts)
    for share, steps in _HEATS:
        count = max(math.ceil(share * len(starts)), 1)
        further = partial(plain.continued, binding.numeric, packed, most_steps=steps)
        runs = parallel_map(further, runs[:count])
        runs = [run for run in runs if math.isfinite(run.log_likelihood)]
        runs.sort(key=partial(_rank, binding, k))
    if not runs:
        return None
    params = runs[0].state.params.per_component(lambda value: value[:k])
    order = canonical_order(binding.model, len(binding.classes), params, np.zeros(k, bool))
    params = params.per_component(lambda value: value[order])
    return scored(shape, binding, rows, params, runs[0].has_settled)


def _rank(binding: Binding, k: int, run: plain.Rough) -> tuple[bool, float]:
    params = run.state.params.per_component(lambda value: value[:k])
    return not _is_sound(binding, params, run.state.statistics.counts[:k]), -run.log_likelihood


def _is_sound(binding: Binding, params: Params, sizes: Floats) -> bool:
    is_tiny = sizes[len(binding.classes) :] < handful(sizes.sum()) + 0.5
    return len(sizes) == 1 or not (is_tiny.any() or binding.collapsed(params, sizes).any())


def scored(shape: Shape, binding: Binding, rows: Encoded, params: Params, converged: bool) -> Trial:
    joint, weights = log_joint(binding.model, params, rows), rows.unit_frequencies
    log_density = special.logsumexp(joint, axis=0)
    z = np.exp(joint - log_density).T
    fit = weights @ log_density - binding.grid_gain(params, weights @ z)
    bic = count_parameters(binding.model, len(joint)) * math.log(weights.sum()) - 2 * float(fit)
    # Rows in a pile are always easy to tell from the rest, so that can't show that they're apart.
    others = _without_piles(binding.model, rows)
    blind = joint if others is rows else log_joint(binding.model, params, others)
    blind = special.log_softmax(blind, axis=0)
    overlap = -float(weights @ blind[z.argmax(axis=1), np.arange(len(rows))])
    is_sound = _is_sound(binding, params, weights @ z)
    return Trial(shape, binding, rows, params, converged, is_sound, bic, log_density, z, overlap)


def _without_piles(model: Mixture, rows: Encoded) -> Encoded:
    """With the cells in piles missing, whether those were set apart or kept as limits."""
    first, (cells, *rest) = distributions(model)[0], rows.blocks
    is_piled = first.piles.hold(cells)
    for column in np.flatnonzero(first.resolution):
        is_piled[:, column] |= np.isin(cells[:, column], piles(cells[:, column]))
    blocks = (np.where(is_piled, np.nan, cells), *rest)
    return replace(rows, blocks=blocks) if is_piled.any() else rows


def with_gaussian_tails(trial: Trial) -> Trial:
    """The same clusters, without a fit of their own.

    A t that is fitted to Gaussian rows of d columns has a scale of about (df + d) / (df + d + 2)
    times their covariance. Where the rows are not Gaussian, the t will win in any case.
    """
    shape, (own, *others) = trial.shape._replace(heavy_tails=False), trial.params.blocks
    binding = replace(trial.binding, declared=with_shape(trial.model, shape))
    gaussian = distributions(binding.model)[0]
    assert isinstance(gaussian, GaussianDistribution)
    spread, factors = gaussian.structure.variable, 1 + 2 / (own["df"] + len(gaussian.columns))
    own = {name: own[name] for name in gaussian.parameters()} | {
        spread: (own[spread].T * factors).T
    }
    params = replace(trial.params, blocks=(gaussian.nearest_allowed(own), *others))
    return scored(shape, binding, trial.rows, params, trial.converged)
