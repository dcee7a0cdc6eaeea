"""How a Gibbs run went, and where it can be taken up again."""

from typing import NamedTuple

from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.params import Params

MOVES = ("jumps between modes", "split-merge moves", "transfers of one row")


class Tuning(NamedTuple):
    """All that the moves learnt in warm-up."""

    draws: Params | None  # for the library of proposals; None if the posterior needed no moves
    work_ratios: tuple[float, ...]  # the work to spend on each of `MOVES`, for each unit on sweeps


class Checkpoint(NamedTuple):
    """Where each chain stopped, under its own labels, which stick-breaking depends on."""

    params: Params
    sweeps: int
    warmup_left: int
    tuning: Tuning | None = None  # None if the moves were off, or could not apply

    @property
    def chains(self) -> int:
        return len(self.params)

    def of(self, chain: int) -> Params:
        return self.params.each(lambda value: value[chain])

    def first_components(self, k: int) -> "Checkpoint":
        def cut(params: Params) -> Params:
            return params.per_component(lambda value: value[:, :k])

        tuning = self.tuning
        if tuning is not None and tuning.draws is not None:
            tuning = tuning._replace(draws=cut(tuning.draws))
        return self._replace(params=cut(self.params), tuning=tuning)


class SamplerInfo(NamedTuple):
    thin: int
    automatic: bool  # in length
    spent_effort: float | None  # set if the run went to the end of its budget
    without_moves: str | None  # why, if there were none
    jumps_only: bool  # the table is too large for the other moves
    tried: tuple[int, ...]  # for each of `MOVES`
    accepted: tuple[int, ...]

    def findings(self, draws: int) -> list[Finding]:
        findings = []
        if self.automatic and self.thin > 1:
            findings.append(found(Kind.LENGTH, sweeps=draws * self.thin, thin=self.thin))
        if self.without_moves is None:
            counts = dict(zip(MOVES, zip(self.accepted, self.tried, strict=True), strict=True))
            findings.append(found(Kind.MOVES, counts=counts, jumps_only=self.jumps_only))
        elif self.without_moves == "unneeded":
            findings.append(found(Kind.MOVES_UNNEEDED))
        elif self.without_moves != "off":
            findings.append(found(Kind.NO_MOVES, reason=self.without_moves))
        return findings
