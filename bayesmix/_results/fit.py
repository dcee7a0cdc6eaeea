"""`Fit`: a point estimate."""

import pandas as pd
import xarray as xr

from bayesmix._results.result import Result
from bayesmix._runs.estimate import Estimate


class Fit(Result[Estimate]):
    """What `em` returns. For `bic`, `aic` and `icl`, lower is better.

    >>> fit.converged, fit.n_parameters, fit.params["mean"].shape
    (True, 11, (2, 2))
    """

    @property
    def converged(self) -> bool:
        """Whether EM's stopping rule was met."""
        return self._run.converged

    @property
    def params(self) -> xr.Dataset:
        """The estimates in the data's units, each with `component` as its first dimension."""
        return self._run.params.as_dataset()

    @property
    def history(self) -> pd.DataFrame:
        """After each iteration: the log-likelihood; the objective, which adds any log prior; and
        the lower bound that the M step maximised, E_q[log p(x, z)] + H(q) + log prior."""
        return self._run.history

    @property
    def log_likelihood(self) -> float:
        """L = sum_i log sum_j w_j p(x_i | j), where a labelled row has only its own class."""
        return self._run.log_likelihood

    @property
    def n_parameters(self) -> int:
        """The number p of free parameters."""
        return self._run.n_parameters

    @property
    def bic(self) -> float:
        """p log n - 2 L, with n the sum of the row weights."""
        return self._run.bic

    @property
    def aic(self) -> float:
        """2 p - 2 L."""
        return self._run.aic

    @property
    def icl(self) -> float:
        """BIC - 2 sum_i log max_j r_ij, which also penalises overlap."""
        return self._run.icl

    def summary(self) -> pd.DataFrame:
        """One row for each parameter, with its `estimate`.

        >>> round(float(fit.summary().loc["weights[0]", "estimate"]), 2)
        0.36
        """
        return self._run.summary()

    def _headline(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"Fit ({self._run.record.method}): {self._families()}, k={self.model.k}, "
            f"{self._run.record.n_rows:,} rows. Log-likelihood {self.log_likelihood:,.2f}, "
            f"BIC {self.bic:,.2f}, {status} after {len(self._run.progress):,} iterations."
        )
