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
    """A block of measurements that are jointly Normal within each cluster.

        x ~ Normal(mean, covariance)

    Results have `mean` (component, column), and either `covariance` (component, column, column_2)
    or `variance` (component, column). Values that are tied are repeated. With covariates,
    `coefficient` (component, term, column) takes the place of `mean`.

    Parameters, priors and steps are on the scale that is modelled, where a column is labelled
    "log(name)" or "asinh(name)". Everything else is in the data's units. With `zeros`, results also
    have `zero_probability`, and with `piles` they have `pile_probability` instead.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        covariance: "full" gives each cluster its own matrix, "diag" its own variance in each
            column, and "spherical" one variance. With "tied", "tied_diag" and "tied_spherical", all
            clusters share theirs. A number, a vector or a matrix is a covariance that is known.
        prior: A `NormalWishart` for "full" and "tied", a `NormalGamma` for the other structures,
            an `Independent` for any of them, or a `Normal` on the mean if the covariance is known.
            By default it is scaled to the data.
        log: Columns whose logarithms are modelled, or True for all.
        zeros: Columns in which each cluster has its own probability of an exact 0, or True for all.
        asinh: A dict from a column to a centre and a width. It is modelled as
            `asinh((x - centre) / width)`, which straightens a long tail of either sign.
        piles: A dict from a column to one or more exact values, which are treated as `zeros` are.
        resolution: A dict from a column to the step between its values. The default prior then
            keeps each cluster's standard deviation above half of that step.
        errors: A dict from a column to the column that holds each row's standard deviation of
            measurement. The parameters then describe the true values.
        given: Covariates that have a slope in each cluster.
        shared: Covariates whose slope is the same in every cluster.
        slopes: A `Slopes` prior on those slopes. `prior` then describes a row whose covariates are
            at their means.
        covariate_levels: A dict from a covariate to its levels, with the reference first. By
            default, a covariate of text or categories has the levels that are in the data.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"null": {"mean": 0, "variance": 1}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Gaussian(["height", "weight"], covariance="tied")
    Gaussian(columns=['height', 'weight'], covariance='tied')
    >>> bm.Gaussian(log="spend", zeros="spend")
    Gaussian(covariance='full', log=['spend'], zeros=['spend'])
    >>> bm.Gaussian(asinh={"profit": (0, 100)}, piles={"dose": 0.5})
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
