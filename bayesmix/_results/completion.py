"""Drawing the cells that some rows lack, given those that they have."""

import difflib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble, spaced
from bayesmix._errors import DataError, listing, warn
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.covariates import absent_from
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import conditions

_MOST_SCORES, _FEWEST_DRAWS = 2**22, 32  # among which rows pick their own draws, set by hand


def with_every_column(model: Mixture, frame: pd.DataFrame) -> pd.DataFrame:
    """With an empty column for each that the model explains and the frame lacks."""
    modelled = [name for block in model.blocks for name in block.columns]
    absent, known = absent_from(frame, modelled), [*modelled, *conditions(model)]
    if len(absent_from(frame, known)) == len(known):
        raise DataError(
            f"data has none of the model's columns, which are {listing(modelled)}. It has "
            f"{listing(frame.columns)}. Rename them."
        )
    others = [str(name) for name in frame.columns if name not in known]
    for name in absent:
        if near := difflib.get_close_matches(str(name), others, n=1, cutoff=0.85):
            warn(f"data has no column {name!r}, so it is filled in. Did {near[0]!r} mean it?")
    return frame.reindex(columns=[*frame.columns, *absent]) if absent else frame


def tables(ensemble: Ensemble, rows: Encoded, count: int, seed: int) -> Iterator[Encoded]:
    """Each from one of some evenly spaced draws."""
    count, seed = whole_number(count, "draws", 1), whole_number(seed, "seed", 0)
    width = sum(cells.shape[1] for cells in rows.blocks)
    require_memory(24 * count * len(rows) * (width + 2), "So many tables", "Ask for fewer draws.")
    some, rng = ensemble.take(spaced(len(ensemble), count)), np.random.default_rng([seed, 1, 1])
    for draw, components in enumerate(predictive.assignments(some, rows, seed)):
        yield predictive.completed(some, rows, np.full(len(rows), draw), components, rng)


def one_for_each(ensemble: Ensemble, rows: Encoded, from_one_draw: bool, seed: int) -> Encoded:
    rng = np.random.default_rng([seed := whole_number(seed, "seed", 0), 1, 1])
    count = 1 if from_one_draw else min(max(_MOST_SCORES // len(rows), _FEWEST_DRAWS), len(rows))
    some = ensemble.take(rng.permutation(len(ensemble))[:count])
    draws = rows.for_each_row(rng.integers(len(some), size=len(rows.one_per_unit())))
    components = predictive.assignments(some, rows, seed)[draws, np.arange(len(rows))]
    return predictive.completed(some, rows, draws, components, rng)
