"""Generalised linear models: a distribution of one cell, whose link is linear in the covariates.

A cell's log density is differentiated in its linear predictor and in any further parameter, such as
a dispersion. The chain rule then takes those to the coefficients, by matrix products.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.cells import CellDistribution
from bayesmix._contract.design import SlopePrior
from bayesmix._contract.distribution import Distribution, Layout, Sites, mix_moments
from bayesmix._contract.newton import NewtonTerm, Taylor
from bayesmix._contract.parameters import Parameter, Scalar
from bayesmix._contract.priors import Prior, prior_of, typical
from bayesmix._contract.regression import COEFFICIENT, Regression
from bayesmix._contract.soundness import Soundness
from bayesmix._contract.term import Batch, Term
from bayesmix._data.profile import Profile
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays, Floats

T = TypeVar("T")

_FAR = 700.0  # the link of a rate or a probability that is fixed at its bound


class GeneralizedLinear(Regression, CellDistribution[Any]):
    """The first of its `supports` is the `located` parameter. A row may have a size, which is its
    exposure or its number of trials."""

    @staticmethod
    @abstractmethod
    def log_prob_at(predictor: Any, params: Arrays, x: Any, size: Any) -> Any:
        """As `log_prob`, with the linear predictor in place of the first parameter."""

    @abstractmethod
    def simulate_at(self, rng: np.random.Generator, params: Arrays, size: Floats) -> Floats: ...

    @abstractmethod
    def moments_at(self, params: Arrays, size: Floats) -> tuple[Floats, Floats]: ...

    @property
    def size(self) -> Floats:
        """(rows or 1, 1)"""
        return self.covariates[:, -1:] if self.design.size else np.ones((1, 1))

    def _priors(self, convert: Callable[[Any, int], T]) -> dict[str, T]:
        if self.block.prior is None or isinstance(self.block.prior, dict):
            return super()._priors(convert)
        return {self.located: convert(self.block.prior, len(self.columns))}

    @property
    def needs_default_prior(self) -> bool:
        return self.block.prior is None or (
            isinstance(self.block.prior, dict) and super().needs_default_prior
        )

    def parameters(self) -> dict[str, Parameter]:
        return self._with_coefficients(CellDistribution.parameters(self))

    def holding(self, held: Arrays) -> Distribution[Any]:
        is_plain = self._leaves_the_regression(held)
        return self.plain.holding(held) if is_plain else Distribution.holding(self, held)

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        return (LinearTerm(self._priors(prior_of), self.slope_prior, type(self)),)

    def batch(self, cells: Floats) -> Batch:
        return super().batch(cells) | {"size": np.broadcast_to(self.size.T, (1, len(cells)))}

    def as_response(self, cells: Floats) -> Floats:
        return cells / np.where(self.size > 0, self.size, np.nan)

    def initial(self, profile: Profile, k: int) -> Arrays:
        return self.with_flat_slopes(
            {n: np.tile(own, (k, 1)) for n, own in self._priors(typical).items()}
        )

    def soundness(self, profile: Profile) -> Soundness:
        return Soundness(profile)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        def of_component(own: Arrays) -> Any:
            with np.errstate(all="ignore"):
                each = self.log_prob_at(self.predictors(own), own, cells, self.size)
            return each.sum(axis=1, where=~np.isnan(cells))

        k = len(next(iter(params.values())))
        return np.array([of_component({n: v[j] for n, v in params.items()}) for j in range(k)])

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return self.simulate_at(rng, self.for_each_row(params), np.nan_to_num(self.size))

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        by_row = self._plain(
            {name: own[:, None] for name, own in params.items()}, self.predictors(params)
        )
        return mix_moments(z, *self.moments_at(by_row, self.size))

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        plain = {
            name: numpyro.sample(prefix + name, prior.expand((k, len(self.columns))).to_event(2))
            for name, prior in CellDistribution.numpyro_priors(self).items()
        }
        term, u = LinearTerm({}, self.slope_prior, type(self)), self.slope_prior.sites(prefix, k)
        params = term.assembled({n: own.link(plain[n]) for n, own in term.supports}, u)
        return Sites(params, term.log_prob(params, self.batch(cells)).T)

    def site_values(self, params: Arrays) -> Arrays:
        plain = self.at_centre(params)
        inside = self.inverse_link(np.clip(self.link(plain[self.located]), -30, 30))
        return (
            plain
            | {self.located: inside}
            | self.slope_prior.site_values(self.coefficients_in(params))
        )


@pytree
class LinearTerm(NewtonTerm):
    """A column is a group. Its coordinates are the linear predictor at the centre, any further
    parameters, and the slopes, of which the shared ones are last."""

    priors: dict[str, Prior]
    slopes: SlopePrior
    formulas: type[GeneralizedLinear] = static()

    @property
    def supports(self) -> list[tuple[str, Scalar]]:
        return list(self.formulas.supports.items())

    @property
    def n_shared(self) -> int:
        return self.slopes.n_shared

    def _coefficients(self, params: Arrays) -> Array:
        if len(self.slopes.centre):
            return jnp.asarray(params[COEFFICIENT])
        name, support = self.supports[0]
        return jnp.clip(support.link(params[name]), -_FAR, _FAR)[:, None]

    def coordinates(self, params: Arrays) -> Array:
        own = self.slopes.coordinates(jnp.asarray(self._coefficients(params)))
        further = [support.link(params[name])[:, None] for name, support in self.supports[1:]]
        return jnp.concatenate([own[:, :1], *further, own[:, 1:]], axis=1).mT

    def assembled(self, linked: Arrays, u: Array) -> Arrays:
        params = {name: support.inverse_link(linked[name]) for name, support in self.supports}
        if not u.shape[1]:
            return params
        del params[located := self.supports[0][0]]
        point = jnp.concatenate([linked[located][:, None], u], axis=1)
        return params | {COEFFICIENT: self.slopes.coefficients(point)}

    def at(self, point: Array) -> Arrays:
        linked = {name: point[..., i] for i, (name, _) in enumerate(self.supports)}
        return self.assembled(linked, point[..., len(linked) :].mT)

    @property
    def longest_step(self) -> Any:
        own = [support.longest_step for _, support in self.supports]
        return np.array(own + own[:1] * len(self.slopes.centre))

    # Rows to statistics

    def _by_cell(self, params: Arrays, batch: Batch) -> tuple[Callable[[Array], Array], Array]:
        """The (k, columns, rows) log densities as a function of each cell's own coordinates, and
        the present values of those."""
        x, own = batch["cells"], self._coefficients(params)
        predictor = self.slopes.at_centre(own)[..., None] + self.slopes.shift(own, batch["design"])
        further = [support.link(params[name])[..., None] for name, support in self.supports[1:]]
        # A missing cell is scored as 0 of 1, since the derivatives of NaN would spread.
        cells, size = jnp.where(x == x, x, 0.0), jnp.where(x == x, batch["size"], 1.0)

        def log_probs(point: Array) -> Array:
            rest = {
                n: own.inverse_link(point[..., i]) for i, (n, own) in enumerate(self.supports) if i
            }
            return jnp.where(
                x == x, self.formulas.log_prob_at(point[..., 0], rest, cells, size), 0.0
            )

        return log_probs, jnp.stack(jnp.broadcast_arrays(predictor, *further), axis=-1)

    def log_prob(self, prepared: Arrays, batch: Batch) -> Array:
        log_probs, point = self._by_cell(prepared, batch)
        return log_probs(point).sum(axis=1)

    def statistics(self, prepared: Arrays, batch: Batch, z: Array, key: Array | None) -> Any:
        each, x = Taylor.of(*self._by_cell(prepared, batch)), self.slopes.features(batch["design"])
        count, weights = len(self.supports), z[:, None]

        def summed(values: Array, features: Array) -> Array:
            """Over the rows, for each of the last axes of `values`, and each feature."""
            own = jnp.moveaxis(values, 2, -1)
            mass = jnp.expand_dims(weights, range(2, own.ndim - 1))
            return jnp.where(mass > 0, mass * own, 0.0) @ features.T

        # Each coordinate moves one of a cell's own, at the rate of one feature.
        moves, rates = np.r_[:count, [0] * (len(x) - 1)].astype(int), np.r_[[0] * count, 1 : len(x)]
        products = summed(each.hessian, (x[:, None] * x).reshape(len(x) ** 2, -1))
        taylor = Taylor(
            summed(each.value, x[:1])[..., 0],
            summed(each.gradient, x)[..., moves, rates],
            products[..., moves[:, None], moves, len(x) * rates[:, None] + rates],
        )
        return z @ (batch["cells"] == batch["cells"]).T, taylor

    def no_statistics(self, k: int) -> Any:
        shapes = [
            (k, len(self.slopes.scale), *[len(self.longest_step)] * order) for order in range(3)
        ]
        zeros: list[Any] = [np.zeros(shape) for shape in shapes]
        return zeros[0], Taylor(*zeros)

    def slope_errors(self, summary: Any) -> Array:
        return self._slopes_in(self._errors(summary)).max(axis=(0, 2))

    # The prior

    def _slopes_in(self, point: Array) -> Array:
        return point[..., len(self.supports) :].mT

    def log_priors(self, point: Array) -> Array:
        each = (self.priors[n].log_prob(point[..., i]) for i, (n, _) in enumerate(self.supports))
        own = self.slopes.own
        return jnp.asarray(
            sum(each, self.slopes.log_densities(self._slopes_in(point)[:, own], own))
        )

    def log_shared_prior(self, point: Array) -> Array:
        shared = self.slopes.shared
        return self.slopes.log_densities(self._slopes_in(point)[:, shared], shared)

    def from_prior(self, key: Array, k: int) -> Array:
        slopes_key, *keys = random.split(key, 1 + len(self.supports))
        pairs, shape = zip(self.supports, keys, strict=True), (k, len(self.slopes.scale))
        own = [self.priors[name].draw(key, shape)[..., None] for (name, _), key in pairs]
        return jnp.concatenate([*own, self.slopes.draw(slopes_key, k, self.slopes.own).mT], axis=-1)

    def shared_from_prior(self, key: Array) -> Array | None:
        return self.slopes.draw(key, 1, self.slopes.shared)[0].T if self.n_shared else None

    def footprint(self, k: int) -> int:
        per_cell = 4 * len(self.supports) ** 3
        return per_cell * k * len(self.slopes.scale) + (len(self.slopes.centre) + 1) ** 2
