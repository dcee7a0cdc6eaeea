"""A Gaussian or Student's t whose mean is linear in covariates, as a term.

Given the slopes, the residuals are a plain block, so its own term updates the mean at the centre
and the covariance. Given the covariance, the mean and the slopes are jointly Normal, with

    information   sum_i u_i x_i x_iᵀ ⊗ Σ⁻¹ + the prior's,      gradient   sum_i u_i x_i d_iᵀ Σ⁻¹

where x has a 1 and the covariates, d is a residual, and u is a row's precision. A point holds those
coordinates as (k, terms, columns). For the solver it is (k, groups, size), where a group is one
column under a diagonal covariance, and all of them under a matrix.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.design import SlopePrior
from bayesmix._contract.laplace import Bell, Laplace, about_peak
from bayesmix._contract.regression import COEFFICIENT
from bayesmix._contract.term import Batch, Conjugate, LogRatio, Term, unmeasured
from bayesmix._families.gaussian.density import Moments
from bayesmix._families.gaussian.term import GaussianTerm
from bayesmix._families.gaussian.term import Summary as PlainSummary
from bayesmix._model.params import choose
from bayesmix._numerics import random
from bayesmix._numerics.linalg import (
    ROUNDING,
    apply,
    cholesky,
    diagonals,
    invert_lower,
    product,
    whitener,
)
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays

_RIDGE = 1e-9  # of a row: a slope that no row and no prior determines stays where it is
_REFINEMENTS = 2  # of a proposal, set by hand: it affects only how often one is accepted


class Summary(NamedTuple):
    plain: PlainSummary  # of the responses, less what the slopes at `point` add to them
    point: Array
    squares: Array  # (k, counts, terms, terms): the sum of u x xᵀ
    products: Array  # (k, terms, columns): the sum of u x dᵀ

    @property
    def moments(self) -> Moments:
        return self.plain.moments

    @property
    def seen(self) -> Array | None:
        return self.plain.seen


class _Proposal(NamedTuple):
    """Any shared slopes, and the mean and covariance, and then a cluster's own slopes given those.

    The last have the spread that a typical covariance gives them, stretched to suit the drawn one.
    """

    plain: Any
    shared: Bell | None
    own: Bell | None
    point: Array  # (k, groups, size): the peak
    pull: Array  # (k, groups, own slopes, size): of the other coordinates on those slopes
    precision: Array  # the typical one
    has_cells: Array  # (k, groups)


@pytree
class RegressionTerm(Conjugate):
    plain: GaussianTerm
    slopes: SlopePrior

    def _plain(self, params: Arrays) -> Arrays:
        others = {name: value for name, value in params.items() if name != COEFFICIENT}
        return others | {"mean": self.slopes.at_centre(params[COEFFICIENT])}

    def _with(self, plain: Arrays, point: Array) -> Arrays:
        """The plain parameters, with the slopes of a point."""
        own = self.slopes.coefficients(
            jnp.concatenate([plain["mean"][:, None], point[:, 1:]], axis=1)
        )
        return {name: value for name, value in plain.items() if name != "mean"} | {COEFFICIENT: own}

    def _point(self, params: Arrays) -> Array:
        return jnp.asarray(self.slopes.coordinates(jnp.asarray(params[COEFFICIENT])))

    # Rows to statistics

    def prepared(self, params: Arrays) -> Any:
        return self.plain.prepared(self._plain(params)), params[COEFFICIENT]

    def _shifted(self, prepared: Any, batch: Batch) -> Any:
        plain, coefficients = prepared
        shift = self.slopes.shift(coefficients, batch["design"])
        return plain._replace(components=plain.components._replace(shift=shift))

    def log_prob(self, prepared: Any, batch: Batch) -> Array:
        return self.plain.log_prob(self._shifted(prepared, batch), batch)

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Any:
        features = {"features": self.slopes.features(batch["design"])}
        return self.plain.statistics(self._shifted(prepared, batch), batch | features, z, key)

    def no_statistics(self, k: int) -> Any:
        density, size = self.plain.density, len(self.slopes.centre) + 1
        return self.plain.no_statistics(k) | {
            "squares": np.zeros((k, density.n_counts, size, size)),
            "products": np.zeros((k, size, density.n_columns)),
        }

    def summary(self, statistics: Any, about: Arrays) -> Summary:
        plain = self.plain.summary(statistics, self._plain(about))
        return Summary(plain, self._point(about), statistics["squares"], statistics["products"])

    def coefficients(self, params: Arrays, about: Arrays) -> Any:
        """The plain term has the part in which no slope has changed."""
        change, precision = self._point(params) - self._point(about), _precision(params)
        is_slope = np.arange(change.shape[1]) > 0
        pulled = _times(change, precision)
        squares = pulled[:, :, None] * change[:, None]
        squares = (
            squares if self.plain.density.n_counts > 1 else squares.sum(axis=-1, keepdims=True)
        )
        return self.plain.coefficients(self._plain(params), self._plain(about)) | {
            "squares": jnp.moveaxis(squares, -1, 1) * (is_slope | is_slope[:, None]) / -2,
            "products": pulled * is_slope[:, None],
        }

    def units(self, summary: Summary) -> Summary:
        plain = self.plain.units(summary.plain)
        spreads = jnp.sqrt(diagonals(summary.squares) / summary.squares[..., :1, 0]).mT
        of_mean = plain.moments.mean[:, None]
        none: Summary = unmeasured(summary)
        return none._replace(
            plain=plain,
            point=of_mean / spreads,
            products=of_mean * spreads * summary.squares[..., 0, 0][:, None],
        )

    def _at(self, summary: Summary, point: Array) -> PlainSummary:
        """Under the slopes of another point."""
        moments, change = summary.moments, (point - summary.point)[:, 1:]
        rows = jnp.maximum(summary.squares[..., :1, :1], 1e-300)
        means = summary.squares[..., 1:, :1] / rows  # (k, counts, slopes, 1)
        squares = summary.squares[..., 1:, 1:] - rows * means * means.mT
        products = summary.products[:, 1:] - means[..., 0].mT * summary.products[:, :1]
        if moments.scatter.ndim == 3:
            added, cross = (
                product(change.mT, product(squares[:, 0], change)),
                product(change.mT, products),
            )
            margin = ROUNDING * np.eye(change.shape[-1]) * (moments.scatter + added)
            scatter = moments.scatter + (added + added.mT) / 2 - cross - cross.mT + margin
        else:
            added = (apply(squares, change.mT) * change.mT).sum(axis=-1)
            scatter = moments.scatter + added - 2 * (change * products).sum(axis=1)
            scatter = jnp.maximum(scatter, ROUNDING * (moments.scatter + added))
        mean = moments.mean - (means[..., 0].mT * change).sum(axis=1)
        return summary.plain._replace(moments=moments._replace(mean=mean, scatter=scatter))

    # The mean and the slopes, given the covariance

    def _grouped(self, point: Array, is_matrix: bool) -> Array:
        return point.reshape(len(point), 1, -1) if is_matrix else point.mT

    def _ungrouped(self, point: Array, is_matrix: bool) -> Array:
        return (
            point.reshape(len(point), -1, self.plain.density.n_columns) if is_matrix else point.mT
        )

    def _quadratic(
        self, summary: Summary, precision: Array, mean_prior: tuple[Any, Array], prior_weight: Any
    ) -> tuple[Array, Array, Array]:
        """The point, the gradient and the information, in groups."""
        (loc, of_mean), (k, size, width) = mean_prior, summary.point.shape
        # Each component carries its share of the prior of the shared slopes.
        shares = np.r_[0, [1] * self.slopes.n_own, [1 / k] * self.slopes.n_shared]
        of_slopes = prior_weight * shares[:, None] / self.slopes.scale**2
        pull = of_slopes * (jnp.vstack([jnp.zeros((1, 1)), self.slopes.loc]) - summary.point)
        is_mean, of_mean = np.eye(size)[0], prior_weight * of_mean
        pull += is_mean[:, None] * _times((loc - summary.point[:, 0])[:, None], of_mean)
        gradient, squares = (
            _times(summary.products, precision) + pull,
            summary.squares + _RIDGE * np.eye(size),
        )
        if is_matrix := precision.ndim == 3:
            information = squares[:, 0, :, None, :, None] * precision[:, None, :, None]
            information += np.diag(is_mean)[:, None, :, None] * of_mean[:, None, :, None]
            information = information.reshape(k, 1, size * width, -1) + jnp.diag(of_slopes.ravel())
        else:
            own = of_slopes.T + is_mean * of_mean[..., None]
            information = squares * precision[..., None, None] + own[..., None] * np.eye(size)
        return (
            self._grouped(summary.point, is_matrix),
            self._grouped(gradient, is_matrix),
            information,
        )

    def _width(self, is_matrix: bool) -> int:
        """The coordinates in a group, for each term."""
        return self.plain.density.n_columns if is_matrix else 1

    def _conditional(
        self, summary: Summary, params: Arrays, key: Array | None, prior_weight: Any = 1.0
    ) -> Laplace:
        precision = _precision(params)
        mean_prior = self.plain.update.of_means(params, precision, key)
        point, gradient, information = self._quadratic(summary, precision, mean_prior, prior_weight)
        n_shared = self.slopes.n_shared * self._width(precision.ndim == 3)
        return about_peak(point, gradient, information, jnp.ones(point.shape[:2], bool), n_shared)

    def _peak(self, summary: Summary, plain: Arrays, prior_weight: Any = 1.0) -> Array:
        return self._ungrouped(
            self._conditional(summary, plain, None, prior_weight).centre, "covariance" in plain
        )

    def mode(self, summary: Summary, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        point = self._peak(summary, plain := self._plain(params), prior_weight)
        best = self.plain.mode(
            self._at(summary, point), plain | {"mean": point[:, 0]}, active, prior_weight
        )
        return self._with(
            best | {"mean": jnp.where(jnp.isnan(best["mean"]), point[:, 0], best["mean"])}, point
        )

    def estimate(self, summary: Summary, params: Arrays, active: Array) -> Arrays:
        point = self._peak(summary, plain := self._plain(params))
        return self._with(
            self.plain.estimate(self._at(summary, point), plain | {"mean": point[:, 0]}, active),
            point,
        )

    def draw(self, key: Array, summary: Summary, params: Arrays) -> Arrays:
        (factor_key, slopes_key, plain_key), plain = random.split(key, 3), self._plain(params)
        drawn = self._conditional(summary, plain, factor_key).normal(slopes_key)
        point = self._ungrouped(drawn, "covariance" in plain)
        point = choose(self.plain.holds_means(plain_key, plain), self._point(params), point)
        return self._with(
            self.plain.draw(plain_key, self._at(summary, point), plain | {"mean": point[:, 0]}),
            point,
        )

    def draw_prior(self, key: Array, nothing: Summary, initial: Arrays) -> Arrays:
        (plain_key, own_key, shared_key), point = random.split(key, 3), self._point(initial)
        plain = self.plain.draw_prior(plain_key, self._at(nothing, point), self._plain(initial))
        own = self.slopes.draw(own_key, len(point), self.slopes.own)
        shared = self.slopes.draw(shared_key, 1, self.slopes.shared).repeat(len(point), axis=0)
        return self._with(plain, jnp.concatenate([point[:, :1], own, shared], axis=1))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        own, shared = self._log_priors(self._point(params))
        return (
            self.plain.log_prior(self._plain(params), active)
            + jnp.where(active, own.sum(axis=1), 0.0).sum()
            + shared.sum()
        )

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return self.plain.log_jacobian(self._plain(params), active)

    def _log_priors(self, point: Array) -> tuple[Array, Array]:
        """(k, columns) of the own slopes, and (columns,) of the shared ones."""
        u, prior = point[:, 1:], self.slopes
        return prior.log_densities(u[:, prior.own], prior.own), prior.log_densities(
            u[0, prior.shared], prior.shared
        )

    # Moves

    def _spans(self, is_matrix: bool) -> tuple[slice, slice]:
        """Of the own and the shared slopes, in a group."""
        width = self._width(is_matrix)
        return slice(width, end := width * (1 + self.slopes.n_own)), slice(end, None)

    def proposal(self, summary: Summary, initial: Arrays) -> _Proposal:
        active = jnp.ones(len(summary.point), bool)
        typical = jax.lax.fori_loop(
            0, _REFINEMENTS, lambda _, old: old | self.estimate(summary, old, active), initial
        )
        plain, precision = self._plain(typical), _precision(typical)
        is_matrix, peak = precision.ndim == 3, self._conditional(summary, plain, None)
        information = self._quadratic(
            summary, precision, self.plain.update.of_means(plain, precision, None), 1.0
        )[2]
        span, width = self._spans(is_matrix)[0], self._width(is_matrix)
        own, pull = None, information[..., span, :]
        # With its slopes unknown, a cluster's rows say less about its mean and its covariance.
        left = information[..., :width, :width]
        if self.slopes.n_own:
            own = Bell(peak.centre[..., span], cholesky(information[..., span, span]))
            root = invert_lower(own.lower)
            pull = -product(root.mT, product(root, pull.at[..., span].set(0.0)))
            left += product(information[..., :width, span], pull[..., :width])
        at_peak = self._at(summary, self._ungrouped(peak.centre, is_matrix))
        count, weight = at_peak.moments.count, at_peak.moments.weight
        kept = (diagonals(left) / diagonals(information)[..., :width]).mean(axis=-1)
        kept = kept if count.shape[1] > 1 else kept.min(axis=1, keepdims=True)
        fewer = at_peak.moments._replace(
            count=count * count / (count + self.slopes.n_own + 1e-300),
            precisions=weight * kept.clip(0),
        )
        of_plain = self.plain.proposal(at_peak._replace(moments=fewer), self._plain(initial))
        has_cells = jnp.broadcast_to(count > 0, peak.has_cells.shape)
        return _Proposal(of_plain, peak.shared, own, peak.centre, pull, precision, has_cells)

    def _own_given(self, proposal: _Proposal, point: Array, spread: Array) -> Bell:
        """Under one component's point, in groups, and its covariance. They broadcast against the
        clusters."""
        assert proposal.own is not None
        ratios = proposal.precision * spread
        stretch = (
            ratios
            if spread.ndim == 1 or ratios.ndim == 2
            else ratios.sum(axis=(1, 2))[:, None] / spread.shape[-1]
        )
        centre = proposal.own.centre + apply(proposal.pull, point - proposal.point)
        return Bell(centre, proposal.own.lower / jnp.sqrt(stretch)[..., None, None])

    def propose(self, key: Array, proposal: _Proposal, initial: Arrays) -> Arrays:
        keys, is_matrix = random.split(key, 6), proposal.precision.ndim == 3
        plain = self._plain(initial) | (
            drawn := self.plain.propose(keys[0], proposal.plain, self._plain(initial))
        )
        own, shared = self._spans(is_matrix)
        point = proposal.point.at[..., : own.start].set(
            self._grouped(plain["mean"][:, None], is_matrix)
        )
        if proposal.shared is not None:
            point = point.at[..., shared].add(proposal.shared.student(*keys[1:3]))
        if proposal.own is not None:
            bell = self._own_given(proposal, point, _spread(plain))
            from_prior = self._grouped(
                self.slopes.draw(keys[5], len(point), self.slopes.own), is_matrix
            )
            near = bell.centre + bell.student(*keys[3:5])
            point = point.at[..., own].set(
                jnp.where(proposal.has_cells[..., None], near, from_prior)
            )
        return self._with(drawn, self._ungrouped(point, is_matrix))

    def log_ratio(self, proposal: _Proposal, params: Arrays) -> LogRatio:
        pairs, constant = self.plain.log_ratio(proposal.plain, self._plain(params))
        is_matrix, (own_priors, shared_priors) = (
            proposal.precision.ndim == 3,
            self._log_priors(self._point(params)),
        )
        points, (own, shared) = (
            self._grouped(self._point(params), is_matrix),
            self._spans(is_matrix),
        )
        if (bell := proposal.shared) is not None:
            constant += (
                bell.log_student(points[0, :, shared] - bell.centre).sum() - shared_priors.sum()
            )

        def of_component(point: Array, spread: Array, priors: Array) -> Array:
            bell = self._own_given(proposal, point, spread)
            priors = priors.sum(keepdims=True) if is_matrix else priors
            return jnp.where(
                proposal.has_cells, bell.log_student(point[:, own] - bell.centre) - priors, 0.0
            ).sum(axis=1)

        if proposal.own is not None:
            pairs += jax.vmap(of_component, out_axes=1)(points, _spread(params), own_priors)
        return LogRatio(pairs, constant)

    def completed(self, key: Array, params: Arrays, batch: Batch, z: Array) -> tuple[Term, Batch]:
        shift = {"shift": self.slopes.shift(params[COEFFICIENT], batch["design"])}
        plain, batch = self.plain.completed(key, self._plain(params) | shift, batch, z)
        assert isinstance(plain, GaussianTerm)
        return replace(self, plain=plain), batch

    # What it costs

    def footprint(self, k: int) -> int:
        size, density = len(self.slopes.centre) + 1, self.plain.density
        return self.plain.footprint(k) + size**2 + 2 * k * density.n_columns

    @property
    def draws_cells(self) -> bool:
        return self.plain.draws_cells

    @property
    def draws_for_every_row(self) -> bool:
        return self.plain.draws_for_every_row

    @property
    def iterates(self) -> bool:
        return True


def _spread(params: Arrays) -> Array:
    return jnp.asarray(params["covariance" if "covariance" in params else "variance"])


def _precision(params: Arrays) -> Array:
    if "variance" in params:
        return 1 / _spread(params)
    root, _ = whitener(params["covariance"])
    return product(root.mT, root)


def _times(rows: Array, precision: Array) -> Array:
    """(k, terms, columns) times each component's matrix, or its diagonal."""
    return product(rows, precision) if precision.ndim == 3 else rows * precision[:, None]
