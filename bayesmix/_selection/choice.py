"""From scored candidates to a choice, and to what must be said about it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._algorithms.em.findings import is_better
from bayesmix._algorithms.em.multistart import Tally
from bayesmix._errors import DataError, listing
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.gaussian.structure import structure_name
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.wording import all_in_words
from bayesmix._results.comparison import CRITERIA, Comparison
from bayesmix._results.fit import Fit
from bayesmix._selection.criteria import Candidate
from bayesmix._selection.likelihood_ratio import Test, first_unbeaten
from bayesmix._types import Flags

# A model is within noise of the best if it trails by fewer standard errors than this. Set by hand:
# a larger value favours simpler models.
_NOISE = 2.0
# No row's loss of log density is capped below this. Set by hand: a lower cap would blunt real
# differences between candidates, and a higher one would let outliers decide.
_LOWEST_CAP = 10.0
# A start that was set aside matters if its BIC is lower than the choice's by so much. Set by hand.
_CLEARLY_LOWER = 10.0


def compare(
    candidates: list[Candidate],
    criterion: str,
    objective: str,
    rows: pd.Index,
    known: list[Finding],
) -> tuple[Comparison, Candidate]:
    """`rows` label the pointwise scores, and `known` are the findings about the data."""
    chosen, doubts = _choose(candidates, criterion), []
    if chosen is None:
        raise _no_choice(candidates, criterion, objective, known)
    if CRITERIA[criterion].predictive:
        limited, overruled = _winsorised(candidates)
        if (robust := _choose(limited, criterion)) is not None and robust != chosen:
            named = rows[overruled[robust] if overruled[robust].any() else overruled.any(axis=0)]
            doubts.append(found(Kind.ROWS_OVERRULED, rows=listing(named.unique())))
            candidates, chosen = limited, robust
    doubts += _set_aside(candidates, candidates[chosen], criterion, objective)
    table = _table(candidates, chosen, criterion)
    return Comparison(table, criterion, tuple(doubts)), candidates[chosen]


def compare_by_tests(
    candidates: list[Candidate], tests: list[Test], objective: str, known: list[Finding]
) -> tuple[Comparison, Candidate]:
    """The candidates' values are their BICs."""
    if (chosen := first_unbeaten(candidates, tests)) is None:
        raise _no_choice(candidates, "bic", objective, known)
    table, place = _table(candidates, chosen, "bic"), 0
    for name, values in pd.DataFrame(tests).items():
        table.insert(table.columns.get_loc("log_likelihood") + (place := place + 1), name, values)
    table.attrs["better"], table.columns.name = "higher", "p against row above"
    doubts = _set_aside(candidates, candidates[chosen], "bic", objective)
    return Comparison(table, "blrt", tuple(doubts)), candidates[chosen]


def _merit(candidate: Candidate, criterion: str) -> float:
    return candidate.value * (1 if CRITERIA[criterion].better == "higher" else -1)


def _ranked(candidates: list[Candidate], criterion: str) -> dict[int, float]:
    """The merits of those that may win, from the highest down."""
    merits = {n: _merit(c, criterion) for n, c in enumerate(candidates) if not c.collapsed}
    scored = [(n, merit) for n, merit in merits.items() if merit > -math.inf]
    return dict(sorted(scored, key=lambda entry: -entry[1]))


def _choose(candidates: list[Candidate], criterion: str) -> int | None:
    merits = _ranked(candidates, criterion)
    best = next(iter(merits), None)
    if best is None or not CRITERIA[criterion].predictive:
        return best
    near = [
        n
        for n, merit in merits.items()
        if merit >= merits[best] - _NOISE * candidates[n].standard_error(candidates[best])
    ]
    return min(near, key=lambda n: candidates[n].n_parameters)


def _winsorised(candidates: list[Candidate]) -> tuple[list[Candidate], Flags]:
    """Cap what a candidate loses on its few worst rows, at twice its loss on the next worst.

    An outlier is improbable under any model of the other rows, by a margin that grows with its
    square. That margin, and the standard error that it brings, would outweigh all the rest.
    """
    best = np.max(
        [c.pointwise for c in candidates if c.pointwise is not None and not c.collapsed], axis=0
    )
    limited, overruled = list(candidates), np.zeros((len(candidates), len(best)), bool)
    for n, candidate in enumerate(candidates):
        if candidate.pointwise is None or candidate.frequencies is None:
            continue
        losses, weights = np.fmax(best - candidate.pointwise, 0), candidate.frequencies
        few = np.clip(3.5 / weights.sum(), 0.005, 0.1)
        usual = np.quantile(losses, 1 - few, weights=weights, method="inverted_cdf")
        most = max(2 * usual, _LOWEST_CAP)
        overruled[n] = losses > most
        pointwise = np.where(overruled[n], best - most, candidate.pointwise)
        limited[n] = replace(candidate, pointwise=pointwise, value=float(weights @ pointwise))
    return limited, overruled


def _set_aside(
    candidates: list[Candidate], chosen: Candidate, criterion: str, objective: str
) -> list[Finding]:
    """The collapses, if without them another candidate would have won."""
    causes = [(c.k, c.set_aside) for c in candidates if _has_better_start(c, chosen)]
    if objective == "mle" and not CRITERIA[criterion].sampled:
        # A collapsed likelihood has no bound, so all that is known is that the search was cut off.
        if _is_cut_off(candidates, chosen):
            causes += [(c.k, c.set_aside) for c in candidates if c.collapsed]
    else:
        unhindered = _choose([replace(c, collapse=None) for c in candidates], criterion)
        if unhindered is not None and candidates[unhindered].collapsed:
            better = [c for c in candidates if _merit(c, criterion) > _merit(chosen, criterion)]
            causes += [(c.k, c.collapse) for c in better]
    known = [(k, cause) for k, cause in causes if cause is not None]
    if not known:
        return _too_coarse_to_tell(candidates, chosen)
    columns = dict.fromkeys(name for _, cause in known for name in cause.columns)
    values = sorted({value for _, cause in known for value in cause.facts["values"]})
    ks = listing(sorted({k for k, _ in known}))
    return [found(Kind.CANDIDATES_SET_ASIDE, columns, ks=ks, k=chosen.k, values=values)]


def _is_cut_off(candidates: list[Candidate], chosen: Candidate) -> bool:
    """Whether every larger k collapsed, or the very next did so onto a real pile of rows."""
    larger = [c for c in candidates if c.k > chosen.k]
    nearest = [c for c in larger if c.k == min(other.k for other in larger)]
    return all(c.collapsed for c in larger) or all(_is_on_a_pile(c, chosen) for c in nearest)


def _is_on_a_pile(candidate: Candidate, chosen: Candidate) -> bool:
    """In a coarse column every value has many rows. A pile has more than the choice explains."""
    if not (candidate.collapsed and candidate.set_aside and isinstance(chosen.result, Fit)):
        return False
    fit = chosen.result
    return is_better(candidate.set_aside, fit.log_likelihood, fit._record.total_weight)


def _too_coarse_to_tell(candidates: list[Candidate], chosen: Candidate) -> list[Finding]:
    """Groups can't show in a column where even the whole table is at the prior's floor. That is
    worth saying if no other column showed any, or if there is no other."""
    simplest = min(candidates, key=lambda candidate: candidate.k).result
    n_columns = sum(len(block.columns) for block in chosen.model.blocks)
    return [
        found(Kind.CANDIDATES_SET_ASIDE, finding.columns, ks="", k=chosen.k, values=[])
        for finding in (simplest._findings if simplest else [])
        if finding.kind is Kind.COARSE_COLUMNS
        and (chosen.k == 1 or len(finding.columns) == n_columns)
    ]


def _has_better_start(candidate: Candidate, chosen: Candidate) -> bool:
    if candidate.set_aside is None or not isinstance(chosen.result, Fit):
        return False
    n = chosen.result._record.total_weight
    bic = candidate.n_parameters * math.log(n) - 2 * n * candidate.set_aside.facts["fit_per_row"]
    return bool(bic < chosen.result.bic - _CLEARLY_LOWER)


def _no_choice(
    candidates: list[Candidate], criterion: str, objective: str, known: list[Finding]
) -> DataError:
    if not all(candidate.collapsed for candidate in candidates):
        return DataError(f"No candidate could be scored by {criterion!r}. Use 'bic' or 'cv'.")
    causes = filter(None, (c.collapse or c.set_aside for c in candidates))
    columns = dict.fromkeys(name for cause in causes for name in cause.columns)
    where = f", in column {listing(columns)}" if columns else ""
    is_mle = objective == "mle" and not CRITERIA[criterion].sampled
    last = (
        "objective='map' (MAP), which stays finite" if is_mle else "another family for that column"
    )
    remedy = f"Try smaller k, a simpler covariance, or {last}."
    return DataError(" ".join([f"Every candidate collapsed{where}.", *all_in_words(known), remedy]))


def _table(candidates: list[Candidate], chosen: int, criterion: str) -> pd.DataFrame:
    _, better, predictive, _ = CRITERIA[criterion]
    table = pd.DataFrame([_row(candidate, criterion) for candidate in candidates])
    if predictive:
        best = candidates[next(iter(_ranked(candidates, criterion)))]
        errors = [candidate.standard_error(best) for candidate in candidates]
        table.insert(table.columns.get_loc("se") + 1, "se_difference", errors)
    table["chosen"] = table.index == chosen
    # Last, so that the earlier columns keep their positions.
    table = table.join(pd.DataFrame([candidate.classes for candidate in candidates]))
    further = pd.DataFrame([candidate.for_papers for candidate in candidates])
    for name in further.columns.difference(table.columns, sort=False):
        table[name] = (
            further[name].fillna(0).astype(int) if name in Tally._fields else further[name]
        )
    table.attrs["better"] = better
    table.columns.name = f"{better} {criterion} is better"
    return table


def _row(candidate: Candidate, criterion: str) -> dict[str, Any]:
    model = candidate.model
    gaussians = [block for block in model.blocks if isinstance(block, Measurements)]
    row: dict[str, Any] = {"k": model.k}
    if gaussians:
        row["covariance"] = structure_name(gaussians[0].covariance)
    row |= {"n_parameters": candidate.n_parameters, criterion: candidate.value}
    if CRITERIA[criterion].predictive:
        row["se"] = candidate.standard_error()
    row |= candidate.extras
    return row | {"converged": candidate.converged, "collapsed": candidate.collapsed}
