"""A point estimate, and EM's way to it."""

import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayesmix._analysis.summary import estimates
from bayesmix._engine.ensemble import Ensemble
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, max_components
from bayesmix._model.variables import unlabelled
from bayesmix._runs.run import Run
from bayesmix._types import Floats

HISTORY = ["log_likelihood", "objective", "bound"]


@dataclass(frozen=True, eq=False)
class Estimate(Run):
    converged: bool
    params: Labelled
    progress: Floats  # (iterations, HISTORY)
    classified: float  # the log-likelihood with each row in its most probable component

    @cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble(self.model, self.point().each(lambda value: value[None]))

    def point(self) -> Params:
        return unlabelled(self.model, self.params)

    def summary(self) -> pd.DataFrame:
        return estimates(self.params)

    @property
    def history(self) -> pd.DataFrame:
        index = pd.RangeIndex(1, len(self.progress) + 1, name="iteration")
        return pd.DataFrame(self.progress, index, HISTORY, copy=True)

    @property
    def log_likelihood(self) -> float:
        return float(self.progress[-1, 0])

    @property
    def n_parameters(self) -> int:
        return count_parameters(self.model, max_components(self.model))

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.record.total_weight) - 2 * self.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def icl(self) -> float:
        return self.bic + 2 * (self.log_likelihood - self.classified)
