"""From the columns' roles to a model."""

from collections.abc import Sequence
from typing import NamedTuple

from bayesmix._contract.block import Block
from bayesmix._data.table import Name
from bayesmix._families.bernoulli import Bernoulli
from bayesmix._families.categorical import Categorical
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.rates import Poisson
from bayesmix._families.student.family import StudentT
from bayesmix._findings.roles import MEASURED, ColumnChoice, Role
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import with_blocks


class Form(NamedTuple):
    """Of the clusters, in the measured columns."""

    covariance: str = "diag"
    heavy_tails: bool = False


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


def with_shape(model: Mixture, shape: Form) -> Mixture:
    first, *rest = model.blocks
    if not isinstance(first, Measurements):
        return model
    family = StudentT if shape.heavy_tails else Gaussian
    block = family(first.columns, covariance=shape.covariance, log=first.log, zeros=first.zeros)
    return with_blocks(model, [block, *rest])
