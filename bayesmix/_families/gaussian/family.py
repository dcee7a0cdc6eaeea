"""The `Gaussian` declaration."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesmix._errors import ModelError, suggestion
from bayesmix._families.block import Block
from bayesmix._families.gaussian.structure import STRUCTURES
from bayesmix._priors.arguments import positive_definite
from bayesmix._priors.distributions import (
    Gamma,
    Independent,
    Normal,
    NormalGamma,
    NormalWishart,
    Wishart,
)


@dataclass(frozen=True, repr=False)
class Gaussian(Block):
    """Real-valued columns: x ~ Normal(mean, covariance).

    `covariance` is "full" or "tied", with a `NormalWishart` prior; "diag", "spherical",
    "tied_diag" or "tied_spherical", with a `NormalGamma`; any of those with an `Independent`
    prior; or a known number, vector or matrix, with a `Normal` prior on the mean.

    Results have `mean` (component, column), and either `covariance` (component, column, column_2)
    or `variance` (component, column). Shared values are repeated.

    >>> Gaussian(["height", "weight"], covariance="tied")
    Gaussian(columns=['height', 'weight'], covariance='tied')
    """

    _: KW_ONLY
    covariance: Any = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.covariance, str):
            self._settle(covariance=positive_definite(self.covariance, "Gaussian covariance"))
            self._require_prior(Normal, owner="a Gaussian with known covariance")
            return
        if self.covariance not in STRUCTURES:
            hint = suggestion(self.covariance, STRUCTURES)
            raise ModelError(f"Gaussian covariance {self.covariance!r} is not known. {hint}")
        owner = f"Gaussian(covariance={self.covariance!r})"
        matrix = STRUCTURES[self.covariance].matrix
        joint, alone = (NormalWishart, Wishart) if matrix else (NormalGamma, Gamma)
        self._require_prior(joint, Independent, owner=owner)
        if isinstance(self.prior, Independent) and not isinstance(self.prior.precision, alone):
            other = "diag" if matrix else "full"
            raise ModelError(
                f"The prior's precision must be a {alone.__name__} for {owner}. "
                f"Change it, or use covariance={other!r}."
            )
