"""Parameters as one flat list of named quantities, and tables of them."""

import itertools

import numpy as np
import pandas as pd

from bayesmix._model.labelled import Labelled
from bayesmix._types import Floats


def quantities(
    variables: Labelled, leading: int, like: Labelled | None = None
) -> tuple[list[str], Floats]:
    """Names such as "mean[0, waiting]", and values (leading axes..., quantities).

    A symmetric matrix gives its upper triangle alone, and the noise only its weight. To tell
    what the noise lacks, values that may be NaN for another reason say which they are `like`.
    """
    names, parts = [], []
    for name, array in variables.arrays.items():
        axes, flat = variables.axes[name][leading:], (*array.shape[:leading], -1)
        labels = list(itertools.product(*(map(str, variables.labels[axis]) for axis in axes)))
        values, are_absent = array.reshape(flat), np.isnan((like or variables)[name].reshape(flat))
        is_kept = ~are_absent.all(axis=tuple(range(leading)))
        if axes and axes[-1].endswith("column_2"):
            is_kept &= np.triu(np.ones(array.shape[leading:], bool)).ravel()
        kept = itertools.compress(labels, is_kept)
        names += [f"{name}[{', '.join(label)}]" if label else name for label in kept]
        parts.append(values if is_kept.all() else values[..., is_kept])
    return names, np.concatenate(parts, axis=-1, dtype=float)


def intervals(draws: Labelled) -> pd.DataFrame:
    """With one leading axis of draws."""
    names, values = quantities(draws, 1)
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
    columns |= {"2.5%": low, "50%": median, "97.5%": high}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))
