"""What the page opens with: whether to trust the result, and what to do next."""

from bayesmix._analysis.diagnostics import Diagnosis
from bayesmix._report.parts import Verdict
from bayesmix._report.replicates import Check
from bayesmix._report.wording import counted, fixed, sentences
from bayesmix.plot._protocols import Fit, Posterior, Selection

# Above this, importance sampling is unreliable (Vehtari, Gelman and Gabry 2017).
_MOST_PARETO_K = 0.7


def of_posterior(post: Posterior, diagnosis: Diagnosis, check: Check | None) -> Verdict:
    table = diagnosis.table
    figures = {
        "The largest R-hat is {}.": (table["r_hat"].max(), 3),
        "The smallest effective sample size is {}.": (
            table[["ess_bulk", "ess_tail"]].min(axis=None),
            0,
        ),
    }
    evidence = [text.format(fixed(v, digits)) for text, (v, digits) in figures.items() if v == v]
    if not diagnosis.converged:
        title = "Not converged" if post.complete else "Incomplete"
        summary = sentences("Don't rely on the estimates below yet.", *evidence)
        return Verdict("bad", title, summary, diagnosis.problems, diagnosis.notes)
    summary = sentences("The chains agree with each other.", *evidence)
    cautions = [*post._record.notes, *post._blur(), *_misfit(check)]
    notes = [note for note in diagnosis.notes if note not in cautions]
    advice = "Nothing needs mending. Use the estimates below, with their intervals."
    return _converged(summary, cautions, advice, notes)


def of_fit(fit: Fit, check: Check | None) -> Verdict:
    steps = counted(len(fit.history), "iteration")
    if not fit.converged:
        summary = f"EM stopped after {steps} without settling. Don't rely on the estimates yet."
        advice = "Run it on, with em(..., init=fit) and a tol above 0."
        return Verdict("bad", "Not converged", summary, fit._remarks() or [advice], [])
    summary = f"EM settled after {steps}, at a log-likelihood of {fixed(fit.log_likelihood, 2)}."
    advice = (
        "Nothing needs mending, but these are point estimates. For intervals, and for the "
        "probability that two rows belong together, run gibbs on the same model."
    )
    return _converged(summary, [*fit._remarks(), *_misfit(check)], advice, [])


def of_selection(selection: Selection, best: Verdict) -> Verdict:
    """The verdict on the chosen model, led by the choice and any doubts about it."""
    table, doubts = selection.table, []
    if table["k"].nunique() > 2 and table.loc[table["chosen"], "k"].item() == table["k"].max():
        doubts.append("The chosen k is the largest that was tried. Try larger values too.")
    if unsettled := int((~table["converged"] & ~table["collapsed"]).sum()):
        doubts.append(
            f"{counted(unsettled, 'candidate')} did not converge, and may score better or worse "
            "than shown. If any is close to the chosen one, fit it on its own for longer."
        )
    if "largest_pareto_k" in table and table["largest_pareto_k"].max() > _MOST_PARETO_K:
        doubts.append(
            f"A Pareto k is above {_MOST_PARETO_K}, so PSIS-LOO is unreliable for some candidates. "
            "Check the choice with criterion='cv'."
        )
    summary = f"{selection._headline()} For that model: {best.summary}"
    if doubts and best.tone == "good":
        return _converged(summary, doubts, "", list(best.notes))
    return best._replace(summary=summary, actions=[*best.actions, *doubts])


def _converged(summary: str, cautions: list[str], advice: str, notes: list[str]) -> Verdict:
    if cautions:
        return Verdict("caution", "Converged, with cautions", summary, cautions, notes)
    return Verdict("good", "Converged", summary, [advice], notes)


def _misfit(check: Check | None) -> list[str]:
    missed = check.misses if check else []
    if not missed:
        return []
    return [
        f"In the predictive check, the model misses the data on "
        f"{counted(len(missed), 'statistic')}, most of all for {missed[0].subject} "
        f"({missed[0].name}). If that matters to your question, try a larger k, or another family "
        "or covariance structure."
    ]
