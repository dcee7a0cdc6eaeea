"""Which columns of a table to use, in which families, and which of their cells are missing."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmix._contract.block import Block
from bayesmix._data import outline
from bayesmix._data.cells import as_numbers, without_values
from bayesmix._data.encoding import Table
from bayesmix._data.machinery import machinery_among
from bayesmix._data.roles import role_of
from bayesmix._data.table import Name
from bayesmix._errors import listing
from bayesmix._families.bernoulli import Bernoulli
from bayesmix._families.categorical import Categorical
from bayesmix._families.negative_binomial import NegativeBinomial
from bayesmix._families.rates import Poisson
from bayesmix._families.student.family import StudentT
from bayesmix._findings.roles import MEASURED, MODELLED, NUMBERS, ColumnChoice, Role
from bayesmix._model.bind import sample_positions
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import Mixture
from bayesmix._selection.cluster.copies import find_copies, find_one_hot
from bayesmix._selection.cluster.limits import with_limits
from bayesmix._selection.cluster.series import alike
from bayesmix._types import Floats


def roles_of(
    frame: pd.DataFrame,
    named: Collection[Name] | None,
    excluded: Collection[Name],
    weights: Floats | None = None,
) -> list[ColumnChoice]:
    """In the table's order. A column that is `named` is used if it can be at all."""
    choices, machinery = [], machinery_among(frame.columns)
    for name in frame.columns:
        is_named = named is not None and name in named
        choice = _role(frame[name], is_named and name not in excluded, weights)
        if choice.role in MODELLED and (name in excluded or not (named is None or is_named)):
            choice = choice._replace(role=Role.UNWANTED, asinh=(), piles=())
        elif name in machinery and not is_named and choice.role not in (Role.ID, Role.DATE):
            choice = ColumnChoice(name, Role.MACHINERY)
        choices.append(choice)
    sample = Table(frame.iloc[sample_positions(len(frame))]).without(missing_in(choices)).frame
    if named is None:
        copies = find_copies(sample, modelled(choices))
        choices = _left_out(choices, Role.COPY, {n: listing(own) for n, own in copies.items()})
        one_hot = find_one_hot(sample, modelled(choices))
        choices = _left_out(choices, Role.ONE_HOT, {n: repr(own) for n, own in one_hot.items()})
    return with_limits(sample, alike(sample, choices))


def _role(column: pd.Series, insist: bool, weights: Floats | None) -> ColumnChoice:
    """A column of numbers is judged again without its codes for missing, and its strays."""
    choice = role_of(column, insist)
    if choice.role not in NUMBERS:
        return choice
    cells = as_numbers(column)
    seen = outline.missing_codes(cells[~np.isnan(cells)])
    if codes := tuple(code for code in seen if np.count_nonzero(cells == code) > 1):
        choice = role_of(column := without_values(column, codes), insist)
    if strays := _strays(np.where(np.isin(cells, codes), np.nan, cells), choice, weights):
        choice = role_of(without_values(column, strays), insist)
    return choice._replace(codes=codes, strays=strays)


def _strays(cells: Floats, choice: ColumnChoice, weights: Floats | None) -> tuple[float, ...]:
    rows = np.flatnonzero(~np.isnan(cells) & ~np.isin(cells, choice.piles))
    far = rows[outline.strays(choice.on_its_scale(cells[rows]))]
    if weights is not None and weights[far].sum() > outline.handful(weights.sum()):
        return ()
    return tuple(np.unique(cells[far]).tolist())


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


def missing_in(choices: Sequence[ColumnChoice]) -> dict[Name, tuple[float, ...]]:
    return {choice.name: choice.missing for choice in choices if choice.missing}


def first_model(choices: Sequence[ColumnChoice], k: int) -> Mixture:
    """The measured columns come first, as Student's t without correlations."""
    blocks: list[Block] = []
    if measured := having(choices, *MEASURED):
        asinh = {choice.name: choice.asinh for choice in choices if choice.asinh}
        piles = {choice.name: choice.piles for choice in choices if choice.piles}
        are_zeros = all(tuple(own) == (0,) for own in piles.values())
        apart = {"zeros": list(piles)} if are_zeros else {"piles": piles}
        steps = {choice.name: choice.resolution for choice in choices if choice.resolution}
        blocks.append(StudentT(measured, covariance="diag", asinh=asinh, resolution=steps, **apart))
    others = {
        Poisson: having(choices, Role.COUNT),
        NegativeBinomial: having(choices, Role.OVERDISPERSED),
        Bernoulli: having(choices, Role.TWO_VALUES),
        Categorical: having(choices, Role.CODE, Role.TEXT),
    }
    blocks += [family(names) for family, names in others.items() if names]
    model = Mixture(
        *blocks,
        k=k,
        missing=missing_in(modelled(choices)),
        unit=next(iter(having(choices, Role.UNIT)), None),
    )
    given = having(choices, Role.COVARIATE)
    return replace(model, weights=Logit(given)) if given else model
