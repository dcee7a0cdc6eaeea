"""Which columns of a table to use, and as what."""

from collections.abc import Collection, Sequence

import pandas as pd

from bayesmix._data.roles import role_of
from bayesmix._data.table import Name
from bayesmix._errors import listing
from bayesmix._findings.roles import MODELLED, ColumnChoice, Role
from bayesmix._model.bind import sample_positions
from bayesmix._selection.cluster.copies import find_copies


def roles_of(
    frame: pd.DataFrame, named: Collection[Name] | None, excluded: Collection[Name]
) -> list[ColumnChoice]:
    """In the table's order. A column that is `named` is used if it can be at all."""
    choices = []
    for name in frame.columns:
        is_named = named is not None and name in named
        choice = role_of(frame[name], insist=is_named and name not in excluded)
        is_unwanted = name in excluded or not (named is None or is_named)
        choices.append(
            ColumnChoice(name, Role.UNWANTED) if is_unwanted and choice.role in MODELLED else choice
        )
    if named is not None:
        return choices
    copies = find_copies(frame.iloc[sample_positions(len(frame))], modelled(choices))
    return [
        ColumnChoice(own.name, Role.COPY, listing(copies[own.name])) if own.name in copies else own
        for own in choices
    ]


def modelled(choices: Sequence[ColumnChoice]) -> list[ColumnChoice]:
    return [choice for choice in choices if choice.role in MODELLED]
