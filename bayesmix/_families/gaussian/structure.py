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

    def n_parameters(self, k: int, n_columns: int) -> int:
        if self.known:
            return 0
        each = 1 if self.spherical else n_columns
        each = n_columns * (n_columns + 1) // 2 if self.matrix else each
        return each if self.tied else k * each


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
