"""The `Logit` declaration: covariates on membership."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesmix._contract.design import Design, checked_levels, covariate_names
from bayesmix._errors import ModelError
from bayesmix._priors.arguments import Declaration
from bayesmix._priors.distributions import Slopes

# For each cluster's slope. The difference of two then has a standard deviation of 2.8, which is
# near the 2.5 that is usual for one logit.
USUAL_SCALE = 2.0


@dataclass(frozen=True, repr=False)
class Logit(Declaration):
    """Weights that depend on a row's covariates x, by multinomial logistic regression.

        P(cluster j | x) = exp(a_j + b_j · x) / sum_l exp(a_l + b_l · x)

    With blocks of items this is latent class regression (Dayton and Macready 1988). Results have
    `membership` (component, membership_term), which sums to 0 over the components so that none is
    special. Their `weights` are the mean of those probabilities over the rows, or over any units.
    `odds_ratios()` compares each cluster with a reference.

    Args:
        given: The covariates' columns. One of numbers has a slope. One of text or of categories has
            a slope for each level but its first.
        prior: `Slopes`, for each cluster's slopes before their mean is taken off. Its `scale` is 2
            by default. At its `centre`, the weights have a flat Dirichlet prior.
        covariate_levels: By column, the levels of any covariate that is not to be taken as a
            number, with the reference first. By default they are those in the data.

    >>> bm.Mixture(bm.Bernoulli(), k=3, weights=bm.Logit(["age", "region"])).weights
    Logit(given=['age', 'region'])
    """

    given: Any
    prior: Slopes | None = None
    _: KW_ONLY
    covariate_levels: Any = None

    def __post_init__(self) -> None:
        self._settle(
            given=covariate_names(self.given, "Logit given"),
            covariate_levels=checked_levels(self.covariate_levels, "Logit"),
        )
        if self.given is None:
            raise ModelError("Logit needs a covariate. Without any, leave weights out.")
        if self.prior is None:
            return
        if not isinstance(self.prior, Slopes):
            raise ModelError(f"The prior of Logit must be Slopes, not {self.prior!r}.")
        if np.any(self.prior.loc) or np.ndim(self.prior.scale):
            raise ModelError(
                "The prior of Logit is the same for every cluster, so it takes no loc, and one "
                "number for scale. For a variance for each slope, give covariance."
            )

    @property
    def _design(self) -> Design:
        return Design(self.given, levels=self.covariate_levels)
