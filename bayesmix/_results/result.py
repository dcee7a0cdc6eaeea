"""What a `Fit` and a `Posterior` can both do."""

import html
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import predictive
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded, Table
from bayesmix._data.table import as_frame, find_column
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._files.read import read_if_path
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.columns import encode
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.variables import component_names
from bayesmix._storage import contents as storage
from bayesmix._storage.record import Record


@dataclass(frozen=True, repr=False, eq=False)
class Result(ABC):
    """Methods that take `data` answer for the training rows if it is None, and for a Dask
    collection with another."""

    model: Mixture  # with its columns, levels and default priors filled in
    _classes: tuple[Level, ...]
    _table_columns: tuple[Any, ...]  # of the training table, for arrays that come without names
    _data: Encoded | None
    _record: Record
    _collapsed: bool

    @property
    @abstractmethod
    def _ensemble(self) -> Ensemble:
        """Every draw, with every component."""

    @property
    def _clusters(self) -> Ensemble:
        """The draws and components that per-component answers describe."""
        return self._ensemble

    @abstractmethod
    def _point(self) -> Params:
        """One set of parameters, to start another run from."""

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _table(self) -> pd.DataFrame: ...

    @abstractmethod
    def _contents(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a file holds for this kind of result: plain values, and groups of arrays."""

    @cached_property
    def _components(self) -> pd.Index:
        names = component_names(self._classes, self.model._slots)
        return pd.Index(names[: self._clusters.k], name="component")

    @property
    def _rows(self) -> Encoded:
        if self._data is None:
            raise DataError(
                "This result was fitted on Dask and doesn't hold the data. Pass rows to predict, "
                "predict_proba, log_density or impute; the pair queries need a fit in memory."
            )
        return self._data

    def _called(self, call: str) -> Self:
        return replace(self, _record=self._record._replace(call=call))

    def _named(self, data: object) -> pd.DataFrame:
        """`data` as a frame. An array without names is read in the training table's order."""
        modelled = {name for block in self.model.blocks for name in block.columns}
        if isinstance(data, pd.Series) and len(modelled) > 1 and modelled <= set(data.index):
            return as_frame(data.to_frame().T.infer_objects())  # one row, as from frame.loc[label]
        frame = as_frame(data := read_if_path(data))
        is_named = hasattr(data, "columns") or getattr(data, "name", None) is not None
        if is_named or not isinstance(frame.columns, pd.RangeIndex):
            return frame
        used = [name for name in self._table_columns if name in modelled]
        for names in (self._table_columns, used):
            if len(names) == frame.shape[1]:
                return frame.set_axis(list(names), axis=1)
        raise DataError(
            f"The array has {frame.shape[1]} columns, but the model has {len(used)}: "
            f"{listing(used)}. Give one row as [[...]], or pass a frame with those names."
        )

    def _encoded(self, data: object) -> Encoded:
        return self._rows if data is None else encode(self.model, Table(self._named(data)))

    def _partitionwise(self, method: str, data: Any) -> Any:
        from bayesmix._engine.dask.queries import map_rows

        return map_rows(getattr(replace(self, _data=None), method), data)

    def predict_proba(self, data: object = None) -> pd.DataFrame:
        """(rows, components): r_ij = w_j p(x_i | j) / p(x_i), averaged over any draws.

        Training rows keep their known labels.

        >>> fit.predict_proba([[2.0, 55]]).round(2).to_numpy()
        array([[1., 0.]])
        """
        if is_dask(data):
            return self._partitionwise("predict_proba", data)
        rows = self._encoded(data)
        require_memory(8 * len(rows) * self._clusters.k, "This table", "Predict in parts.")
        shares = self._clusters.for_rows(len(rows)).mean_shares(rows)
        return pd.DataFrame(shares, rows.index, self._components, copy=False)

    def predict(self, data: object = None) -> pd.Series:
        """(rows,): each row's most probable component, argmax_j r_ij.

        >>> fit.predict([[2.0, 55], [4.5, 80]]).tolist()
        [0, 1]
        """
        if is_dask(data):
            return self._partitionwise("predict", data)
        rows = self._encoded(data)
        best = self._components[self._clusters.for_rows(len(rows)).most_probable(rows)]
        return pd.Series(best, rows.index, name="component")

    def log_density(self, data: object = None) -> pd.Series:
        """(rows,): log sum_j w_j p(x_i | j) of the cells that are present, with the density
        averaged over any draws. Labels play no part.

        >>> round(float(fit.log_density().sum()))
        -1131
        """
        if is_dask(data):
            return self._partitionwise("log_density", data)
        rows = self._encoded(data).unlabelled()
        values = self._ensemble.for_rows(len(rows)).log_density(rows)
        return pd.Series(values, rows.index, name="log_density")

    @overload
    def impute(
        self, data: object = None, *, uncertainty: Literal[False] = False
    ) -> pd.DataFrame: ...

    @overload
    def impute(
        self, data: object = None, *, uncertainty: Literal[True]
    ) -> tuple[pd.DataFrame, pd.DataFrame]: ...

    def impute(self, data: object = None, *, uncertainty: bool = False) -> Any:
        """(rows, columns): missing numbers become E[cell | the rest of its row], and missing
        levels the most probable level. Columns of `data` outside the model are kept as they are.

        With `uncertainty`, also gives a frame of standard deviations for numbers and of chances
        of being wrong for levels, 0 where a cell was present.

        >>> fit.impute([[2.0, None]]).round().to_numpy()
        array([[ 2., 54.]])
        """
        if is_dask(data):
            if uncertainty:
                raise ModelError("uncertainty=True takes rows in memory. Call .compute() on some.")
            return self._partitionwise("impute", data)
        rows = self._encoded(data)
        filled, spread = predictive.impute(self._ensemble, rows)
        frame = self._in_table_order(predictive.as_frame(self.model, filled, rows.index))
        if data is not None:
            whole = self._named(data).copy()
            for name in frame.columns:
                whole[find_column(whole.columns, name)] = frame[name].array
            frame = whole
        if not uncertainty:
            return frame
        return frame, self._in_table_order(
            predictive.as_frame(self.model, spread, rows.index, False)
        )

    def _in_table_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[[name for name in self._table_columns if name in frame.columns]]

    def simulate(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """(n, columns) of new rows: z ~ Categorical(w), then x ~ p(x | z), each from its own draw.

        >>> fit.simulate(100, seed=1).shape
        (100, 2)
        """
        n, rng = whole_number(n, "n", 0), np.random.default_rng(whole_number(seed, "seed", 0))
        width = sum(len(block.columns) for block in self.model.blocks)
        require_memory(24 * n * (width + 1), f"Simulating {n:,} rows", "Simulate them in parts.")
        blocks, _ = predictive.simulate(
            self._ensemble, rng.integers(len(self._ensemble), size=n), rng
        )
        return self._in_table_order(predictive.as_frame(self.model, blocks))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, with the model and the data, for `load` or for ArviZ.

        An earlier file at `path` is replaced only once the new one is whole.
        """
        plain, groups = self._contents()
        common = storage.Common(
            self.model,
            self._classes,
            self._table_columns,
            self._data,
            self._record,
            self._collapsed,
        )
        storage.write(Path(path), type(self).__name__, common, plain, groups)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: the verdict, the clusters, and their provenance."""
        from bayesmix._report import write_report

        write_report(self, Path(path))

    def _remarks(self) -> list[str]:
        return list(self._record.notes)

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=24, float_format="{:.4g}".format)
        notes = [textwrap.fill(f"Note: {note}", 96) for note in self._remarks()]
        return "\n".join([self._headline(), table, *notes])

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=24, float_format="{:.4g}".format)
        notes = "".join(f"<p>Note: {html.escape(note)}</p>" for note in self._remarks())
        return f"<div><p><strong>{html.escape(self._headline())}</strong></p>{table}{notes}</div>"

    def _families(self) -> str:
        return " + ".join(type(block).__name__ for block in self.model.blocks)
