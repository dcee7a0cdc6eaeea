"""What the samplers share: checking that the draws will fit, and making a `Posterior` of them."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from bayesmix._algorithms.trace import Trace
from bayesmix._analysis.agreement import Findings, Rival, examine
from bayesmix._analysis.relabel import permuted
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._engine.source import Source
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture
from bayesmix._priors.distributions import StickBreaking
from bayesmix._results.posterior import Checkpoint, Posterior
from bayesmix._storage.record import Record
from bayesmix._types import Arrays, Floats


def require_room_for_draws(binding: Binding, n_draws: int) -> None:
    numbers = binding.slots + sum(leaf.size for leaf in jax.tree.leaves(binding.initial))
    require_memory(
        2 * 8 * n_draws * numbers,  # relabelling makes a copy
        f"Keeping {n_draws:,} draws",
        "Ask for fewer draws, with a larger thin if the chains need the length.",
    )


def as_posterior(
    source: Source,
    method: str,
    seed: int,
    trace: Trace,
    checkpoint: Checkpoint,
    rivals: list[Rival],
    complete: bool = True,
    notes: Sequence[str] = (),
    extra_stats: Arrays | None = None,
    earlier: Findings | None = None,
) -> Posterior:
    """Relabel a (chain, draw) trace, and note what the rows show about its chains."""
    binding, shape = source.binding, trace.log_likelihood.shape
    k = binding.model._slots
    flat = trace.each(lambda value: value.reshape(-1, *value.shape[2:]))
    params, counts = flat.params.per_component(lambda value: value[:, :k]), flat.counts[:, :k]
    ensemble, n_classes = Ensemble(binding.model, params, binding.slots), len(binding.classes)
    orders, findings = source.on_sample(
        partial(examine, ensemble, counts, flat.log_likelihood, shape[0], n_classes, rivals)
    )
    if earlier is not None:  # continuing chains does not bring them to a mode that they missed
        findings = findings._replace(rival_gap=earlier.rival_gap)
    collapsed = _is_collapsed(binding, flat)
    doubts = [*[_COLLAPSED] * collapsed, *_ceiling(binding.model, counts, params.mixing)]
    record = Record.of(
        method=method,
        seed=seed,
        n_rows=source.n_rows,
        total_weight=source.total_weight,
        notes=[*binding.notes, *notes, *doubts, *findings.problems(binding.model._k_varies)],
    )

    def arranged(value: np.ndarray) -> np.ndarray:
        return value.reshape(*shape, *value.shape[1:])

    stats = {
        "total_log_likelihood": trace.log_likelihood,
        "size": arranged(permuted(counts, orders)),
    }
    return Posterior._of(
        binding,
        source.data,
        record,
        params.per_component(lambda value: permuted(value, orders)).each(arranged),
        stats=stats | (extra_stats or {}),
        findings=findings,
        checkpoint=checkpoint._replace(params=checkpoint.params.per_component(lambda v: v[:, :k])),
        complete=complete,
        collapsed=collapsed,
    )


def _ceiling(model: Mixture, counts: Floats, mixing: Arrays) -> list[str]:
    """Whether the cap on the number of components is shaping the posterior. Before relabelling."""
    if isinstance(model.weights, StickBreaking) and (share := (counts[:, -1] > 0).mean()) > 0.1:
        return [
            f"The stick-breaking truncation binds: the last of the k={model.k} components has "
            f"rows in {share:.0%} of draws. Raise k."
        ]
    if "k" in mixing and (share := (mixing["k"] == model._slots).mean()) > 0.05:
        return [f"k is at its cap of {model._slots} in {share:.0%} of draws. Raise UnknownK's max."]
    return []


_COLLAPSED = (
    "A component has collapsed onto repeated values, and only the prior keeps it finite. "
    "Lower k, or model coarse columns as Categorical or Poisson."
)


def _is_collapsed(binding: Binding, draws: Trace) -> bool:
    """In a fair share of the draws. A component of a few rows may be narrow by chance."""
    chosen = (draws.each(lambda value, i=i: value[i]) for i in evenly(len(draws.counts), 20))
    flags = [binding.collapsed(d.params, d.counts * (d.counts >= 10)).any() for d in chosen]
    return bool(np.mean(flags) >= 0.25)
