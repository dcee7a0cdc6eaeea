"""`Fit`: a point estimate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import information
from bayesmix._analysis.description import Doubt, affordable
from bayesmix._analysis.errors import Errors, errors_of
from bayesmix._analysis.odds import Variation
from bayesmix._analysis.residuals import Refit
from bayesmix._analysis.summary import quantities
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError, listing, warn
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.wording import warn_of
from bayesmix._model.bind import rebind
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import count_parameters, max_components
from bayesmix._model.variables import unlabelled
from bayesmix._results.result import Result
from bayesmix._types import Floats

HISTORY = ["log_likelihood", "objective", "bound"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A point estimate of a mixture, as `em` returns it.

    Attributes:
        model: The `Mixture`, with its columns, levels and default priors filled in.
        converged: Whether EM met its stopping rule.

    The examples of its properties and methods use this `fit`:

    >>> fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
    >>> fit.converged
    True
    """

    converged: bool
    _params: Labelled
    _history: Floats  # (iterations, HISTORY)
    _classified: float  # the log-likelihood with each row in its most probable component

    @property
    def params(self) -> xr.Dataset:
        """The estimates in the data's units, as a `Dataset` with `component` first.

        >>> fit.params["weights"].round(2).values
        array([0.36, 0.64])
        """
        return self._params.as_dataset()

    @property
    def history(self) -> pd.DataFrame:
        """A frame of EM's progress, with a row for each iteration from the best start.

        The `objective` is the `log_likelihood` plus any log prior. The `bound` is the lower bound
        on it that the M step maximised, in which q is the distribution of the assignments z:

            E_q[log p(x, z)] + entropy(q) + log prior

        >>> fit.history.columns.tolist()
        ['log_likelihood', 'objective', 'bound']
        """
        index = pd.RangeIndex(1, len(self._history) + 1, name="iteration")
        return pd.DataFrame(self._history, index, HISTORY, copy=True)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate. A labelled row has only its own class in the sum.

            L = sum_i log sum_j w_j p(x_i | j)

        >>> round(fit.log_likelihood)
        -1130
        """
        return float(self._history[-1, 0])

    @property
    def n_parameters(self) -> int:
        """The number p of free parameters.

        >>> fit.n_parameters
        11
        """
        return count_parameters(self.model, max_components(self.model))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion (Schwarz 1978). Lower is better.

            p log n - 2 L

        Here p is `n_parameters` and L is `log_likelihood`. n is the sum of the rows' weights, or
        the number of units if the model has them.

        >>> round(fit.bic)
        2322
        """
        return self.n_parameters * math.log(self._record.total_weight) - 2 * self.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion (Akaike 1974). Lower is better.

            2 p - 2 L

        >>> round(fit.aic)
        2283
        """
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def icl(self) -> float:
        """The integrated completed likelihood (Biernacki, Celeux and Govaert 2000).

        It adds a penalty for overlap to BIC, from each row's probabilities r. Lower is better.

            BIC - 2 sum_i log max_j r_ij

        >>> round(fit.icl)
        2323
        """
        return self.bic + 2 * (self.log_likelihood - self._classified)

    @property
    def sabic(self) -> float:
        """The sample-size adjusted BIC (Sclove 1987). Lower is better.

            p log((n + 2) / 24) - 2 L

        >>> round(fit.sabic)
        2287
        """
        n = self._record.total_weight
        return self.bic + self.n_parameters * math.log((n + 2) / (24 * n))

    @property
    def caic(self) -> float:
        """The consistent AIC (Bozdogan 1987). Lower is better.

            p (log n + 1) - 2 L

        >>> round(fit.caic)
        2333
        """
        return self.bic + self.n_parameters

    @property
    def standard_errors(self) -> xr.Dataset:
        """The standard errors from the observed information, as a `Dataset` shaped as `params`.

        Under MAP the information includes the prior's. A value that is given has an error of 0. One
        at an end of its range, such as a probability of 0, has no error in the usual sense: it gets
        NaN, and a warning names it. The others then take it as known.

        >>> fit.standard_errors["weights"].round(2).values
        array([0.03, 0.03])
        """
        findings = self._covariance[1]
        if self._errors is None:
            raise ModelError(
                f"This fit {findings[0].facts['reason']}, so it has no standard errors. They need "
                f"the rows in memory, and at most {information.MOST_PARAMETERS:,} parameters. For "
                "intervals, use gibbs."
            )
        warn_of(findings)
        if len(names := (table := self.summary()).index[table["se"].isna()]):
            warn(
                f"{listing(names)} {'is' if len(names) == 1 else 'are'} at a bound, where a "
                "standard error has no meaning. For intervals there, use gibbs."
            )
        return self._errors.standard.as_dataset()

    def summary(self) -> pd.DataFrame:
        """List each parameter with its estimate, standard error and 95% interval.

        The interval is Wald's, on the logit of a probability and on the log of a positive number,
        so it stays within the parameter's range. The first call compiles for a few seconds. A fit
        that has no `standard_errors` gives the estimates alone.

        Returns:
            A frame with `estimate`, `se`, `2.5%` and `97.5%`. The last three are NaN for an
            estimate at a bound, and the heading of the columns then says so.

        >>> fit.summary().loc["weights[0]"].round(2).tolist()
        [0.36, 0.03, 0.3, 0.41]
        """
        table, (covariance, _) = self._summary(), self._covariance
        if covariance is None or self._errors is None:
            return table
        for name, own in zip(("se", "2.5%", "97.5%"), self._errors, strict=True):
            table[name] = quantities(own, 0, like=self._params)[1]
        notes = ["NaN is at a bound"] if table["se"].isna().any() else []
        notes += [] if covariance.is_regular else ["errors are unreliable"]
        table.columns.name = "; ".join(notes) or None
        return table

    def _summary(self) -> pd.DataFrame:
        names, values = quantities(self._params, 0)
        return pd.DataFrame({"estimate": values}, pd.Index(names, name="parameter"))

    @cached_property
    def _errors(self) -> Errors | None:
        covariance = self._covariance[0]
        return covariance and errors_of(self.model, self._params, covariance, self._rows)

    def _with_labels(self, names: list[Any]) -> Self:
        return replace(self, _params=self._params.with_labels("component", names))

    def _refit(self) -> Refit:
        from bayesmix._algorithms.bootstrap import refitter

        return refitter(self)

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
        binding = binding.centred_for(params, self._ensemble.weights[0])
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
        points = Ensemble(self.model, information.nearby(covariance, information.SMALL_STEP))
        return Variation(points, information.SMALL_STEP**-2, self._ensemble), findings

    def _headline(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"Fit ({self._record.method}): {self._families()}, k={self.model.k}, "
            f"{self._record.n_rows:,} rows. Log-likelihood {self.log_likelihood:,.2f}, "
            f"BIC {self.bic:,.2f}, {status} after {len(self._history):,} iterations."
        )
