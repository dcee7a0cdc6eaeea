"""How a Gibbs run went, and where it can be taken up again."""

from typing import NamedTuple

from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.params import Params
from bayesmix._types import Floats

MOVES = ("jumps between modes", "split-merge moves", "transfers of one row")


class Tailoring(NamedTuple):
    """Student's t over the unconstrained parameters, and how often a sweep proposes from it."""

    centre: Floats
    root: Floats  # times its own transpose, the scale matrix
    tries: int


class Tuning(NamedTuple):
    """All that the moves learnt in warm-up."""

    draws: Params | None  # for the library of proposals; None if the posterior needed none
    work_ratios: tuple[float, ...]  # the work to spend on each of `MOVES`, for each unit on sweeps
    tailoring: Tailoring | None = None  # if its only moves are tailored jumps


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
    tailored: bool = False  # its jumps stay within one mode

    @property
    def crosses_modes(self) -> bool:
        return self.without_moves is None and not self.tailored

    def findings(self, draws: int) -> list[Finding]:
        findings = []
        if self.automatic and self.thin > 1:
            findings.append(found(Kind.LENGTH, sweeps=draws * self.thin, thin=self.thin))
        if self.tailored:
            findings.append(found(Kind.TAILORED, accepted=self.accepted[0], tried=self.tried[0]))
        elif self.without_moves is None:
            counts = dict(zip(MOVES, zip(self.accepted, self.tried, strict=True), strict=True))
            findings.append(found(Kind.MOVES, counts=counts, jumps_only=self.jumps_only))
        elif self.without_moves == "unneeded":
            findings.append(found(Kind.MOVES_UNNEEDED))
        elif self.without_moves != "off":
            findings.append(found(Kind.NO_MOVES, reason=self.without_moves))
        return findings
