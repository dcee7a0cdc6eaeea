"""The covariance structures, as four independent properties."""

from typing import NamedTuple

import numpy as np

from bayesmix._priors.arguments import Numbers


class Structure(NamedTuple):
    matrix: bool = False
    tied: bool = False
    spherical: bool = False
    known: bool = False

    @property
    def variable(self) -> str:
        return "covariance" if self.matrix else "variance"


STRUCTURES = {
    "full": Structure(matrix=True),
    "tied": Structure(matrix=True, tied=True),
    "diag": Structure(),
    "spherical": Structure(spherical=True),
    "tied_diag": Structure(tied=True),
    "tied_spherical": Structure(tied=True, spherical=True),
}


def structure_of(covariance: str | Numbers) -> Structure:
    if isinstance(covariance, str):
        return STRUCTURES[covariance]
    return Structure(matrix=np.ndim(covariance) == 2, known=True)


def structure_name(covariance: str | Numbers) -> str:
    return covariance if isinstance(covariance, str) else "known"
