"""`Fit`: a point estimate."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesmix._analysis.summary import estimates
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params
from bayesmix._model.variables import from_dataset, frozen, to_dataset
from bayesmix._results.result import Result
from bayesmix._storage.contents import Stored
from bayesmix._storage.record import Record
from bayesmix._types import Floats

_HISTORY = ["log_likelihood", "objective", "bound"]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """What `em` returns. For `bic`, `aic` and `icl`, lower is better.

    >>> fit.converged, fit.n_parameters, fit.params["mean"].shape
    (True, 11, (2, 2))
    """

    converged: bool
    _params: xr.Dataset
    _history: Floats
    _classified: float

    @staticmethod
    def _of(
        binding: Binding,
        data: Encoded | None,
        record: Record,
        params: Params,
        history: Floats,
        classified: float,
        converged: bool,
        collapsed: bool,
    ) -> "Fit":
        common = (binding.model, binding.classes, binding.table_columns, data, record, collapsed)
        dataset = to_dataset(binding.model, binding.classes, params)
        return Fit(*common, converged, dataset, history, classified)

    @property
    def params(self) -> xr.Dataset:
        """The estimates in the data's units, each with `component` as its first dimension."""
        return self._params.copy()

    @property
    def history(self) -> pd.DataFrame:
        """After each iteration: the log-likelihood; the objective, which adds any log prior; and
        the lower bound that the M step maximised, E_q[log p(x, z)] + H(q) + log prior."""
        index = pd.RangeIndex(1, len(self._history) + 1, name="iteration")
        return pd.DataFrame(self._history, index, _HISTORY, copy=True)

    @property
    def log_likelihood(self) -> float:
        """L = sum_i log sum_j w_j p(x_i | j), where a labelled row has only its own class."""
        return float(self._history[-1, 0])

    @property
    def n_parameters(self) -> int:
        """The number p of free parameters."""
        return self.model._n_parameters(self.model._slots)

    @property
    def bic(self) -> float:
        """p log n - 2 L, with n the sum of the row weights."""
        return self.n_parameters * math.log(self._record.total_weight) - 2 * self.log_likelihood

    @property
    def aic(self) -> float:
        """2 p - 2 L."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def icl(self) -> float:
        """BIC - 2 sum_i log max_j r_ij, which also penalises overlap."""
        return self.bic + 2 * (self.log_likelihood - self._classified)

    def summary(self) -> pd.DataFrame:
        """One row for each parameter, with its `estimate`.

        >>> round(float(fit.summary().loc["weights[0]", "estimate"]), 2)
        0.36
        """
        return self._table()

    def _table(self) -> pd.DataFrame:
        return estimates(self._params)

    def _point(self) -> Params:
        return from_dataset(self.model, self._params)

    @cached_property
    def _ensemble(self) -> Ensemble:
        return Ensemble(self.model, self._point().each(lambda value: value[None]))

    def _headline(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"Fit ({self._record.method}): {self._families()}, k={self.model.k}, "
            f"{self._record.n_rows:,} rows. Log-likelihood {self.log_likelihood:,.2f}, "
            f"BIC {self.bic:,.2f}, {status} after {len(self._history):,} iterations."
        )

    def _contents(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        history = xr.Dataset(
            {n: ("iteration", v) for n, v in zip(_HISTORY, self._history.T, strict=True)}
        )
        plain = {"converged": self.converged, "classified": self._classified}
        return plain, {"params": self._params, "history": history}

    @staticmethod
    def _restored(stored: Stored) -> "Fit":
        history = stored.groups["history"][_HISTORY].to_dataarray().values.T
        params, plain = frozen(stored.groups["params"]), stored.plain
        return Fit(*stored.common, plain["converged"], params, history, plain["classified"])
