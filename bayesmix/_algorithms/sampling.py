"""What the samplers share: checking that the draws will fit, and making a `Posterior` of them."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bayesmix._algorithms.spreads import collapse, inflation, spent_on_outliers
from bayesmix._algorithms.trace import Trace
from bayesmix._analysis.agreement import Rival, examine
from bayesmix._analysis.relabel import permuted
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._engine.source import Source
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.params import State
from bayesmix._model.structure import k_varies, max_components
from bayesmix._model.variables import labelled, stats_like
from bayesmix._results.checkpoint import Checkpoint, SamplerInfo
from bayesmix._results.fitted import fields_of
from bayesmix._results.posterior import Posterior
from bayesmix._types import Arrays, Floats

# Set by hand: so many accepted jumps would reach any mode of the library with 2% of the mass.
_ENOUGH_JUMPS = 200


class Drawn(NamedTuple):
    """What a sampler hands over."""

    method: str
    seed: int
    call: str
    trace: Trace  # (chain, draw)
    checkpoint: Checkpoint
    ends: list[State]  # of each chain
    info: SamplerInfo | None = None
    stats: Arrays | None = None


def require_room_for_draws(binding: Binding, n_draws: int) -> None:
    numbers = binding.padded_k + binding.n_numbers
    require_memory(
        2 * 8 * n_draws * numbers,  # relabelling makes a copy
        f"Keeping {n_draws:,} draws",
        "Ask for fewer draws, with a larger thin if the chains need the length.",
    )


def as_sample(
    source: Source, drawn: Drawn, rivals: list[Rival], findings: Sequence[Finding]
) -> Posterior:
    """Relabel the draws, and note what the rows show about the chains."""
    binding, trace, info = source.binding, drawn.trace, drawn.info
    shape, varies = trace.log_likelihood.shape, k_varies(binding.model)
    if info is not None and info.crosses_modes and info.accepted[0] >= _ENOUGH_JUMPS:
        rivals = [rival._replace(negligible=True) for rival in rivals]
    k = max_components(binding.model)
    flat = trace.each(lambda value: value.reshape(-1, *value.shape[2:]))
    params, counts = flat.params.per_component(lambda value: value[:, :k]), flat.counts[:, :k]
    rivals = [own._replace(params=own.params.per_component(lambda v: v[:k])) for own in rivals]
    ensemble, n_classes = Ensemble(binding.model, params, binding.padded_k), len(binding.classes)
    orders, agreement, missed = source.on_sample(
        partial(
            examine,
            ensemble,
            counts,
            flat.log_likelihood,
            shape[0],
            n_classes,
            [] if varies else rivals,
        )
    )
    findings = [
        *findings,
        *_spreads(binding, flat, drawn.ends),
        *spent_on_outliers(binding, np.median(np.sort(counts, axis=1), axis=0)),
        *_ceiling(binding, counts, params.mixing),
        *(agreement.problems(varies) or missed),
    ]

    def arranged(value: np.ndarray) -> np.ndarray:
        return value.reshape(*shape, *value.shape[1:])

    stats = {
        "total_log_likelihood": trace.log_likelihood,
        "size": arranged(permuted(counts, orders)),
    }
    if binding.numeric.weights.is_ordered:
        stats["stick"] = arranged(orders)
    params_in_order = params.per_component(lambda value: permuted(value, orders)).each(arranged)
    draws = labelled(binding.model, binding.classes, params_in_order, ("chain", "draw"))
    return Posterior(
        **fields_of(source, drawn.method, drawn.seed, findings, drawn.call),
        complete=all(finding.kind is not Kind.INTERRUPTED for finding in findings),
        _draws=draws,
        _stats=stats_like(draws, stats | (drawn.stats or {})),
        _agreement=agreement,
        _checkpoint=drawn.checkpoint.first_components(k),
        _info=info,
    )


def _ceiling(binding: Binding, counts: Floats, mixing: Arrays) -> list[Finding]:
    """Whether the cap on the number of components is shaping the posterior. Before relabelling."""
    k, weights = max_components(binding.model), binding.numeric.weights
    if weights.is_ordered:
        share = (counts[:, -1] > 0).mean()
        return [found(Kind.TRUNCATION, k=k, share=share)] if share > 0.1 else []
    ks = weights.n_components(mixing, np.count_nonzero(counts, axis=1))
    if k_varies(binding.model) and (share := (ks == k).mean()) > 0.05:
        return [found(Kind.K_AT_CAP, k=k, share=share)]
    return []


def _spreads(binding: Binding, draws: Trace, ends: list[State]) -> list[Finding]:
    """In a fair share of the draws. A component of a few rows may be narrow by chance."""
    chosen = [draws.each(itemgetter(i)) for i in evenly(len(draws.counts), 20)]
    judged = [(own.params, binding.judged(own.counts)) for own in chosen]
    collapsed = np.array([binding.collapsed(own, np.where(n < 10, 0, n)) for own, n in judged])
    coarse = np.array([binding.too_coarse(*own) for own in judged])
    findings = []
    if collapsed.any(axis=(1, 2)).mean() >= 0.25:
        worst = collapsed.sum(axis=(1, 2)).argmax()
        findings.append(collapse(binding, chosen[worst].params, collapsed[worst]))
    if coarse.any(axis=(1, 2)).mean() >= 0.25:
        findings.append(found(Kind.COARSE_COLUMNS, binding.columns_marked(np.concatenate(coarse))))
    return [*findings, *inflation(binding, ends, [c for f in findings for c in f.columns])]
