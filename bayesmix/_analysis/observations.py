"""What a pointwise likelihood has one term for."""

import numpy as np

from bayesmix._data.encoding import UNLABELLED, Encoded
from bayesmix._types import Floats, Integers


def observed_frequencies(rows: Encoded) -> Floats:
    """0 for a row with no cell and no class. Its likelihood is 1, on which PSIS-LOO fails."""
    has_cell = np.any([~np.isnan(cells).all(axis=1) for cells in rows.blocks], axis=0)
    return np.where(has_cell | (rows.classes != UNLABELLED), rows.frequencies, 0.0)


def repeated(frequencies: Floats) -> Integers:
    """A row of frequency m stands m times, so that leaving one out leaves out one observation."""
    return np.repeat(np.arange(len(frequencies)), frequencies.astype(int))
