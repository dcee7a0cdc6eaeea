"""From a user's data to a `Source`. Dask is optional, so it is imported only for its own data."""

from typing import Any

from bayesmix._engine.local import open_local
from bayesmix._engine.source import Source
from bayesmix._model.columns import Columns
from bayesmix._model.mixture import Mixture, require_mixture


def is_dask(data: object) -> bool:
    """The type is asked, since a table has an attribute for each of its columns."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "npartitions")


def table_columns(data: Any) -> Columns:
    """Of a pandas or Dask frame."""
    if not is_dask(data):
        return Columns.of(data)
    from bayesmix._engine.dask import tables

    return tables.columns(tables.frames(data).pieces)


def open_source(
    model: Mixture, data: object, labels: object, sample_weight: object, sampling: bool
) -> Source:
    """Check the data against the model, and bind the two."""
    require_mixture(model)
    if not is_dask(data):
        return open_local(model, data, labels, sample_weight, sampling)
    from bayesmix._engine.dask.source import open_dask

    return open_dask(model, data, labels, sample_weight, sampling)
