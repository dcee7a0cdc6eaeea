"""A sample's evidence, and whether it can be trusted."""

from bayesmix._analysis.evidence import Evidence, estimate_evidence
from bayesmix._analysis.relabel import permuted
from bayesmix._data.encoding import Encoded
from bayesmix._engine.library import is_wide
from bayesmix._errors import DataError, ModelError
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.bind import rebind
from bayesmix._model.binding import Binding
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import weights_of
from bayesmix._results.fitted import Fitted

_FEWEST_DRAWS = 50  # in each chain
# Points that either the posterior or the proposal could have given. With a handful, even the error
# is unreliable. Set by hand: lower limits would refuse less often, and let worse estimates by.
_LEAST_OVERLAP, _FAIR_OVERLAP = 3.0, 30.0


def evidence_of(post: Fitted, stats: Labelled, converged: bool) -> tuple[Evidence, list[Finding]]:
    """Raises a `ModelError` or `DataError` where there is no estimate."""
    binding, rows = _bound(post, stats)
    draws, log_likelihood = as_drawn(post, stats), stats["total_log_likelihood"]
    evidence = estimate_evidence(binding, rows, draws, log_likelihood, post._record.seed)
    if not evidence.overlap >= _LEAST_OVERLAP:
        raise ModelError(
            "The evidence can't be estimated: too few proposals resemble the draws, as happens "
            "when many parameters belong to overlapping clusters. Compare models by 'bic' or 'cv'."
        )
    findings = [] if converged else [found(Kind.EVIDENCE_UNCONVERGED)]
    if evidence.overlap < _FAIR_OVERLAP:
        findings.append(found(Kind.EVIDENCE_ROUGH, mcse=evidence.mcse))
    return evidence, findings


def require_proposals(binding: Binding) -> None:
    if not binding.numeric.can_propose:
        raise ModelError(
            "The evidence needs each family's log_marginal method, and one of your own has none. "
            "Define it, or compare models by 'bic' or 'cv'."
        )
    if is_wide(binding):
        raise ModelError(
            "This model has too many parameters for an estimate of the evidence. Use a simpler "
            "covariance, or compare models by 'bic' or 'cv'."
        )


def _bound(post: Fitted, stats: Labelled) -> tuple[Binding, Encoded]:
    if post._is_prior:
        raise ModelError("This result has seen no data, so it has no evidence. Fit it with gibbs.")
    if post._data is None:
        raise DataError(
            "The evidence needs the rows, and a result that was fitted on Dask doesn't hold them. "
            "Fit in memory, or compare em's bic."
        )
    if (n_draws := stats["size"].shape[1]) < _FEWEST_DRAWS:
        raise ModelError(
            f"The evidence needs at least {_FEWEST_DRAWS} draws a chain, and there are "
            f"{n_draws}. Run gibbs without draws, warmup or thin."
        )
    rows = post._data.counted()
    binding = rebind(post.model, post._classes, rows)
    require_proposals(binding)
    last = post._ensemble.params.each(lambda value: value[-1])
    return binding.centred_for(last, stats["size"][-1, -1]), rows


def as_drawn(post: Fitted, stats: Labelled) -> Params:
    """The draws, chain after chain. Only stick-breaking's prior minds that they were relabelled."""
    params = post._ensemble.params
    if weights_of(post.model).is_ordered:
        if "stick" not in stats:
            raise ModelError(
                "This result was saved without the order of its sticks, which its prior needs. "
                "Continue it with gibbs(..., init=post), and ask the new result."
            )
        orders = stats["stick"].reshape(len(post._ensemble), -1).argsort(axis=1)
        params = params.per_component(lambda value: permuted(value, orders))
    return params
