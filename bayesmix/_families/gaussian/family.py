"""The `Gaussian` declaration."""

from dataclasses import dataclass

from bayesmix._contract.distribution import implements, with_covariates
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.gaussian.regression import GaussianRegression


@dataclass(frozen=True, repr=False)
class Gaussian(Measurements):
    """Real-valued columns: x ~ Normal(mean, covariance).

    `covariance` is "full" or "tied", with a `NormalWishart` prior; "diag", "spherical",
    "tied_diag" or "tied_spherical", with a `NormalGamma`; any of those with an `Independent`
    prior; or a known number, vector or matrix, with a `Normal` prior on the mean.

    `log` names columns whose logarithms are modelled, and `zeros` those in which each cluster has
    its own chance of an exact 0. Either may be True, for all. Two dicts by column do the same for
    any origin and sign: `asinh` gives a centre and a width, and models asinh((x - centre) / width);
    `piles` gives one or more exact values. A third, `resolution`, gives a step, and the default
    prior then keeps each cluster wider than half of it. Parameters, priors and steps are on the
    modelled scale, and everything else is in the data's units.

    `given` names covariates, on which the mean is a linear regression in each cluster. `shared`
    names those whose slopes are the same in every cluster. `prior` then describes a row at the
    covariates' centre, and `slopes` is a `Slopes` prior. A covariate of text or categories has a
    slope for each level but its first; `covariate_levels` gives those by column, if not the data's.

    With covariates, results have `coefficient` (component, term, column) in place of the mean.
    Results have `mean` (component, column), and either `covariance` (component, column, column_2)
    or `variance` (component, column). Shared values are repeated. A column on another scale is
    labelled "log(name)" or "asinh(name)". With `zeros` there is also `zero_probability` (component,
    zero_column). With `piles`, `pile_probability` (component, pile) takes its place, and is of the
    cells that are in no earlier pile of the same column.

    >>> Gaussian(["height", "weight"], covariance="tied")
    Gaussian(columns=['height', 'weight'], covariance='tied')
    >>> Gaussian(log="spend", zeros="spend")
    Gaussian(covariance='full', log=['spend'], zeros=['spend'])
    >>> Gaussian(asinh={"profit": (0, 100)}, piles={"dose": 0.5})
    Gaussian(covariance='full', asinh={'profit': [0, 100]}, piles={'dose': [0.5]})
    """


implements(Gaussian)(GaussianDistribution)
with_covariates(Gaussian)(GaussianRegression)
