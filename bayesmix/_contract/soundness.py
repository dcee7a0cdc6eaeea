"""Whether a block's fitted components can be trusted. By default, nothing can go wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmix._data.profile import Profile
from bayesmix._types import Arrays, Flags, Floats


@dataclass(frozen=True)
class Soundness:
    """A density that can grow without bound overrides these. Results broadcast to (k, columns)."""

    profile: Profile

    def collapsed(self, params: Arrays) -> Flags | bool:
        """Where a component has shrunk onto repeated values."""
        return False

    def piles(self, params: Arrays) -> Floats | float:
        """The one value that a component sits on, in the data's units, or NaN."""
        return np.nan

    def too_coarse(self, params: Arrays) -> Flags | bool:
        """Where a component is as narrow as a column of few values allows."""
        return False

    def widening(self, params: Arrays, summary: Any) -> tuple[Floats | float, Floats | float]:
        """A component's variance over its rows' own, and how many those rows are."""
        return 0.0, 0.0

    @property
    def is_bounded(self) -> bool:
        """Whether the prior keeps a collapsed component from gaining more than its rows deserve."""
        return False

    @property
    def fewest_rows(self) -> float:
        """A component with no more rows than this has no trustworthy maximum likelihood."""
        return -np.inf

    # These broadcast to (k,).

    def ill_conditioned(self, params: Arrays) -> Flags | bool:
        """Whether the density about a common centre loses too many digits."""
        return False

    def log_grid_gain(self, params: Arrays) -> Floats | float:
        """The most that a row's log density may owe to rounded values."""
        return 0.0

    def log_mode_volume(self, params: Arrays) -> Floats | float:
        """The log volume of a posterior mode, as far as a component's spread sets it."""
        return 0.0
