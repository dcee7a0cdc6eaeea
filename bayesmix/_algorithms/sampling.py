"""What the samplers share: checking that the draws will fit, and making a `Sample` of them."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import jax
import numpy as np
import xarray as xr

from bayesmix._algorithms.trace import Trace
from bayesmix._analysis.agreement import Agreement, Rival, examine
from bayesmix._analysis.relabel import permuted
from bayesmix._engine.ensemble import Ensemble, evenly
from bayesmix._engine.source import Source
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._limits import require_memory
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import k_varies, max_components
from bayesmix._model.variables import frozen, to_dataset
from bayesmix._priors.distributions import StickBreaking
from bayesmix._runs.run import basis_of
from bayesmix._runs.sample import Checkpoint, Sample
from bayesmix._types import Arrays, Floats


def require_room_for_draws(binding: Binding, n_draws: int) -> None:
    numbers = binding.padded_k + sum(leaf.size for leaf in jax.tree.leaves(binding.initial))
    require_memory(
        2 * 8 * n_draws * numbers,  # relabelling makes a copy
        f"Keeping {n_draws:,} draws",
        "Ask for fewer draws, with a larger thin if the chains need the length.",
    )


def as_sample(
    source: Source,
    method: str,
    seed: int,
    trace: Trace,
    checkpoint: Checkpoint,
    rivals: list[Rival],
    findings: Sequence[Finding],
    extra_stats: Arrays | None = None,
    earlier: Agreement | None = None,
) -> Sample:
    """Relabel a (chain, draw) trace, and note what the rows show about its chains."""
    binding, shape = source.binding, trace.log_likelihood.shape
    k = max_components(binding.model)
    flat = trace.each(lambda value: value.reshape(-1, *value.shape[2:]))
    params, counts = flat.params.per_component(lambda value: value[:, :k]), flat.counts[:, :k]
    ensemble, n_classes = Ensemble(binding.model, params, binding.padded_k), len(binding.classes)
    orders, agreement = source.on_sample(
        partial(examine, ensemble, counts, flat.log_likelihood, shape[0], n_classes, rivals)
    )
    if earlier is not None:  # continuing chains does not bring them to a mode that they missed
        agreement = agreement._replace(rival_gap=earlier.rival_gap)
    findings = [
        *findings,
        *_collapse(binding, flat),
        *_ceiling(binding.model, counts, params.mixing),
        *agreement.findings(k_varies(binding.model)),
    ]

    def arranged(value: np.ndarray) -> np.ndarray:
        return value.reshape(*shape, *value.shape[1:])

    stats = {
        "total_log_likelihood": trace.log_likelihood,
        "size": arranged(permuted(counts, orders)),
    }
    params_in_order = params.per_component(lambda value: permuted(value, orders)).each(arranged)
    draws = to_dataset(binding.model, binding.classes, params_in_order, ("chain", "draw"))
    axes, coordinates = draws["weights"].dims, draws["weights"].coords
    variables = {name: (axes[: v.ndim], v) for name, v in (stats | (extra_stats or {})).items()}
    return Sample(
        **vars(basis_of(source, method, seed, findings)),
        complete=all(finding.kind is not Kind.INTERRUPTED for finding in findings),
        draws=draws,
        stats=frozen(xr.Dataset(variables, coordinates)),
        agreement=agreement,
        checkpoint=checkpoint._replace(params=checkpoint.params.per_component(lambda v: v[:, :k])),
    )


def _ceiling(model: Mixture, counts: Floats, mixing: Arrays) -> list[Finding]:
    """Whether the cap on the number of components is shaping the posterior. Before relabelling."""
    k = max_components(model)
    if isinstance(model.weights, StickBreaking) and (share := (counts[:, -1] > 0).mean()) > 0.1:
        return [found(Kind.TRUNCATION, k=k, share=share)]
    if "k" in mixing and (share := (mixing["k"] == k).mean()) > 0.05:
        return [found(Kind.K_AT_CAP, k=k, share=share)]
    return []


def _collapse(binding: Binding, draws: Trace) -> list[Finding]:
    """In a fair share of the draws. A component of a few rows may be narrow by chance."""
    chosen = (draws.each(itemgetter(i)) for i in evenly(len(draws.counts), 20))
    flags = np.array(
        [binding.collapsed(d.params, np.where(d.counts < 10, 0, d.counts)) for d in chosen]
    )
    if flags.any(axis=(1, 2)).mean() < 0.25:
        return []
    return [found(Kind.COLLAPSE, binding.columns_marked(np.concatenate(flags)))]
