"""`Fit`: a point estimate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import information
from bayesmix._analysis.description import Doubt, affordable
from bayesmix._analysis.odds import Variation
from bayesmix._analysis.summary import quantities
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.bind import rebind
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, max_components
from bayesmix._model.variables import unlabelled
from bayesmix._results.result import Result
from bayesmix._types import Floats

HISTORY = ["log_likelihood", "objective", "bound"]
_SMALL_STEP = 1e-4  # in standard errors, for differences that stand for slopes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """What `em` returns. For `bic`, `aic` and `icl`, lower is better.

    >>> fit.converged, fit.n_parameters, fit.params["mean"].shape
    (True, 11, (2, 2))
    """

    converged: bool
    """Whether EM's stopping rule was met."""
    _params: Labelled
    _history: Floats  # (iterations, HISTORY)
    _classified: float  # the log-likelihood with each row in its most probable component

    @property
    def params(self) -> xr.Dataset:
        """The estimates in the data's units, each with `component` as its first dimension."""
        return self._params.as_dataset()

    @property
    def history(self) -> pd.DataFrame:
        """After each iteration: the log-likelihood; the objective, which adds any log prior; and
        the lower bound that the M step maximised, E_q[log p(x, z)] + H(q) + log prior."""
        index = pd.RangeIndex(1, len(self._history) + 1, name="iteration")
        return pd.DataFrame(self._history, index, HISTORY, copy=True)

    @property
    def log_likelihood(self) -> float:
        """L = sum_i log sum_j w_j p(x_i | j), where a labelled row has only its own class."""
        return float(self._history[-1, 0])

    @property
    def n_parameters(self) -> int:
        """The number p of free parameters."""
        return count_parameters(self.model, max_components(self.model))

    @property
    def bic(self) -> float:
        """p log n - 2 L, with n the sum of the row weights, or the number of any units."""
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
        names, values = quantities(self._params, 0)
        return pd.DataFrame({"estimate": values}, pd.Index(names, name="parameter"))

    _summary = summary

    @cached_property
    def _ensemble(self) -> Ensemble:
        return Ensemble.of_point(self.model, self._point())

    def _point(self) -> Params:
        return unlabelled(self.model, self._params)

    @cached_property
    def _covariance(self) -> tuple[information.Covariance | None, list[Finding]]:
        """The inverse of the observed information, if it can be had."""
        if self._data is None or (size := self.n_parameters) > information.MOST_PARAMETERS:
            reason = "was made on Dask" if self._data is None else f"has {size:,} parameters"
            return None, [found(Kind.ERRORS_TOO_SMALL, reason=reason)]
        params, fitted, method = self._point(), self._rows.counted(), self._record.method
        binding = rebind(self.model, self._classes, fitted)
        is_ill_conditioned = binding.ill_conditioned(params, self._ensemble.weights[0])
        binding = replace(binding, own_centres=is_ill_conditioned)
        use_prior = method.endswith("MAP")
        is_optimum = self.converged and not method.startswith("hard")
        covariance = information.covariance_of(binding, params, fitted, use_prior, is_optimum)
        return covariance, [] if covariance.is_regular else [found(Kind.SINGULAR_INFORMATION)]

    def _doubt(self, rows: Encoded, were_fitted: bool) -> Doubt:
        """By the delta method."""
        (covariance, findings), k = self._covariance, self._ensemble.k
        if covariance is None:
            nothing = np.zeros((0, k, 0))
            return Doubt(np.zeros(0, int), nothing, nothing[:, 0], tuple(findings))
        some = affordable(rows, len(covariance.root), k)
        z, scores = information.slopes(self.model, covariance, rows.take(some))
        return Doubt(some, z, scores * were_fitted, tuple(findings))

    def _variation(self) -> tuple[Variation, list[Finding]]:
        covariance, findings = self._covariance
        if covariance is None or not len(covariance.root):
            return Variation(self._ensemble.take(slice(0)), 1.0, self._ensemble), findings
        points = Ensemble(self.model, information.nearby(covariance, _SMALL_STEP))
        return Variation(points, _SMALL_STEP**-2, self._ensemble), findings

    def _headline(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"Fit ({self._record.method}): {self._families()}, k={self.model.k}, "
            f"{self._record.n_rows:,} rows. Log-likelihood {self.log_likelihood:,.2f}, "
            f"BIC {self.bic:,.2f}, {status} after {len(self._history):,} iterations."
        )
