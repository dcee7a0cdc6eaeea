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
    """A block of measurements with heavy tails, so that outliers don't distort the clusters.

        x ~ Normal(mean, scale / u),   u ~ Gamma(df / 2, df / 2)

    This is the multivariate t mixture of Peel and McLachlan (2000). Results have `mean` (component,
    column), `df` (component) and `scale`. The last is in squared units, and is shaped as a
    `Gaussian`'s `covariance` or `variance` is. The covariance is `scale * df / (df - 2)`.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        df: The degrees of freedom. By default each component learns its own, between 1 and 200,
            under a `Gamma(2, 0.1)` prior.
        covariance: The structure of the scale matrix, as for `Gaussian`.
        prior: On the mean and the scale, as for `Gaussian`.
        log, zeros, asinh, piles, resolution: For skewed columns and repeated values, as for
            `Gaussian`.
        given, shared, slopes, covariate_levels: For a regression in each cluster, as for
            `Gaussian`.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"null": {"mean": 0}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.StudentT(["height", "weight"], df=4)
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
