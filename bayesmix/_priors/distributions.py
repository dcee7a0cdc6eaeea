"""Priors, in the data's own units. Scalars broadcast; a vector for a matrix is its diagonal."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayesmix._errors import ModelError, suggestion
from bayesmix._limits import MAX_COMPONENTS, whole_number
from bayesmix._priors.arguments import Declaration, Numbers, numbers, positive_definite

_VAGUEST_FACTOR = 0.1


@dataclass(frozen=True, repr=False)
class Dirichlet(Declaration):
    """A prior on probabilities that sum to 1: the mixture's weights, or a column's levels.

        p(w) ∝ prod_j w_j^(concentration_j - 1)

    Args:
        concentration: A number, or one for each component or level. 1 is flat, and a smaller one
            favours empty components. On a `Categorical` it may also be one list for each column.

    >>> bm.Dirichlet(1.0)
    Dirichlet(concentration=1)
    """

    concentration: Numbers = 1.0

    def __post_init__(self) -> None:
        given, name = self.concentration, "Dirichlet concentration"
        nested = isinstance(given, list | tuple | np.ndarray) and np.iterable(given)
        if nested and any(np.iterable(part) for part in given):
            self._settle(concentration=tuple(numbers(part, name) for part in given))
        else:
            self._settle(concentration=numbers(given, name))


@dataclass(frozen=True, repr=False)
class Beta(Declaration):
    """A prior on a probability q, with mean `a / (a + b)`.

        p(q) ∝ q^(a - 1) (1 - q)^(b - 1)

    Args:
        a: The prior's count of successes. A number, or one for each column.
        b: Its count of failures. A number, or one for each column.

    >>> bm.Beta(2, 2)
    Beta(a=2, b=2)
    """

    a: Numbers
    b: Numbers

    def __post_init__(self) -> None:
        self._settle(a=numbers(self.a, "Beta a"), b=numbers(self.b, "Beta b"))


@dataclass(frozen=True, repr=False)
class Gamma(Declaration):
    """A prior on a positive number such as a rate or a precision, with mean `shape / rate`.

        p(x) ∝ x^(shape - 1) exp(-rate x)

    Args:
        shape: A number, or one for each column. A larger one makes the prior firmer.
        rate: A number, or one for each column. Inside `Independent` it may itself be a `Gamma`. It
            is then shared by all components, and is sampled (Richardson and Green 1997).

    >>> bm.Gamma(2, bm.Gamma(0.2, 10))
    Gamma(shape=2, rate=Gamma(shape=0.2, rate=10))
    """

    shape: Numbers
    rate: Numbers

    def __post_init__(self) -> None:
        self._settle(shape=numbers(self.shape, "Gamma shape"))
        if isinstance(self.rate, Gamma):
            require_fixed_rate(self.rate)
        else:
            self._settle(rate=numbers(self.rate, "Gamma rate"))


def require_fixed_rate(prior: Gamma) -> None:
    if isinstance(prior.rate, Gamma):
        raise ModelError(
            "Gamma rate must be a number here. It can be random only one level deep, as the "
            "precision of an Independent prior."
        )


@dataclass(frozen=True, repr=False)
class LogNormal(Declaration):
    """A prior on a positive parameter x.

        log x ~ Normal(loc, scale²)

    Args:
        loc: The mean of log x, so the median of x is exp(loc). A number, or one for each column.
        scale: The standard deviation of log x. A number, or one for each column.

    >>> bm.LogNormal(2, 0.5)
    LogNormal(loc=2, scale=0.5)
    """

    loc: Numbers
    scale: Numbers

    def __post_init__(self) -> None:
        self._settle(
            loc=numbers(self.loc, "LogNormal loc", positive=False),
            scale=numbers(self.scale, "LogNormal scale"),
        )


@dataclass(frozen=True, repr=False)
class Normal(Declaration):
    """A prior on a cluster's mean, where the covariance is known or has an `Independent` prior.

        mean ~ Normal(loc, covariance)

    Args:
        loc: A number, or one for each column, in the data's units.
        covariance: A variance, one for each column, or a matrix.

    >>> bm.Normal(0, covariance=[4, 400])
    Normal(loc=0, covariance=[4, 400])
    """

    loc: Numbers
    _: KW_ONLY
    covariance: Numbers

    def __post_init__(self) -> None:
        self._settle(
            loc=numbers(self.loc, "Normal loc", positive=False),
            covariance=positive_definite(self.covariance, "Normal covariance"),
        )


@dataclass(frozen=True, repr=False)
class Wishart(Declaration):
    """A prior on a precision matrix, the inverse of a covariance, for use inside `Independent`.

        precision ~ Wishart(df, scale),   with mean df * scale

    Args:
        df: The degrees of freedom, which must exceed the number of columns less 1.
        scale: A matrix, or the number or vector on its diagonal.

    >>> bm.Wishart(4, [2, 0.01])
    Wishart(df=4, scale=[2, 0.01])
    """

    df: float
    scale: Numbers

    def __post_init__(self) -> None:
        self._settle(
            df=numbers(self.df, "Wishart df", dimensions=0),
            scale=positive_definite(self.scale, "Wishart scale"),
        )
        require_enough_df(self, len(np.atleast_1d(self.scale)))


@dataclass(frozen=True, repr=False)
class NormalWishart(Declaration):
    """The conjugate prior on a cluster's mean and its covariance matrix.

        precision ~ Wishart(df, scale),   mean | precision ~ Normal(loc, (kappa precision)^-1)

    Args:
        loc: The centre of the means: a number, or one for each column, in the data's units.
        kappa: How many rows' worth of weight `loc` has.
        df: The degrees of freedom, which must exceed the number of columns less 1.
        scale: A matrix, or the number or vector on its diagonal. The mean of the precision, which
            is the inverse of the covariance, is `df * scale`.
        factor: A `Gamma` from which each component draws its own s, and then has `scale / s` and
            `kappa * s`. The prior then sets a cluster's shape, and leaves its size free.
        resolution: With `factor`, the step between each column's values. No component's standard
            deviation may then be under half of that step.

    >>> bm.NormalWishart(loc=0, kappa=0.01, df=4, scale=1)
    NormalWishart(loc=0, kappa=0.01, df=4, scale=1)
    """

    loc: Numbers
    kappa: float
    df: float
    scale: Numbers
    _: KW_ONLY
    factor: Gamma | None = None
    resolution: Numbers = None

    def __post_init__(self) -> None:
        self._settle(
            resolution=_checked_resolution(self),
            loc=numbers(self.loc, "NormalWishart loc", positive=False),
            kappa=numbers(self.kappa, "NormalWishart kappa", dimensions=0),
            df=numbers(self.df, "NormalWishart df", dimensions=0),
            scale=positive_definite(self.scale, "NormalWishart scale"),
        )
        require_enough_df(self, len(np.atleast_1d(self.scale)))


def require_enough_df(prior: Wishart | NormalWishart, n_columns: int) -> None:
    if prior.df <= n_columns - 1:
        raise ModelError(
            f"{type(prior).__name__} df is {prior.df:g}, too few degrees of freedom for "
            f"{n_columns} columns. It must exceed {n_columns - 1}; {n_columns + 2} is usual."
        )


@dataclass(frozen=True, repr=False)
class NormalGamma(Declaration):
    """The conjugate prior on a cluster's means and variances, for uncorrelated columns.

        precision ~ Gamma(shape, rate),   mean | precision ~ Normal(loc, 1 / (kappa precision))

    Each of the first four arguments is a number, or one for each column.

    Args:
        loc: The centre of the means, in the data's units.
        kappa: How many rows' worth of weight `loc` has.
        shape: Half of the number of rows that the prior on the variance is worth.
        rate: The mean of the precision, which is 1 over the variance, is `shape / rate`.
        factor: A `Gamma` from which each component draws its own s, and then has `rate * s` and
            `kappa * s`. The prior then sets a cluster's shape, and leaves its size free.
        resolution: With `factor`, the step between each column's values. No component's standard
            deviation may then be under half of that step.

    >>> bm.NormalGamma(loc=0, kappa=0.01, shape=1.5, rate=0.5)
    NormalGamma(loc=0, kappa=0.01, shape=1.5, rate=0.5)
    """

    loc: Numbers
    kappa: Numbers
    shape: Numbers
    rate: Numbers
    _: KW_ONLY
    factor: Gamma | None = None
    resolution: Numbers = None

    def __post_init__(self) -> None:
        if isinstance(self.rate, Gamma):
            require_fixed_rate(Gamma(self.shape, self.rate))
        self._settle(
            resolution=_checked_resolution(self),
            loc=numbers(self.loc, "NormalGamma loc", positive=False),
            kappa=numbers(self.kappa, "NormalGamma kappa"),
            shape=numbers(self.shape, "NormalGamma shape"),
            rate=numbers(self.rate, "NormalGamma rate"),
        )


def _checked_resolution(prior: NormalWishart | NormalGamma) -> Numbers:
    """The two keywords that go together."""
    owner, factor = type(prior).__name__, prior.factor
    if factor is None:
        if prior.resolution is not None:
            raise ModelError(
                f"{owner} resolution needs a factor too. Gamma(1000, 1000) keeps it near 1."
            )
        return None
    if not isinstance(factor, Gamma):
        raise ModelError(
            f"{owner} factor must be a Gamma, such as Gamma(0.5, 0.1), not {factor!r}."
        )
    require_fixed_rate(factor)
    numbers(factor.rate, f"{owner} factor's rate", dimensions=0)
    if numbers(factor.shape, f"{owner} factor's shape", dimensions=0) < _VAGUEST_FACTOR:
        raise ModelError(
            f"{owner} factor's shape must be at least {_VAGUEST_FACTOR}, or its draws underflow."
        )
    return None if prior.resolution is None else numbers(prior.resolution, f"{owner} resolution")


@dataclass(frozen=True, repr=False)
class Independent(Declaration):
    """A prior under which a cluster's mean says nothing about its spread.

        p(mean, precision) = p(mean) p(precision)

    Args:
        mean: A `Normal`.
        precision: A `Wishart` for a "full" or "tied" covariance, and otherwise a `Gamma`.

    >>> bm.Independent(mean=bm.Normal(0, covariance=100), precision=bm.Gamma(2, 1)).precision
    Gamma(shape=2, rate=1)
    """

    mean: Normal
    precision: Wishart | Gamma

    def __post_init__(self) -> None:
        if not isinstance(self.mean, Normal):
            raise ModelError(f"Independent mean must be a Normal, not {self.mean!r}.")
        if not isinstance(self.precision, Wishart | Gamma):
            raise ModelError(
                f"Independent precision must be a Wishart or a Gamma, not {self.precision!r}."
            )


@dataclass(frozen=True, repr=False)
class Slopes(Declaration):
    """A prior on the slopes of a regression or of a `Logit`.

        slopes ~ Normal(loc, scale² covariance)

    Whatever is left out comes from the data. By default `covariance` is the inverse of the
    covariates' own (Zellner 1986), so the prior doesn't depend on their origins or units.

    Args:
        scale: Under the default `covariance`, how far one standard deviation of a covariate may
            move the linear predictor. A number, or one for each of the block's columns. It is 1 by
            default if `covariance` is given.
        loc: The slopes' mean, 0 by default. A number, or one for each slope.
        covariance: A number, a variance for each slope, or a matrix, in the data's units.
        centre: The covariates of the row that the block's usual `prior` describes, one for each
            slope. By default they are the means. With 0, that prior is on the intercept.

    >>> bm.Slopes(1.0)
    Slopes(scale=1)
    >>> bm.Slopes(loc=[0.5, 0], covariance=[0.04, 1])
    Slopes(loc=[0.5, 0], covariance=[0.04, 1])
    """

    scale: Numbers = None
    _: KW_ONLY
    loc: Numbers = None
    covariance: Numbers = None
    centre: Numbers = None

    def __post_init__(self) -> None:
        for name in ("scale", "loc", "centre"):
            if (given := getattr(self, name)) is not None:
                self._settle(**{name: numbers(given, f"Slopes {name}", positive=name == "scale")})
        if self.covariance is not None:
            self._settle(covariance=positive_definite(self.covariance, "Slopes covariance"))


@dataclass(frozen=True, repr=False)
class StickBreaking(Declaration):
    """A Dirichlet process prior on the weights, cut off at k (Ishwaran and James 2001).

        w_j = v_j prod_{l<j} (1 - v_l),   v_j ~ Beta(1, concentration),   v_k = 1

    Give it as a `Mixture`'s `weights`, with a k that is well above the clusters that you expect.

    Args:
        concentration: A number, or a `Gamma` prior on it. A larger one favours more clusters.

    >>> bm.StickBreaking(bm.Gamma(2, 4))
    StickBreaking(concentration=Gamma(shape=2, rate=4))
    """

    concentration: float | Gamma = 1.0

    def __post_init__(self) -> None:
        given, name = self.concentration, "StickBreaking concentration"
        if isinstance(given, Gamma):
            require_fixed_rate(given)
            numbers(given.shape, f"{name}'s shape", dimensions=0)
            numbers(given.rate, f"{name}'s rate", dimensions=0)
        else:
            self._settle(concentration=numbers(given, name, dimensions=0))


@dataclass(frozen=True, repr=False)
class UnknownK(Declaration):
    """A prior on the number of components, so that `gibbs` estimates it. Give it as `k`.

    The default prior favours few components. Under it, k - 1 is beta-negative-binomial(1, 4, 3)
    (Frühwirth-Schnatter, Malsiner-Walli and Grün 2021):

        p(k) ∝ (k + 1)! / (k + 6)!,   which starts 0.57, 0.21, 0.10

    Args:
        max: The largest k to allow.
        prior: "uniform", or a probability for each k from 1 to `max`.

    >>> bm.UnknownK(max=10, prior="uniform")
    UnknownK(max=10, prior='uniform')
    """

    max: int = 30
    prior: Numbers = None

    def __post_init__(self) -> None:
        self._settle(max=whole_number(self.max, "UnknownK max", 1, MAX_COMPONENTS))
        if isinstance(self.prior, str):
            if self.prior != "uniform":
                hint = suggestion(self.prior, ["uniform"])
                raise ModelError(f"UnknownK prior {self.prior!r} is not known. {hint}")
        elif self.prior is not None:
            self._settle(prior=probabilities(self.prior, self.max, "UnknownK prior"))


def probabilities(value: object, size: int, name: str) -> Numbers:
    """Check `size` numbers that sum to 1."""
    checked = numbers(value, name, positive=False)
    if np.shape(checked) != (size,):
        raise ModelError(f"{name} must hold {size} probabilities, not {np.size(checked)}.")
    if min(checked) < 0 or abs(sum(checked) - 1) > 1e-6:
        raise ModelError(
            f"{name} must be probabilities: none negative, with a sum of 1, not {sum(checked):g}. "
            "Divide them by their sum."
        )
    return checked
