"""Candidate models side by side, and the choices that `cluster` made among them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from bayesmix._analysis.description import Trait
from bayesmix._analysis.sensitivity import MOST_PARETO_K
from bayesmix._errors import listing
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.roles import ColumnChoice, in_sentences


class Criterion(NamedTuple):
    title: str
    better: Literal["higher", "lower"]
    predictive: bool = False  # a sum over rows, whose standard error shows what is noise
    sampled: bool = False  # by `gibbs`, and not by `em`


CRITERIA = {
    "cv": Criterion("cross-validated log-likelihood", "higher", predictive=True),
    "loo": Criterion("PSIS-LOO", "higher", predictive=True, sampled=True),
    "evidence": Criterion("log evidence", "higher", sampled=True),
    "bic": Criterion("BIC", "lower"),
    "aic": Criterion("AIC", "lower"),
    "sabic": Criterion("sample-size adjusted BIC", "lower"),
    "caic": Criterion("consistent AIC", "lower"),
    "icl": Criterion("ICL", "lower"),
    "blrt": Criterion("bootstrap likelihood-ratio test", "higher"),
}
INFORMATION_CRITERIA = ("aic", "bic", "sabic", "caic", "icl")
LEVEL = 0.05  # of the bootstrap test
# Those of `select`, and that of `cluster`.
ALL_CRITERIA = CRITERIA | {"score": Criterion("score", "lower")}


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame  # a row for each candidate
    criterion: str
    _doubts: tuple[Finding, ...] = ()  # about the choice, which the chosen result carries too

    @property
    def _is_fallback(self) -> bool:
        return any(doubt.kind is Kind.CANDIDATES_SET_ASIDE for doubt in self._doubts)

    @property
    def _headline(self) -> str:
        chosen = self.table[self.table["chosen"]].iloc[0]
        structure = f", covariance={chosen['covariance']!r}" if "covariance" in chosen else ""
        rule = ", the simplest within noise of the best" if "se" in chosen else ""
        title, better, *_ = ALL_CRITERIA[self.criterion]
        how = f" ({better} is better){rule}"
        if self.criterion == "blrt":
            title = f"the {title}"
            how = f", as the first that the next k doesn't beat at the {LEVEL:.0%} level"
        choice = f"k={chosen['k']}{structure} by {title}{how}"
        if self._is_fallback:
            return f"Fell back on {choice}, because fits that collapse were set aside."
        return f"Chose {choice}."

    @property
    def _findings(self) -> list[Finding]:
        table, findings = self.table, []
        if (
            table["k"].nunique() > 2
            and (k := table["k"].max()) in table["k"][table["chosen"]].array
        ):
            findings.append(found(Kind.LARGEST_K, k=k))
        if "starts" in table:
            starts, count = table.loc[table["chosen"], ["starts", "starts_at_best"]].iloc[0]
            if count <= 1 < starts:
                findings.append(found(Kind.UNREPEATED, count=count, starts=starts))
        if count := (~table["converged"] & ~table["collapsed"]).sum():
            findings.append(found(Kind.UNCONVERGED_CANDIDATES, count=count))
        if "largest_pareto_k" in table and table["largest_pareto_k"].max() > MOST_PARETO_K:
            findings.append(found(Kind.HIGH_PARETO_K, limit=MOST_PARETO_K))
        if "evidence" in table and (ks := table["k"][table["evidence"].isna()].unique()).size:
            findings.append(found(Kind.UNSCORED_CANDIDATES, ks=listing(ks.tolist())))
        return findings


@dataclass(frozen=True, eq=False)
class Choices:
    """What `cluster` chose, and why."""

    columns: tuple[ColumnChoice, ...]
    comparison: Comparison
    reasons: tuple[str, ...]  # for k, the covariance and the tails
    further: tuple[Trait, ...] = ()  # of the columns that were left out, whose cells are not kept

    @property
    def sentences(self) -> list[str]:
        return [*in_sentences(self.columns), *self.reasons]
