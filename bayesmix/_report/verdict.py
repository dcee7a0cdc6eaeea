"""What the page opens with, and the terminal ends with: whether to trust the result."""

from collections.abc import Sequence

from bayesmix._findings.finding import OF_THE_COURSE, Finding, Gravity, Kind, found, of_gravity
from bayesmix._findings.wording import all_in_words, counted
from bayesmix._report.parts import Verdict
from bayesmix._report.replicates import Check
from bayesmix._report.wording import fixed, sentences
from bayesmix._results.comparison import Comparison
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result

_FOR_LOWER_K = {
    Kind.COLLAPSE, Kind.EMPTY_COMPONENTS, Kind.TWIN_COMPONENTS, Kind.UNSTABLE_COMPONENTS,
    Kind.FEW_DISTINCT_ROWS, Kind.UNIDENTIFIED,
}  # fmt: skip


def verdict_on(result: Result, check: Check | None, selection: Comparison | None = None) -> Verdict:
    if result._is_prior:
        summary = "These draws have seen no cell. They show what the model expects of the table."
        advice = "The data should lie well within the simulations below. If so, fit it with gibbs."
        return Verdict("good", "The prior", summary, advice=advice)
    known = result._assessment.findings if isinstance(result, Posterior) else result._findings
    findings = [f for f in known if f.kind not in OF_THE_COURSE]
    findings += [f for f in (selection._findings if selection else []) if f not in findings]
    k_may_rise = not any(finding.kind in _FOR_LOWER_K for finding in findings)
    if not k_may_rise:
        findings = [finding for finding in findings if finding.kind is not Kind.LARGEST_K]
    findings += _misfit(result, check, k_may_rise)

    verdict = _of_posterior(result) if isinstance(result, Posterior) else _of_fit(result)
    problems, cautions, notes = (_once(findings, gravity) for gravity in reversed(Gravity))
    if verdict.tone == "good" and cautions:
        verdict = verdict._replace(tone="caution", title="Converged, with cautions")
    return verdict._replace(
        choice=selection._headline if selection else "",
        problems=problems,
        cautions=cautions,
        notes=notes,
        advice="" if problems or (cautions and verdict.tone != "bad") else verdict.advice,
    )


def _once(findings: Sequence[Finding], gravity: Gravity) -> list[str]:
    return list(dict.fromkeys(all_in_words(of_gravity(findings, gravity))))


def _of_posterior(post: Posterior) -> Verdict:
    table = post._assessment.table
    if not post._assessment.converged:
        title = "Not converged" if post.complete else "Incomplete"
        return Verdict("bad", title, "Don't rely on the estimates yet.")
    r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    summary = f"The chains agree (R-hat at most {fixed(r_hat, 3)}, ESS at least {fixed(ess, 0)})."
    advice = sentences(
        "The run needs no mending. Use the estimates below with their intervals, and read the",
        "checks of the model that follow them.",
    )
    return Verdict("good", "Converged", summary, advice=advice)


def _of_fit(fit: Result) -> Verdict:
    assert isinstance(fit, Fit)
    steps = counted(len(fit.history), "iteration")
    if not fit.converged:
        summary = f"EM stopped after {steps} without settling. Don't rely on the estimates yet."
        advice = "Run it on, with em(..., init=fit) and a tol above 0."
        return Verdict("bad", "Not converged", summary, advice=advice)
    summary = f"EM settled after {steps}, at a log-likelihood of {fixed(fit.log_likelihood, 2)}."
    advice = sentences(
        "The run needs no mending, but these are point estimates. For the whole doubt, and for",
        "the probability that two rows belong together, run gibbs on the same model.",
    )
    return Verdict("good", "Converged", summary, advice=advice)


def _misfit(result: Result, check: Check | None, k_may_rise: bool) -> list[Finding]:
    """Skew, heavy tails and excess zeros come first, as each has a known remedy. Any other failure
    of the predictive check has only a likely one.

    `cluster` has weighed both remedies already, and prefers clear clusters to a closer fit.
    """
    if check is None:
        return []
    if check.shapes and result._choices is None:
        return check.shapes
    if not check.misses:
        return []
    worst, count = check.misses[0], len(check.misses)
    facts = {"subject": worst.subject, "statistic": worst.name}
    if result._choices:
        return [found(Kind.SIMPLIFICATION, (), **facts)]
    return [found(Kind.MISFIT, (), count=count, k_may_rise=k_may_rise, **facts)]
