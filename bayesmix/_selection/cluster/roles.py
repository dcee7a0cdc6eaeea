"""Which columns of a table to use, and in which families."""

from collections.abc import Collection, Sequence

import pandas as pd

from bayesmix._contract.block import Block
from bayesmix._data.roles import role_of
from bayesmix._data.table import Name
from bayesmix._errors import listing
from bayesmix._families.bernoulli import Bernoulli
from bayesmix._families.categorical import Categorical
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._families.rates import Poisson
from bayesmix._findings.roles import MEASURED, MODELLED, ColumnChoice, Role
from bayesmix._model.bind import sample_positions
from bayesmix._model.mixture import Mixture
from bayesmix._selection.cluster.copies import find_copies, find_one_hot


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
    sample = frame.iloc[sample_positions(len(frame))]
    copies = find_copies(sample, modelled(choices))
    choices = _left_out(choices, Role.COPY, {name: listing(own) for name, own in copies.items()})
    one_hot = find_one_hot(sample, modelled(choices))
    return _left_out(choices, Role.ONE_HOT, {name: repr(own) for name, own in one_hot.items()})


def _left_out(
    choices: list[ColumnChoice], role: Role, details: dict[Name, str]
) -> list[ColumnChoice]:
    return [
        ColumnChoice(c.name, role, details[c.name]) if c.name in details else c for c in choices
    ]


def modelled(choices: Sequence[ColumnChoice]) -> list[ColumnChoice]:
    return [choice for choice in choices if choice.role in MODELLED]


def having(choices: Sequence[ColumnChoice], *roles: Role) -> list[Name]:
    return [choice.name for choice in choices if choice.role in roles]


def first_model(choices: Sequence[ColumnChoice], k: int) -> Mixture:
    """The measured columns come first, as a Gaussian without correlations."""
    blocks: list[Block] = []
    if measured := having(choices, *MEASURED):
        log = having(choices, Role.SKEWED, Role.SKEWED_WITH_ZEROS)
        zeros = having(choices, Role.WITH_ZEROS, Role.SKEWED_WITH_ZEROS)
        blocks.append(Gaussian(measured, covariance="diag", log=log, zeros=zeros))
    others = {
        Poisson: having(choices, Role.COUNT),
        Bernoulli: having(choices, Role.TWO_VALUES),
        Categorical: having(choices, Role.CODE, Role.TEXT),
    }
    return Mixture(*blocks, *(kind(names) for kind, names in others.items() if names), k=k)
