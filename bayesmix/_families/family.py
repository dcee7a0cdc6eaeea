"""`Family`: an exponential family of single cells, with a conjugate prior."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.block import Block
from bayesmix._contract.cells import CellDistribution, simulated_moments
from bayesmix._contract.distribution import Distribution, Layout, implements
from bayesmix._contract.parameters import Parameter, Real, Support
from bayesmix._contract.term import IMPOSSIBLE, Term
from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError
from bayesmix._families.exponential_family import FamilyTerm
from bayesmix._numerics.fingerprint import fingerprint
from bayesmix._priors.arguments import Declaration, arguments, as_vector, numbers
from bayesmix._types import Arrays, Flags, Floats


@dataclass(frozen=True, repr=False)
class Family(Block):
    """The base class for a family of your own: any exponential family with a conjugate prior.

        log p(x | params) = sum_s statistics(x)[s] * coefficients(params)[s] + log_base(x)

    Every method works cell by cell. Missing cells, weights and labels are handled for you. Methods
    that return JAX arrays are compiled. The manual's guide "Add a family of your own" builds a
    whole one. The examples here call the methods of `Poisson`, which is a subclass.

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        prior: A dict of numbers, a `Gamma` or a `Beta`. By default, what `default_prior` gives.
        fixed: Components with names of their own, and a value for each of their parameters.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> isinstance(bm.Poisson(), bm.Family)
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.prior, Mapping):
            checked = {
                str(name): numbers(value, f"prior {name!r}", positive=False)
                for name, value in self.prior.items()
            }
            self._settle(prior=checked)
        self._require_prior(dict, Declaration)

    def _may_regress(self) -> bool:
        """A subclass of a built-in family may have changed its formulas."""
        return self._is_built_in()

    @abstractmethod
    def default_prior(self, percentiles: Floats) -> Any:
        """Choose a prior from the data, for a block that is given none.

        Args:
            percentiles: Each column's percentiles from 0 to 100, as (101, columns).

        Returns:
            A dict of numbers, or a `Gamma` or a `Beta`.

        >>> bm.Poisson().default_prior(np.linspace(0, 20, 101)[:, None])
        Gamma(shape=1.1, rate=[0.05])
        """

    @abstractmethod
    def statistics(self, x: Array) -> Sequence[Array]:
        """Give the sufficient statistics of each cell.

        Args:
            x: An array of cells.

        Returns:
            One array for each statistic, shaped like `x`.

        >>> [own.tolist() for own in bm.Poisson().statistics(np.array([3.0]))]
        [[3.0], [1.0]]
        """

    @abstractmethod
    def coefficients(self, params: Arrays) -> Sequence[Array]:
        """Give what multiplies each statistic in the log density.

        Args:
            params: The parameters by name, each (k, columns).

        Returns:
            One (k, columns) array for each statistic.

        >>> [own.item() for own in bm.Poisson().coefficients({"rate": np.ones((1, 1))})]
        [0.0, -1.0]
        """

    @abstractmethod
    def mode(self, prior: Arrays | None, totals: Sequence[Array]) -> Arrays:
        """Give the posterior mode, or the maximum-likelihood estimate, for EM's M step.

        Args:
            prior: The prior's numbers by name, each (columns,), or None for maximum likelihood.
            totals: Each statistic, summed over a component's rows, as (k, columns).

        Returns:
            The parameters by name, each (k, columns).

        >>> bm.Poisson().mode(None, [np.array([[12.0]]), np.array([[4.0]])])["rate"].item()
        3.0
        """

    @abstractmethod
    def draw(self, key: Array, prior: Arrays, totals: Sequence[Array]) -> Arrays:
        """Draw the parameters from their posterior, for a Gibbs sweep.

        Args:
            key: A JAX random key.
            prior: The prior's numbers by name, each (columns,).
            totals: Each statistic, summed over a component's rows, as (k, columns).

        Returns:
            The parameters by name, each (k, columns).

        >>> import jax
        >>> prior, totals = {"shape": 1.0, "rate": 1.0}, np.ones((2, 3, 1))
        >>> with jax.enable_x64(True):
        ...     bm.Poisson().draw(jax.random.key(0), prior, totals)["rate"].shape
        (3, 1)
        """

    @abstractmethod
    def log_prior(self, prior: Arrays, params: Arrays) -> Array:
        """Give the log density of the prior, with its normalising constant.

        Args:
            prior: The prior's numbers by name, each (columns,).
            params: The parameters by name, each (k, columns).

        Returns:
            A (k, columns) array.

        >>> prior = {"shape": 1.0, "rate": 1.0}
        >>> round(bm.Poisson().log_prior(prior, {"rate": np.array([[2.0]])}).item(), 3)
        -2.0
        """

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        """Draw cells, in NumPy.

        Args:
            rng: A NumPy random generator.
            params: The parameters by name, all of one shape.

        Returns:
            One cell for each entry of the parameters.

        >>> bm.Poisson().simulate(np.random.default_rng(0), {"rate": np.ones((5, 2))}).shape
        (5, 2)
        """

    def log_base(self, x: Floats) -> Floats:
        """Give the part of the log density that is free of parameters, in NumPy.

        Args:
            x: An array of cells.

        Returns:
            An array shaped like `x`. By default it is 0.

        >>> np.exp(-bm.Poisson().log_base(np.array([3.0]))).round()
        array([6.])
        """
        return np.zeros(x.shape)

    def in_support(self, x: Floats) -> Flags:
        """Tell which cells the family can produce, so that any other is a `DataError`.

        Args:
            x: An array of cells.

        Returns:
            Booleans shaped like `x`. By default they are all true.

        >>> bm.Poisson().in_support(np.array([2, -1, 0.5])).tolist()
        [True, False, False]
        """
        return np.ones(x.shape, bool)

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        """Give a cell's mean and variance, for `impute`. By default they are simulated.

        Args:
            params: The parameters by name, each (k, columns).

        Returns:
            The means and the variances, each shaped like a parameter.

        >>> bm.Poisson().moments({"rate": np.array([[2.0]])})
        (array([[2.]]), array([[2.]]))
        """
        return simulated_moments(self.simulate, params)

    def log_marginal(self, prior: Arrays, totals: Sequence[Array]) -> Array:
        """Give the log marginal likelihood of a component's rows. It is optional.

            log ∫ exp(sum_s totals[s] * coefficients(params)[s]) p(params) dparams

        Terms that are free of `totals` may be left out. With this method, `gibbs` moves between
        modes and `log_evidence` works.

        Args:
            prior: The prior's numbers by name, each (columns,).
            totals: Each statistic, summed over a component's rows, as (k, columns).

        Returns:
            A (k, columns) array.

        >>> bm.Poisson().log_marginal({"shape": 1.0, "rate": 1.0}, np.ones((2, 3, 1))).shape
        (3, 1)
        """
        raise NotImplementedError

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        """Give the prior in NumPyro's terms. Only `nuts` and `to_numpyro` need it.

        Args:
            prior: The prior's numbers by name, each (columns,).

        Returns:
            A NumPyro distribution for each parameter, by name.

        >>> type(bm.Poisson().numpyro_prior({"shape": 1.0, "rate": 1.0})["rate"]).__name__
        'Gamma'
        """
        raise ModelError(
            f"{type(self).__name__} has no NumPyro form. Define its numpyro_prior, or use gibbs."
        )


@implements(Family)
class FamilyDistribution(CellDistribution[Family]):
    # Of every parameter. A family of the user's own doesn't say.
    parameter_support: ClassVar[Support] = Real()

    @property
    def reserved(self) -> tuple[str, ...]:
        """As in released results, even where there is no stick-breaking prior."""
        return () if self.block._is_built_in() else ("concentration",)

    @property
    def _formulas(self) -> Family:
        """The family without its data, so that other columns or priors compile nothing."""
        levels = {"levels": None} if self.is_discrete else {}
        return self.block._all_free()._changed(columns=None, prior=None, name=None, **levels)

    def _hyperparameters(self) -> Arrays:
        prior = self.block.prior or {}
        given = prior if isinstance(prior, dict) else arguments(prior)
        owner = "prior" if isinstance(prior, dict) else type(prior).__name__
        return {n: as_vector(v, len(self.columns), f"{owner} {n}") for n, v in given.items()}

    @cached_property
    def _examples(self) -> tuple[Arrays, list[Floats]]:
        """Of the parameters and the totals of one component, as the family's methods take them."""
        n_statistics = len(jax.eval_shape(self.block.statistics, np.ones((1, 1))))
        totals = [np.ones((1, len(self.columns)))] * n_statistics
        names = jax.eval_shape(lambda sums: self.block.mode(None, sums), totals)
        return {name: np.full((1, len(self.columns)), 0.5) for name in names}, totals

    def in_support(self, cells: Floats) -> Flags:
        return self.block.in_support(cells)

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        return self.block.default_prior(profile.percentiles)

    def parameters(self) -> dict[str, Parameter]:
        axes, names = ("component", "column"), self._examples[0]
        return {name: Parameter(name, axes, self.parameter_support) for name in names}

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        return (self.term(prefix=""),)

    def term(self, prefix: str) -> FamilyTerm:
        family, prior, size = self._formulas, self._hyperparameters(), len(self.columns)
        n_statistics = len(self._examples[1])
        code = "" if family._is_built_in() else self._fingerprint(family, prior)
        links = () if code else tuple((name, self.parameter_support) for name in self._examples[0])
        return FamilyTerm(prior, family, code, size, n_statistics, prefix, links)

    def _fingerprint(self, family: Family, prior: Arrays) -> str:
        params, totals = self._examples
        calls: list[Any] = [(family.statistics, totals[0].T), (family.coefficients, params)]
        if self.block.prior is not None:
            calls += [
                (lambda *rest: family.draw(jax.random.key(0), *rest), prior, totals),
                (family.mode, prior, totals),
                (family.mode, None, totals),
                (family.log_prior, prior, params),
                (family.log_marginal, prior, totals),
            ]
        return "".join(fingerprint(*call) for call in calls)

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {name: np.full((k, len(self.columns)), 0.5) for name in self.parameters()}

    def log_base(self, cells: Floats) -> Floats:
        base, seen = np.zeros(cells.shape), ~np.isnan(cells)
        base[seen] = self.block.log_base(cells[seen])
        return np.asarray(base.sum(axis=1))

    def log_prob(self, params: Arrays, x: Any) -> Any:
        """A user's formulas are in JAX, which runs them an operation at a time."""
        family, own = self._formulas, {name: value[..., 0] for name, value in params.items()}
        pairs = zip(family.statistics(jnp.asarray(x)), family.coefficients(own), strict=True)
        return sum(
            np.asarray(t) * np.maximum(np.asarray(c), IMPOSSIBLE)[..., None] for t, c in pairs
        )

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(self.block.simulate(rng, params), float)

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        return self.block.moments(params)

    def holding(self, held: Arrays) -> Distribution[Any]:
        """Its updates are of all the parameters together."""
        return Distribution.holding(self, held)

    def numpyro_priors(self) -> dict[str, Any]:
        return self.block.numpyro_prior(self._hyperparameters())
