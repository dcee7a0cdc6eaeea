"""The `StudentT` declaration."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real

from bayesmix._contract.distribution import implements, with_covariates
from bayesmix._errors import ModelError
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.gaussian.regression import GaussianRegression
from bayesmix._families.student.distribution import StudentDistribution

# Beyond these, a row's precision underflows, or the density's constant loses its digits.
_LEAST_DF, _MOST_DF = 0.1, 1e6


@dataclass(frozen=True, repr=False)
class StudentT(Measurements):
    """Real-valued columns with heavy tails: x ~ multivariate t(df, mean, scale).

    Outliers then neither stretch a cluster nor take one for themselves. `covariance`, `prior`,
    the scales, the piles and the covariates are as for `Gaussian`, with the scale matrix in place
    of the covariance. `df` is a number, or None for each component to learn its own between 1 and
    200, under a Gamma(2, 0.1) prior.

    Results have `mean` (component, column), `df` (component), and `scale`, which is shaped and
    squared as a Gaussian's `covariance` or `variance` is. The covariance is scale df / (df - 2).

    >>> StudentT(["height", "weight"], df=4)
    StudentT(columns=['height', 'weight'], covariance='full', df=4)
    """

    _: KW_ONLY
    df: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is None:
            return
        is_number = isinstance(self.df, Real) and not isinstance(self.df, bool)
        if not (is_number and _LEAST_DF <= self.df <= _MOST_DF):
            raise ModelError(
                f"StudentT df must be a number from {_LEAST_DF} to {_MOST_DF:,.0f}, not "
                f"{self.df!r}. Leave it out to learn it, or use Gaussian for infinity."
            )
        self._settle(df=float(self.df))


implements(StudentT)(StudentDistribution)


@with_covariates(StudentT)
class _Regression(GaussianRegression, StudentDistribution):
    pass
