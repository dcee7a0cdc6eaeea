"""What the plots and the report ask of results, which sit in a layer above them."""

from typing import Any, Literal, Protocol, TypeGuard

import pandas as pd
import xarray as xr

from bayesmix._analysis.diagnostics import Diagnosis
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError
from bayesmix._model.mixture import Mixture
from bayesmix._types import Integers


class Record(Protocol):
    @property
    def method(self) -> str: ...
    @property
    def seed(self) -> int: ...
    @property
    def n_rows(self) -> int: ...
    @property
    def total_weight(self) -> float: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def versions(self) -> dict[str, str]: ...
    @property
    def call(self) -> str: ...


class Result(Protocol):
    @property
    def model(self) -> Mixture: ...
    @property
    def _classes(self) -> tuple[Level, ...]: ...
    @property
    def _data(self) -> Encoded | None: ...
    @property
    def _record(self) -> Record: ...
    @property
    def _ensemble(self) -> Ensemble: ...
    @property
    def _clusters(self) -> Ensemble: ...
    @property
    def _components(self) -> pd.Index: ...
    def _remarks(self) -> list[str]: ...
    def _table(self) -> pd.DataFrame: ...


class Fit(Result, Protocol):
    @property
    def converged(self) -> bool: ...
    @property
    def history(self) -> pd.DataFrame: ...
    @property
    def log_likelihood(self) -> float: ...
    @property
    def n_parameters(self) -> int: ...
    @property
    def bic(self) -> float: ...
    @property
    def aic(self) -> float: ...
    @property
    def icl(self) -> float: ...


class Posterior(Result, Protocol):
    @property
    def complete(self) -> bool: ...
    @property
    def draws(self) -> xr.Dataset: ...
    @property
    def _stats(self) -> xr.Dataset: ...
    @property
    def _shape(self) -> tuple[int, int]: ...
    def diagnose(self) -> Diagnosis: ...
    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.DataFrame: ...
    def k_probabilities(self, occupied: bool = False) -> pd.Series: ...
    def _some_rows(self, rows: Any) -> Integers: ...
    def _blur(self) -> list[str]: ...


class Selection(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def criterion(self) -> str: ...
    def _headline(self) -> str: ...


# For each kind of argument, a member that tells it from the others, and where it comes from.
_KINDS = {
    "Fit or a Posterior": ("predict_proba", "bm.em or bm.gibbs"),
    "Fit": ("log_likelihood", "bm.em"),
    "Posterior": ("diagnose", "bm.gibbs or bm.nuts"),
    "Selection": ("criterion", "bm.select"),
}


def is_fit(result: object) -> TypeGuard[Fit]:
    return _is(result, "Fit")


def is_posterior(result: object) -> TypeGuard[Posterior]:
    return _is(result, "Posterior")


def _is(given: object, kind: str) -> bool:
    return hasattr(given, "_headline") and hasattr(given, _KINDS[kind][0])


def require(given: object, plot: str, kind: str = "Fit or a Posterior") -> None:
    if not _is(given, kind):
        hint = " The chosen model is in its .best." if _is(given, "Selection") else ""
        raise ModelError(
            f"plot.{plot} takes a {kind}, not a {type(given).__name__}. "
            f"Pass what {_KINDS[kind][1]} returns.{hint}"
        )
