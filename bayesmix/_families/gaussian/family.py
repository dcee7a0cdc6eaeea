"""The `Gaussian` declaration."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from bayesmix._contract.design import Design, one_column
from bayesmix._contract.distribution import Distribution, distribution_of
from bayesmix._errors import ModelError, listing
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.errors import WithErrors
from bayesmix._families.gaussian.measurements import Measurements, marked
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

    `errors={"v": "v_error"}` names the column that holds each row's standard deviation of
    measurement. The parameters then describe the true values.

    `fixed={"null": {"mean": 0, "variance": 1}}` names a component, and holds some or all of its
    parameters. It counts in k, and comes first. A fixed mean takes it out of any regression.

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

    _: KW_ONLY
    errors: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(errors=self._by_column("errors", "{'v': 'v_error'}", one_column))
        if not self.errors:
            return
        pairs = zip(self.errors, marked(self.log, self.errors), strict=True)
        if bent := [name for name, is_logged in pairs if is_logged or name in (self.asinh or ())]:
            raise ModelError(
                f"Gaussian has errors for {listing(bent)}, which is under log or asinh. Take the "
                "log in the table instead, and give the errors of that."
            )
        if self.zeros or self.piles:
            raise ModelError(
                "errors is not built for a block with zeros or piles. Give those columns a block "
                "of their own."
            )
        if own := [name for name in self.errors.values() if name in (self.columns or ())]:
            raise ModelError(
                f"{listing(own)} holds errors, so it can't be a column of the block too."
            )

    @property
    def _design(self) -> Design:
        errors = self.errors or {}
        names = (name for name in self.columns or errors if name in errors)
        return replace(super()._design, errors=tuple(errors[name] for name in names))


class _RegressionWithErrors(GaussianRegression, WithErrors):
    pass


@distribution_of.register
def _distribution(block: Gaussian) -> Distribution[Any]:
    if block._design.is_regression:
        return (_RegressionWithErrors if block.errors else GaussianRegression)(block)
    return (WithErrors if block.errors else GaussianDistribution)(block)
