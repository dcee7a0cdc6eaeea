"""Can this run be trusted? Convergence statistics, a verdict, and what to do."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmix._analysis import mixing
from bayesmix._analysis.summary import quantities
from bayesmix._findings.finding import Finding, Gravity, Kind, found, of_gravity
from bayesmix._model.labelled import Labelled
from bayesmix._types import Floats, Integers

# The thresholds of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MOST_R_HAT = 1.01
LEAST_ESS = 400
# The rest are set by hand. A lower threshold catches more poor runs, and flags more sound ones.
_APART = 1.1  # an R-hat that suggests chains in different modes, and not only a short run
_MOST_COUNT_GAP = 0.3  # between two chains' distribution functions of the number of clusters
_MOST_QUANTITIES = 500  # in the table; more would take longer to check
# For the largest of many estimated Monte Carlo errors, which is about a fifth above the largest
# true one. So the target is a true error near 0.01, and halving it takes four times the draws.
_MOST_ERROR, _TARGET_ERROR = 0.03, 0.0125


class Assessment(NamedTuple):
    findings: tuple[Finding, ...]
    table: pd.DataFrame  # r_hat, ess_bulk, ess_tail and mcse_mean, by quantity

    @property
    def converged(self) -> bool:
        return not of_gravity(self.findings, Gravity.PROBLEM)

    @property
    def needs_length(self) -> bool:
        """Whether there is a problem that a longer run could mend."""
        return any(f.kind is not Kind.ONE_CHAIN for f in of_gravity(self.findings, Gravity.PROBLEM))


def target_error(chains: int) -> float:
    """What a run of automatic length aims at. Fewer than four chains have too few draws for it."""
    return _TARGET_ERROR * math.sqrt(max(4 / chains, 1))


def shortfall(assessment: Assessment, error: float, chains: int, margin: float = 2) -> float:
    """How many times as long a run should be. Each fault shrinks in proportion to the length."""
    table, imprecision = assessment.table, (error / target_error(chains)) ** 2
    ess, r_hat = table[["ess_bulk", "ess_tail"]].min(axis=None), table["r_hat"].max()
    return float(
        np.nanmax([imprecision, margin * LEAST_ESS / max(ess, 1), margin * (r_hat - 1) / 0.01])
    )


def with_effort_needed(
    assessment: Assessment, effort: float, error: float, chains: int
) -> Assessment:
    """For a run that spent its budget."""
    if not assessment.needs_length and (error / target_error(chains)) ** 2 <= 1.5:
        return assessment
    factor, r_hat = shortfall(assessment, error, chains), assessment.table["r_hat"].max()
    kind = Kind.BUDGET_SPENT if assessment.needs_length else Kind.IMPRECISE
    needed = float(f"{effort * np.clip(factor, 2, 1000) * 1.05:.1g}")
    finding = found(kind, effort=needed, error=error, apart=bool(r_hat > _APART))
    return assessment._replace(findings=(*assessment.findings, finding))


def label_free(draws: Labelled, stats: Labelled) -> Labelled:
    """Quantities that no relabelling can change."""
    shared = draws.only(name for name, axes in draws.axes.items() if "component" not in axes)
    free = {
        "log_likelihood": stats["total_log_likelihood"],
        "largest_weight": draws["weights"].max(axis=2),
        "occupied": (stats["size"] > 0).sum(axis=2),
    }
    axes = dict.fromkeys(free, ("chain", "draw")) | shared.axes
    return Labelled(free | shared.arrays, axes, draws.labels)


def assess(
    draws: Labelled,
    stats: Labelled,
    k_varies: bool,
    known: Iterable[Finding],
    error: float,
    automatic: bool,
) -> Assessment:
    """Add the statistics' own findings to those already known."""
    findings = list(known)
    names, values = quantities(label_free(draws, stats), 2)
    occupied = values[..., names.index("occupied")].astype(int)
    if not k_varies:
        # With k fixed, a component that empties once in a while is no failure to mix.
        names, values = names[:2], values[..., :2]
        own_names, own = quantities(draws, 2)
        kept = _most_suspect(own)
        if len(kept) < len(own_names):
            findings.append(found(Kind.TABLE_CUT, shown=len(kept), of=len(own_names)))
        names += [own_names[position] for position in kept]
        values = np.concatenate([values, own[..., kept]], axis=2)
    # Fixed weights, say, are constant and have nothing to converge to.
    moving = np.ptp(values, axis=(0, 1)) > 0
    table = pd.DataFrame(
        {of.__name__: of(values[..., moving]) for of in mixing.STATISTICS},
        pd.Index(np.array(names)[moving], name="quantity"),
    )
    findings += _count_problems(occupied)
    findings += _mixing_problems(table, occupied.shape, k_varies, automatic)
    if error > _MOST_ERROR and not of_gravity(findings, Gravity.PROBLEM):
        findings.append(found(Kind.NOISY_PAIRS, error=error))
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        findings.append(found(Kind.DIVERGENCES, count=count))
    return Assessment(tuple(findings), table)


def _most_suspect(values: Floats) -> Integers:
    """Positions of the quantities whose means differ most between short runs of draws."""
    if values.shape[2] <= _MOST_QUANTITIES:
        return np.arange(values.shape[2])
    runs = np.array_split(values, min(10, values.shape[1]), axis=1)
    between = np.concatenate([run.mean(axis=1) for run in runs]).var(axis=0)
    ratio = between / np.maximum(values.var(axis=(0, 1)), 1e-300)
    return np.sort(np.argsort(-ratio, kind="stable")[:_MOST_QUANTITIES])


def _count_problems(occupied: Integers) -> list[Finding]:
    shares = np.array([np.bincount(chain, minlength=occupied.max() + 1) for chain in occupied])
    cumulative = shares.cumsum(axis=1) / occupied.shape[1]
    if np.ptp(cumulative, axis=0).max() <= _MOST_COUNT_GAP:
        return []
    return [found(Kind.COUNTS_DISAGREE, averages=occupied.mean(axis=1))]


def _mixing_problems(
    table: pd.DataFrame, shape: tuple[int, ...], k_varies: bool, automatic: bool
) -> list[Finding]:
    chains, draws = shape
    if draws < 4:
        return [found(Kind.FEW_DRAWS, draws=draws)]
    findings = [found(Kind.ONE_CHAIN)] if chains < 2 else []
    # A chain that never moves, beside others that never move from elsewhere, gives NaN.
    r_hat = table["r_hat"].fillna(np.inf if chains > 1 else 1.0)
    # Where k varies, slow mixing is the usual cause of a high R-hat.
    apart = bool(r_hat.max() > _APART) and not k_varies
    if (high := r_hat > MOST_R_HAT).any():
        facts = {
            "count": high.sum(),
            "of": len(table),
            "worst": r_hat.max(),
            "name": r_hat.idxmax(),
        }
        findings.append(found(Kind.HIGH_R_HAT, limit=MOST_R_HAT, apart=apart, **facts))
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if (low := ess < LEAST_ESS).any():
        facts = {"count": low.sum(), "of": len(table), "worst": ess.min(), "name": ess.idxmin()}
        factor = None if apart or automatic else int(np.ceil(1.5 * LEAST_ESS / max(ess.min(), 1)))
        findings.append(found(Kind.LOW_ESS, limit=LEAST_ESS, factor=factor, **facts))
    return findings
