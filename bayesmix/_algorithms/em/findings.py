"""What may be wrong with the optimum that EM has found."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesmix._algorithms.em.runs import continued
from bayesmix._algorithms.em.trajectory import Optimizer, Trajectory
from bayesmix._algorithms.spreads import collapse, inflation, spent_on_outliers
from bayesmix._contract.design import LOOSE
from bayesmix._contract.term import IMPOSSIBLE
from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._engine.compiler import compiled
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.rows import Rows
from bayesmix._engine.source import Source
from bayesmix._errors import listing
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, State
from bayesmix._model.structure import designs, max_components
from bayesmix._types import Floats, Integers

# Components are twins if their means are about a fifth of a standard deviation apart, or less.
_TWINS = 0.05
_RESCORING_STEPS = 4  # set by hand: a prior reopens a collapsed component in a step or two
# A fit that was set aside is worth a warning if its log-likelihood was this much better. That is
# twice what Kass and Raftery (1995) call very strong evidence.
_CLEARLY_BETTER = 10.0


def responsibilities(binding: Binding, params: Params, rows: Encoded) -> Floats:
    """(rows, k)"""
    k = max_components(binding.model)
    one = params.per_component(lambda value: value[:k])
    return Ensemble.of_point(binding.model, one, binding.padded_k).mean_memberships(rows)


def best_set_aside(optimizer: Optimizer, rows: Rows, collapsed: list[Trajectory]) -> Finding | None:
    """A collapsed start's likelihood means nothing, so each is scored under the prior instead.

    That tells a real pile of rows from a few that happen to lie in a line.
    """
    binding, findings = optimizer.binding, []
    with_prior = replace(optimizer, use_prior=True, tol=0.0, max_iter=_RESCORING_STEPS)
    for start in collapsed:
        held = continued(with_prior, start.state, rows)
        if not IMPOSSIBLE / 10 < held.objective < np.inf:  # too far gone for the prior to open
            continue
        params, counts, sizes = held.params, held.statistics.counts, optimizer.sizes(held.state)
        flags = with_prior.collapsed(held.state) | binding.too_coarse(params, binding.judged(sizes))
        if flags.any():
            fit = held.statistics.log_likelihood - binding.grid_gain(params, counts)
            values = binding.piles(params, flags)
            facts = {"k": binding.model.k, "fit_per_row": fit / counts.sum(), "values": values}
            findings.append(found(Kind.STARTS_SET_ASIDE, binding.columns_marked(flags), **facts))
    return max(findings, key=lambda finding: finding.facts["fit_per_row"], default=None)


def is_better(set_aside: Finding, log_likelihood: float, rows: float) -> bool:
    """Whether the collapsed fit is clearly better than one with that log-likelihood on `rows`."""
    return bool(set_aside.facts["fit_per_row"] * rows > log_likelihood + _CLEARLY_BETTER)


def findings_of(
    optimizer: Optimizer, source: Source, trajectory: Trajectory, others_collapsed: bool
) -> Iterator[Finding]:
    binding, k = optimizer.binding, optimizer.binding.model.k
    collapsed, sizes = optimizer.collapsed(trajectory.state), optimizer.sizes(trajectory.state)
    if collapsed.any():
        yield collapse(
            binding, trajectory.params, collapsed, count=collapsed.any(axis=1).sum(), k=k
        )
    if (coarse := binding.too_coarse(trajectory.params, binding.judged(sizes))).any():
        yield found(Kind.COARSE_COLUMNS, binding.columns_marked(coarse))
    if optimizer.use_prior:
        yield from inflation(
            binding, [trajectory.state], binding.columns_marked(collapsed | coarse)
        )
    else:
        yield from _separation(binding, trajectory.state)
    yield from spent_on_outliers(binding, sizes)
    if count := int(optimizer.empty(trajectory.state).sum()):
        yield found(Kind.EMPTY_COMPONENTS, count=count, k=k, others_collapsed=others_collapsed)
    if trajectory.converged and (count := _count_twins(optimizer, source, trajectory)):
        yield found(Kind.TWIN_COMPONENTS, count=count, k=k)
    if trajectory.decrease:
        yield found(Kind.OBJECTIVE_FELL, fall=trajectory.decrease)
    elif not trajectory.converged and optimizer.tol > 0:
        yield found(Kind.OUT_OF_ITERATIONS, iterations=trajectory.iterations)


def _separation(binding: Binding, state: State) -> list[Finding]:
    model, parts = binding.numeric, designs(binding.model)
    if model.is_conjugate or not any(design.covariates for design in parts):
        return []
    pairs = zip(model.owners, _slope_errors(model, state), strict=True)
    loose = [
        np.array(parts[owner].terms[1:])[own > LOOSE] for owner, own in pairs if own is not None
    ]
    terms = dict.fromkeys(str(term) for own in loose for term in own)
    return [found(Kind.SEPARATION, terms)] if terms else []


@compiled()
def _slope_errors(model: NumericModel, state: State) -> list[Any]:
    return [term.slope_errors(own) for term, own in model.each(model.summaries(state))]


def _count_twins(optimizer: Optimizer, source: Source, trajectory: Trajectory) -> int:
    """Components that are all but copies of an earlier one."""
    (fit, classified, _), counts = trajectory.statistics, trajectory.statistics.counts
    used = np.flatnonzero(optimizer.sizes(trajectory.state) >= 0.5)
    # Each row that a twin has but does not win costs the classified likelihood a unit or so.
    if optimizer.hard or fit - classified < counts[used].min(initial=np.inf) / 2:
        return 0
    return source.on_sample(partial(_twins_on, optimizer.binding, trajectory.params, used))


def _twins_on(binding: Binding, params: Params, used: Integers, sample: Encoded) -> int:
    """By the variance of two components' log ratio over their rows, which is their divergence."""
    sample = replace(sample, labels=None).one_per_unit()
    z = responsibilities(binding, params, sample)[:, used]
    logs, count = np.log(np.maximum(z, 1e-300)), 0
    for j in range(max(len(binding.classes), 1), len(used)):
        weights = sample.frequencies[:, None] * (z[:, :j] + z[:, [j]]) + 1e-300
        ratios = logs[:, :j] - logs[:, [j]]
        centres = np.average(ratios, axis=0, weights=weights)
        spreads = np.average((ratios - centres) ** 2, axis=0, weights=weights)
        count += bool(((spreads < _TWINS) & (np.abs(centres) < 20)).any())
    return count


def small_classes(binding: Binding, sample: Encoded) -> Finding | None:
    """Classes with too few labelled rows for a covariance of their own."""
    least, sample = binding.fewest_rows, sample.one_per_unit()
    sizes = np.bincount(
        sample.classes[sample.classes != UNLABELLED], minlength=len(binding.classes)
    )
    names = [name for name, size in zip(binding.classes, sizes, strict=True) if 0 < size <= least]
    return (
        found(Kind.SMALL_CLASSES, classes=listing(names), needed=math.floor(least) + 1)
        if names
        else None
    )
