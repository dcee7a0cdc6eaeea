"""Every finding in words: what was found, and what to do about it."""

from collections.abc import Callable, Iterable
from typing import Any

from bayesmix._errors import listing, warn
from bayesmix._findings import sampling, shapes
from bayesmix._findings.finding import Finding, Gravity, Kind


def in_words(finding: Finding) -> str:
    if "sentence" in finding.facts:  # from a format-1 file, which kept nothing else
        return str(finding.facts["sentence"])
    wording = _WORDINGS[finding.kind]
    if isinstance(wording, str):
        return wording.format(columns=listing(finding.columns), **finding.facts)
    if finding.kind in shapes.WORDINGS:
        return wording(finding.columns, **finding.facts)
    return wording(**finding.facts)


def all_in_words(findings: Iterable[Finding]) -> list[str]:
    return [in_words(finding) for finding in findings]


def warn_of(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.gravity > Gravity.NOTE:
            warn(in_words(finding))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_figures(value: float, digits: int = 4) -> str:
    """To so many significant digits, but 12,328 and not 1.233e+04."""
    is_large = 10**digits - 0.5 <= abs(value) < 1e12
    return f"{value:,.0f}" if is_large else f"{value:.{digits}g}"


def _unrepeated(count: int, starts: int) -> str:
    return (
        f"{'Only one' if count else 'None'} of the chosen fit's {starts} starts reached its "
        f"likelihood{'' if count else ' unaided'}, so a higher one may exist. Raise starts."
    )


def _repeated_rows(share: float, kept_together: bool) -> str:
    effect = (
        "were kept in one fold" if kept_together else "count as fresh evidence for more clusters"
    )
    return (
        f"{share:.0%} of the rows are exact repeats of others, far more than chance would give. "
        f"The copies {effect}. If they are one observation recorded again, drop the repeats."
    )


def _blank_rows(count: int) -> str:
    return (
        f"Not counted in the fit or in any size: {counted(count, 'row')} with no cell in the "
        "model's columns. Such a row's probabilities are just the clusters' shares."
    )


def _empty_components(count: int, k: int, others_collapsed: bool) -> str:
    others = ", and other starts collapsed onto repeated values" if others_collapsed else ""
    return f"{count} of {k} components are empty{others}: the data can't support k={k}. Lower k."


def _unstable_components(components: list[Any], k_varies: bool) -> str:
    return (
        f"Per-component summaries are not meaningful for component {listing(components)}: from "
        "draw to draw it is empty or claims different rows. "
        f"{'Rely' if k_varies else 'Lower k, or rely'} on coassignment and partition, which need "
        "no labels."
    )


def _misfit(count: int, subject: str, statistic: str, k_may_rise: bool = True) -> str:
    return (
        f"In the predictive check, the model misses the data on {counted(count, 'statistic')}, "
        f"most of all for {subject} ({statistic}). If that matters to your question, try "
        f"{'a larger k, or ' if k_may_rise else ''}another family or covariance structure."
    )


def _unconverged_candidates(count: int) -> str:
    return (
        f"{counted(count, 'candidate')} did not converge, and may score better or worse than "
        "shown. If any is close to the chosen one, fit it on its own for longer."
    )


_IF_REAL = (
    "If it is real, take it out of the list of missing values in the chosen model, and fit that."
)

# A template is filled in with the finding's `columns` and facts, and a function is given its facts.
_WORDINGS: dict[Kind, str | Callable[..., str]] = {
    Kind.IDS_LEFT_OUT: "Left out {columns}: ids and dates are not clustered unasked. To use such a "
    "column, name it with columns=.",
    Kind.CONSTANT_LEFT_OUT: "Left out column {columns}: constant or empty.",
    Kind.CONSTANT_COLUMN: "Column {columns} is constant or empty. Consider leaving it out.",
    Kind.OUTLIER: "Column {columns}, row {row} holds {value:,.15g}, far outside the usual "
    "{low:.4g} to {high:.4g}. It may take a component for itself. If it is a slip or a code for "
    "missing, make it NaN, or read the file with missing=[{value:.15g}].",
    Kind.MISSING_CODE: "Column {columns} holds {code:.15g} in {count:,} cells, far from its other "
    "values. If that is a code for a missing value, read the file with missing=[{code:.15g}].",
    Kind.CODE_SET_ASIDE: "Column {columns} holds {code:.15g} in {count:,} cells, far from its "
    "other values. That looks like a code for a missing value, and is taken as one. To confirm "
    "it, read the file with missing=[{code:.15g}]. " + _IF_REAL,
    Kind.STRAYS_SET_ASIDE: "Column {columns} holds {cells}, far outside its other values of "
    "{low:.6g} to {high:.6g}. Such a cell is taken as missing, so check it for a slip. " + _IF_REAL,
    Kind.WRAPS_AROUND: "Column {columns} seems to go round in a circle of {period:.4g}, as hours "
    "and angles do. It is taken as a straight line, so a cluster that lies across its two ends is "
    "cut in two. If it is a circle, move the ends to where it has fewest rows, by taking "
    "(x - {cut:.3g}) % {period:.7g}.",
    Kind.UNSUITED_COLUMNS: "A Gaussian doesn't suit column {columns} ({reasons}). bm.cluster gives "
    "each column a family that does.",
    Kind.UNREADABLE_COLUMN: "{why}. As it is, the column was left out.",
    Kind.MINUS_ONE_CLASS: "labels has -1, which is taken as a class. For unknown, use None or NaN.",
    Kind.FEW_ROWS: "There are {rows} rows for {width} columns, so the covariance is singular and "
    "rests on the prior. Use covariance='diag', or fewer columns.",
    Kind.COLLINEAR: "Columns {columns} are collinear: one is a linear combination of the others, "
    "so the covariance is singular and rests on the prior. Leave one of them out.",
    Kind.FEW_DISTINCT_ROWS: "The data can't support k={k}: it has only {rows} distinct rows. "
    "Lower k.",
    Kind.UNIDENTIFIED: "The data can't support k={k}: its columns have {patterns:.0f} possible "
    "patterns, which can identify at most {most:.0f} parameters, and the model has {parameters}. "
    "Lower k, or add columns.",
    Kind.SMALL_CLASSES: "Class {classes} has too few labelled rows for a spread of its own, which "
    "takes {needed}. Label more rows, leave the class out, or use a tied covariance.",
    Kind.LOGGED_EXPOSURE: "The exposure {columns} has the name of a logarithm or an offset. An "
    "exposure multiplies the mean, so give the exponential of an offset. If that is what the "
    "column holds, rename it.",
    Kind.WEIGHT_TOTAL: "sample_weight counts repeats, so the {rows:,} rows were taken as "
    "{total:,.6g} observations, which sets the intervals, the prior's say and the choice of k. If "
    "they are shares or survey weights, multiply them by {factor:.4g} to sum to the number of "
    "rows.",
    Kind.REPEATED_ROWS: _repeated_rows,
    Kind.BLANK_ROWS: _blank_rows,
    Kind.WEIGHTS_UNKNOWN: "The fit had sample_weight, but these rows could not be matched to its "
    "own, so each counts once. To describe the training rows, keep their row labels.",
    Kind.ERRORS_TOO_SMALL: "This fit {reason}, so the standard errors take its parameters as "
    "known, and are too small where clusters overlap. For the whole doubt, use gibbs.",
    Kind.SINGULAR_INFORMATION: "The data don't pin this estimate down: it is on a ridge, at a "
    "bound or short of an optimum. So its standard errors are unreliable. Lower k, or use gibbs.",
    Kind.SEPARATION: "Separation: covariate {columns} predicts an outcome or a cluster perfectly "
    "in some rows, so the likelihood has no finite maximum, and those coefficients and their "
    "intervals mean nothing. The default prior keeps them finite: use objective='map', or gibbs.",
    Kind.TWIN_COMPONENTS: "{count} of {k} components are all but copies of others, so their "
    "weights mean nothing: the data can't support k={k}. Lower k.",
    Kind.SPENT_ON_OUTLIERS: "{count} of {k} components went to a few rows, as an outlier in "
    "column {columns} makes one do, which leaves {left} for all the other rows. Correct the "
    "outlier, allow for it in k, or use StudentT.",
    Kind.EMPTY_COMPONENTS: _empty_components,
    Kind.TRUNCATION: "The stick-breaking truncation binds: the last of the k={k} components has "
    "rows in {share:.0%} of draws. Raise k.",
    Kind.K_AT_CAP: "k is at its cap of {k} in {share:.0%} of draws. Raise UnknownK's max.",
    Kind.UNSTABLE_COMPONENTS: _unstable_components,
    Kind.CONDITIONAL_ON_K: "Per-component summaries are conditional on the most probable number of "
    "clusters, {k}, which has probability {probability:.2f}.",
    Kind.MISFIT: _misfit,
    Kind.SIMPLIFICATION: "The clusters are a summary, and don't explain all of the table: the "
    "predictive check misses it most for {subject} ({statistic}).",
    Kind.OBJECTIVE_FELL: "EM's objective fell by {fall:.3g}, which exact EM never does, so this is "
    "not convergence. Look for nearly collinear columns, or an error in a family of your own.",
    Kind.OUT_OF_ITERATIONS: "EM had not converged after {iterations:,} iterations. Raise max_iter, "
    "or continue with init=fit. Slow progress often means that components overlap.",
    **shapes.WORDINGS,
    **sampling.WORDINGS,
    Kind.LARGEST_K: "The chosen k={k} is the largest that was tried. Try larger values too.",
    Kind.UNREPEATED: _unrepeated,
    Kind.ROWS_OVERRULED: "Row {rows} is so far from the rest that it alone would have decided k, "
    "so its held-out score was limited. If it is a slip or a code for missing, make it NaN.",
    Kind.UNCONVERGED_CANDIDATES: _unconverged_candidates,
    Kind.EVIDENCE_UNCONVERGED: "The run has not converged, so the evidence may be off by more than "
    "its standard error. See diagnose().",
    Kind.EVIDENCE_ROUGH: "Few proposals resemble the draws, so the evidence is rough, and may be "
    "off by more than its standard error of {mcse:.2f}. Check the comparison with 'bic' or 'cv'.",
    Kind.UNSCORED_CANDIDATES: "The evidence could not be estimated for k={ks}, which might be "
    "better than the choice. Check it with criterion='bic' or 'cv'.",
    Kind.HIGH_PARETO_K: "A Pareto k is above {limit}, so PSIS-LOO is unreliable for some "
    "candidates. Check the choice with criterion='cv'.",
}
