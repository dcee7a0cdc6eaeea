"""Arrays with named axes, as a run holds them until an xarray Dataset is asked for.

Where Dask is installed, the first Dataset imports it, which takes longer than a small fit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmix._types import Arrays, Integers


@dataclass(frozen=True, eq=False)
class Labelled:
    arrays: Arrays
    axes: dict[str, tuple[str, ...]]  # of each array
    labels: dict[str, Any]  # along each axis

    def __post_init__(self) -> None:
        # Queries read these arrays, so an edit in place would change a result's answers.
        for values in self.arrays.values():
            values.flags.writeable = False

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    @staticmethod
    def of(dataset: xr.Dataset) -> "Labelled":
        return Labelled(
            {str(name): own.values for name, own in dataset.data_vars.items()},
            {str(name): tuple(map(str, own.dims)) for name, own in dataset.data_vars.items()},
            {str(axis): own.values for axis, own in dataset.coords.items()},
        )

    def as_dataset(self) -> xr.Dataset:
        """It shares the arrays, which are read-only."""
        variables = {name: (self.axes[name], values) for name, values in self.arrays.items()}
        return xr.Dataset(variables, {axis: np.array(own) for axis, own in self.labels.items()})

    def along(self, axis: str, positions: Integers) -> "Labelled":
        """Some positions of an axis that every array has."""
        arrays = {
            name: values.take(positions, self.axes[name].index(axis))
            for name, values in self.arrays.items()
        }
        labels = {
            n: np.take(own, positions) if n == axis else own for n, own in self.labels.items()
        }
        return Labelled(arrays, self.axes, labels)

    def with_labels(self, axis: str, labels: Any) -> "Labelled":
        return replace(self, labels=self.labels | {axis: np.asarray(labels)})

    def only(self, names: Iterable[str]) -> "Labelled":
        return replace(self, arrays={name: self.arrays[name] for name in names})
