"""A finding is a record. Code decides by its kind and gravity, and never by its wording."""

from collections.abc import Iterable, Mapping
from enum import IntEnum, StrEnum, auto
from typing import Any, NamedTuple

import numpy as np


class Gravity(IntEnum):
    NOTE = 0  # worth knowing
    CAUTION = 1  # a reason to look twice at the model or the data
    PROBLEM = 2  # the computation can't be trusted


class Kind(StrEnum):
    """Saved results hold these names, so none is ever changed."""

    # In the data
    IDS_LEFT_OUT = auto()
    CONSTANT_LEFT_OUT = auto()
    CONSTANT_COLUMN = auto()
    OUTLIER = auto()
    MISSING_CODE = auto()
    CODE_SET_ASIDE = auto()
    STRAYS_SET_ASIDE = auto()
    WRAPS_AROUND = auto()
    UNSUITED_COLUMNS = auto()
    UNREADABLE_COLUMN = auto()
    MINUS_ONE_CLASS = auto()
    FEW_ROWS = auto()
    COLLINEAR = auto()
    FEW_DISTINCT_ROWS = auto()
    UNIDENTIFIED = auto()
    SMALL_CLASSES = auto()
    LOGGED_EXPOSURE = auto()
    WEIGHT_TOTAL = auto()
    REPEATED_ROWS = auto()
    BLANK_ROWS = auto()
    WEIGHTS_UNKNOWN = auto()
    # In the components
    COLLAPSE = auto()
    COARSE_COLUMNS = auto()
    PRIOR_WIDENS = auto()
    STARTS_SET_ASIDE = auto()
    EMPTY_COMPONENTS = auto()
    TWIN_COMPONENTS = auto()
    SPENT_ON_OUTLIERS = auto()
    TRUNCATION = auto()
    K_AT_CAP = auto()
    UNSTABLE_COMPONENTS = auto()
    CONDITIONAL_ON_K = auto()
    MISFIT = auto()
    SIMPLIFICATION = auto()
    HEAVY_TAILS = auto()
    SKEW = auto()
    PILE_OF_ZEROS = auto()
    RIVAL_CLUSTERING = auto()
    SEPARATION = auto()
    # In the computation
    OBJECTIVE_FELL = auto()
    OUT_OF_ITERATIONS = auto()
    INTERRUPTED = auto()
    CUT_SHORT = auto()
    CHAINS_DISAGREE = auto()
    COUNTS_DISAGREE = auto()
    RIVAL_MODE = auto()
    FEW_DRAWS = auto()
    ONE_CHAIN = auto()
    HIGH_R_HAT = auto()
    LOW_ESS = auto()
    DIVERGENCES = auto()
    NOISY_PAIRS = auto()
    BUDGET_SPENT = auto()
    IMPRECISE = auto()
    TABLE_CUT = auto()
    LENGTH = auto()
    MOVES = auto()
    MOVES_UNNEEDED = auto()
    TAILORED = auto()
    NO_MOVES = auto()
    CROSSINGS = auto()
    ERRORS_TOO_SMALL = auto()
    SINGULAR_INFORMATION = auto()
    # In a comparison of models
    LARGEST_K = auto()
    UNREPEATED = auto()
    CANDIDATES_SET_ASIDE = auto()
    ROWS_OVERRULED = auto()
    UNCONVERGED_CANDIDATES = auto()
    HIGH_PARETO_K = auto()
    EVIDENCE_UNCONVERGED = auto()
    EVIDENCE_ROUGH = auto()
    UNSCORED_CANDIDATES = auto()
    # A sentence from a format-1 file that is none of these
    OTHER = auto()


IN_DIFFERENT_MODES = {Kind.CHAINS_DISAGREE, Kind.RIVAL_MODE}
RIVALS = {Kind.RIVAL_MODE, Kind.RIVAL_CLUSTERING}
# These tell how a sampler's run went, and go with its diagnostics.
OF_THE_COURSE = {
    Kind.LENGTH, Kind.MOVES, Kind.MOVES_UNNEEDED, Kind.TAILORED, Kind.CROSSINGS, Kind.TABLE_CUT,
}  # fmt: skip
_NOTES = {
    Kind.CONDITIONAL_ON_K, Kind.RIVAL_CLUSTERING, Kind.IMPRECISE, Kind.NO_MOVES,
    Kind.SIMPLIFICATION, Kind.BLANK_ROWS, Kind.UNREPEATED, *OF_THE_COURSE,
}  # fmt: skip
_PROBLEMS = {
    Kind.OBJECTIVE_FELL, Kind.OUT_OF_ITERATIONS, Kind.INTERRUPTED, Kind.CHAINS_DISAGREE,
    Kind.COUNTS_DISAGREE, Kind.RIVAL_MODE, Kind.FEW_DRAWS, Kind.ONE_CHAIN, Kind.HIGH_R_HAT,
    Kind.LOW_ESS, Kind.DIVERGENCES, Kind.NOISY_PAIRS, Kind.BUDGET_SPENT,
}  # fmt: skip


class Finding(NamedTuple):
    kind: Kind
    gravity: Gravity
    columns: tuple[str | int, ...]
    facts: Mapping[str, Any]  # plain values, for the wording


def found(kind: Kind, columns: Iterable[str | int] = (), **facts: Any) -> Finding:
    """A finding with the gravity that its kind has."""
    gravity = Gravity.NOTE if kind in _NOTES else Gravity.CAUTION
    gravity = Gravity.PROBLEM if kind in _PROBLEMS else gravity
    plain = {
        name: np.asarray(v).tolist() if hasattr(v, "dtype") else v for name, v in facts.items()
    }
    return Finding(kind, gravity, tuple(columns), plain)


def of_gravity(findings: Iterable[Finding], *gravities: Gravity) -> list[Finding]:
    return [finding for finding in findings if finding.gravity in gravities]
