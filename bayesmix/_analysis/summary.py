"""Parameters as one flat list of named quantities, and tables of them."""

import itertools

import numpy as np
import pandas as pd

from bayesmix._model.labelled import Labelled
from bayesmix._types import Floats


def quantities(variables: Labelled, leading: int) -> tuple[list[str], Floats]:
    """Names such as "mean[0, waiting]", and values (leading axes..., quantities).

    A symmetric matrix gives its upper triangle alone, and the noise only its weight.
    """
    names, parts = [], []
    for name, array in variables.arrays.items():
        axes, values = variables.axes[name][leading:], array.reshape(*array.shape[:leading], -1)
        labels = list(itertools.product(*(map(str, variables.labels[axis]) for axis in axes)))
        if axes and axes[-1].endswith("column_2"):
            upper = np.flatnonzero(np.triu(np.ones(array.shape[leading:], bool)))
            values, labels = values[..., upper], [labels[position] for position in upper]
        names += [f"{name}[{', '.join(label)}]" if label else name for label in labels]
        parts.append(values)
    values = np.concatenate(parts, axis=-1, dtype=float)
    exists = ~np.isnan(values).all(axis=tuple(range(leading)))
    return [*itertools.compress(names, exists)], values if exists.all() else values[..., exists]


def intervals(draws: Labelled) -> pd.DataFrame:
    """With one leading axis of draws."""
    names, values = quantities(draws, 1)
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
    columns |= {"2.5%": low, "50%": median, "97.5%": high}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))
