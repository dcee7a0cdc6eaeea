"""What the page opens with: whether to trust the result, and what to do next."""

from bayesmix._analysis.diagnostics import Assessment
from bayesmix._findings.finding import OF_THE_COURSE, Finding, Gravity, Kind, found, of_gravity
from bayesmix._findings.wording import all_in_words, counted
from bayesmix._report.parts import Verdict
from bayesmix._report.replicates import Check
from bayesmix._report.wording import fixed, sentences
from bayesmix._runs.comparison import Comparison
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.sample import Sample


def of_posterior(post: Sample, diagnosis: Assessment, check: Check | None) -> Verdict:
    table = diagnosis.table
    figures = {
        "The largest R-hat is {}.": (table["r_hat"].max(), 3),
        "The smallest effective sample size is {}.": (
            table[["ess_bulk", "ess_tail"]].min(axis=None),
            0,
        ),
    }
    evidence = [text.format(fixed(v, digits)) for text, (v, digits) in figures.items() if v == v]
    findings = [f for f in diagnosis.findings if f.kind not in OF_THE_COURSE]  # those come later
    if not diagnosis.converged:
        title = "Not converged" if post.complete else "Incomplete"
        summary = sentences("Don't rely on the estimates below yet.", *evidence)
        problems = of_gravity(findings, Gravity.PROBLEM)
        others = of_gravity(findings, Gravity.CAUTION, Gravity.NOTE)
        others += check.shapes if check else []
        return Verdict("bad", title, summary, all_in_words(problems), all_in_words(others))
    summary = sentences("The chains agree with each other.", *evidence)
    cautions = all_in_words([*of_gravity(findings, Gravity.CAUTION), *_misfit(check)])
    notes = all_in_words(of_gravity(findings, Gravity.NOTE))
    advice = "Nothing needs mending. Use the estimates below, with their intervals."
    return _converged(summary, cautions, advice, notes)


def of_fit(fit: Estimate, check: Check | None) -> Verdict:
    steps = counted(len(fit.history), "iteration")
    if not fit.converged:
        summary = f"EM stopped after {steps} without settling. Don't rely on the estimates yet."
        advice = "Run it on, with em(..., init=fit) and a tol above 0."
        return Verdict("bad", "Not converged", summary, all_in_words(fit.findings) or [advice], [])
    summary = f"EM settled after {steps}, at a log-likelihood of {fixed(fit.log_likelihood, 2)}."
    advice = (
        "Nothing needs mending, but these are point estimates. For intervals, and for the "
        "probability that two rows belong together, run gibbs on the same model."
    )
    return _converged(summary, all_in_words([*fit.findings, *_misfit(check)]), advice, [])


def of_selection(selection: Comparison, best: Verdict) -> Verdict:
    """The verdict on the chosen model, led by the choice and any doubts about it."""
    doubts = all_in_words(selection.findings)
    summary = f"{selection.headline} For that model: {best.summary}"
    if doubts and best.tone == "good":
        return _converged(summary, doubts, "", list(best.notes))
    return best._replace(summary=summary, actions=[*best.actions, *doubts])


def _converged(summary: str, cautions: list[str], advice: str, notes: list[str]) -> Verdict:
    if cautions:
        return Verdict("caution", "Converged, with cautions", summary, cautions, notes)
    return Verdict("good", "Converged", summary, [advice], notes)


def _misfit(check: Check | None) -> list[Finding]:
    if check is None or not check.misses:
        return check.shapes if check else []
    worst, count = check.misses[0], len(check.misses)
    # A shape names the remedy, where a miss can only guess at it.
    return check.shapes or [
        found(Kind.MISFIT, count=count, subject=worst.subject, statistic=worst.name)
    ]
