"""A sample's evidence, and whether it can be trusted."""

from dataclasses import replace

from bayesmix._analysis.evidence import Evidence, estimate_evidence
from bayesmix._analysis.relabel import permuted
from bayesmix._data.encoding import Encoded
from bayesmix._engine.library import is_wide
from bayesmix._engine.proposals import can_propose
from bayesmix._errors import DataError, ModelError
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.bind import rebind
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params
from bayesmix._priors.distributions import StickBreaking
from bayesmix._runs.sample import Sample

_FEWEST_DRAWS = 50  # in each chain
# Points that either distribution could have given. With a handful, the error itself is unreliable.
_LEAST_OVERLAP, _FAIR_OVERLAP = 3.0, 30.0


def evidence_of(sample: Sample) -> tuple[Evidence, list[Finding]]:
    """Raises a `ModelError` or `DataError` where there is no estimate."""
    binding, rows = _bound(sample)
    log_likelihood = sample.stats["total_log_likelihood"]
    evidence = estimate_evidence(
        binding, rows, _as_drawn(sample), log_likelihood, sample.record.seed
    )
    if not evidence.overlap >= _LEAST_OVERLAP:
        raise ModelError(
            "The evidence can't be estimated: too few proposals resemble the draws, as happens "
            "when many parameters belong to overlapping clusters. Compare models by 'bic' or 'cv'."
        )
    findings = [] if sample.assessment.converged else [found(Kind.EVIDENCE_UNCONVERGED)]
    if evidence.overlap < _FAIR_OVERLAP:
        findings.append(found(Kind.EVIDENCE_ROUGH, mcse=evidence.mcse))
    return evidence, findings


def require_proposals(binding: Binding) -> None:
    if not can_propose(binding.numeric):
        raise ModelError(
            "The evidence needs each family's log_marginal method, and one of your own has none. "
            "Define it, or compare models by 'bic' or 'cv'."
        )
    if is_wide(binding):
        raise ModelError(
            "This model has too many parameters for an estimate of the evidence. Use a simpler "
            "covariance, or compare models by 'bic' or 'cv'."
        )


def _bound(sample: Sample) -> tuple[Binding, Encoded]:
    if sample.data is None:
        raise DataError(
            "The evidence needs the rows, and a result that was fitted on Dask doesn't hold them. "
            "Fit in memory, or compare em's bic."
        )
    if sample.shape[1] < _FEWEST_DRAWS:
        raise ModelError(
            f"The evidence needs at least {_FEWEST_DRAWS} draws a chain, and there are "
            f"{sample.shape[1]}. Run gibbs without draws, warmup or thin."
        )
    rows = sample.data.counted()
    binding = rebind(sample.model, sample.classes, rows)
    require_proposals(binding)
    last = sample.ensemble.params.each(lambda value: value[-1])
    careful = binding.ill_conditioned(last, sample.stats["size"][-1, -1])
    return replace(binding, own_centres=careful), rows


def _as_drawn(sample: Sample) -> Params:
    """The draws, chain after chain. Only stick-breaking's prior minds that they were relabelled."""
    params = sample.ensemble.params
    if isinstance(sample.model.weights, StickBreaking):
        if "stick" not in sample.stats:
            raise ModelError(
                "This result was saved without the order of its sticks, which the evidence needs. "
                "Continue it with gibbs(..., init=post), and ask the new result."
            )
        orders = sample.stats["stick"].reshape(len(sample.ensemble), -1).argsort(axis=1)
        params = params.per_component(lambda value: permuted(value, orders))
    return params
