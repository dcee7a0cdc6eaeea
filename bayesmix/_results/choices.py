"""What `cluster` chose, and why."""

from dataclasses import dataclass

from bayesmix._analysis.description import Trait
from bayesmix._findings.roles import ColumnChoice, in_sentences
from bayesmix._results.comparison import Comparison


@dataclass(frozen=True, eq=False)
class Choices:
    columns: tuple[ColumnChoice, ...]
    comparison: Comparison
    reasons: tuple[str, ...]  # for k, the covariance and the tails
    further: tuple[Trait, ...] = ()  # of the columns that were left out, whose cells are not kept

    @property
    def sentences(self) -> list[str]:
        return [*in_sentences(self.columns), *self.reasons]
