"""A Gaussian block as a term: one of its densities, with the update for one of its priors."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch, Conjugate, LogRatio, Term, unmeasured
from bayesmix._families.gaussian.density import Components, GaussianDensity, Moments
from bayesmix._families.gaussian.prior import GaussianUpdate
from bayesmix._families.gaussian.scaled import ScaledUpdate
from bayesmix._families.gaussian.zeros import Zeros, spliced
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays


class Prepared(NamedTuple):
    params: Arrays
    components: Components


class Summary(NamedTuple):
    moments: Moments
    with_rare: Moments | None  # of the rows that have one of their cluster's rare columns
    seen: Array | None  # with `zeros`, the cells in each column that have a value
    tails: Array | None = None  # what the rows say of Student's degrees of freedom


@pytree
class GaussianTerm(Conjugate):
    """A batch may give each row a "precision" u, so that its covariance is Σ / u. If it has
    the "features" of a regression, their sums are collected too."""

    density: GaussianDensity
    update: GaussianUpdate  # None if the term only scores rows
    zeros: Zeros | None

    def prepared(self, params: Arrays) -> Any:
        return Prepared(params, self.density.prepared(params))

    def log_prob(self, prepared: Prepared, batch: Batch) -> Array:
        return self.density.measure(prepared.components, batch["cells"]).log_density

    @property
    def _n_groups(self) -> int:
        return 2 if self.zeros and self.zeros.splits_rows else 1

    def _groups(self, params: Arrays, x: Array, z: Array, key: Array | None) -> list[Array]:
        """z, or that of the rows with a rare column and that of the others."""
        if self.zeros is None or self._n_groups == 1:
            return [z]
        rare = self.zeros.rare(params, sampling=key is not None)
        with_rare = jnp.where(rare.astype(float) @ (x == x) > 0, z, 0.0)
        return [with_rare, z - with_rare]

    def statistics(self, prepared: Any, batch: Batch, z: Array, key: Array | None) -> Arrays:
        x, precision = batch["cells"], batch.get("precision", 1.0)
        groups = self._groups(prepared.params, x, z, key)
        sums = self.density.sums(prepared.components, x, groups, key, precision)
        own = {"sums": sums, "seen": self.zeros and z @ (x == x).T}
        if (features := batch.get("features")) is None:
            return own
        mass, size = (z * precision)[:, None], len(features)
        d = self.density.residuals(prepared.components, x, key, precision)
        squares = (mass * self.density.counted(x)) @ (features[:, None] * features).reshape(
            size**2, -1
        ).T
        return own | {
            "squares": squares.reshape(len(z), -1, size, size),
            "products": ((mass * d) @ features.T).mT,
        }

    def no_statistics(self, k: int) -> Arrays:
        sums = [np.zeros((k, self.density.n_features))] * self._n_groups
        return {"sums": sums, "seen": self.zeros and np.zeros((k, self.density.n_columns))}

    def _by_group(self, params: Arrays, about: Arrays) -> list[Components]:
        """The cells that were filled in for rows with no rare column are no judge of those."""
        if self.zeros is None or self._n_groups == 1:
            return [self.density.factorized(params)]
        others = spliced(params, about, self.zeros.rare(about))
        return [self.density.factorized(own) for own in (params, others)]

    def coefficients(self, params: Arrays, about: Arrays) -> Arrays:
        sums = [self.density.coefficients(own, about) for own in self._by_group(params, about)]
        return self.no_statistics(len(params["mean"])) | {"sums": sums}

    def _moments(self, statistics: Arrays, groups: slice, about: Arrays) -> Moments:
        return self.density.summarize(total(statistics["sums"][groups]), about)

    def summary(self, statistics: Arrays, about: Arrays) -> Summary:
        with_rare = self._moments(statistics, slice(1), about) if self._n_groups > 1 else None
        return Summary(self._moments(statistics, slice(None), about), with_rare, statistics["seen"])

    def units(self, summary: Summary) -> Summary:
        units: Summary = unmeasured(summary)
        return units._replace(moments=summary.moments.units())

    def mode(self, summary: Summary, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        best = self.update.mode(summary.moments, params, active, prior_weight)
        if self.zeros is None:
            return best
        new = self.zeros.refitted(self.update, *summary[1:3], params, params | best, prior_weight)
        return {name: new[name] for name in best}

    def draw(self, key: Array, summary: Summary, params: Arrays) -> Arrays:
        own_key, rare_key = random.split(key)
        drawn = self.update.draw(own_key, summary.moments, params)
        if self.zeros is None or summary.with_rare is None:
            return drawn
        new = self.zeros.redrawn(rare_key, self.update, summary.with_rare, params | drawn)
        return {name: new[name] for name in drawn}

    def holds_means(self, key: Array, params: Arrays) -> Array:
        """Whether a `draw` with this key must leave the means as they are."""
        return jnp.array(False)

    def log_prior(self, params: Arrays, active: Array) -> Array:
        return self.update.log_prior(params, active)

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return self.update.log_jacobian(params, active)

    def proposal(self, summary: Summary, initial: Arrays) -> Any:
        return self.update.proposal(summary.moments, initial)

    def propose(self, key: Array, proposal: Any, initial: Arrays) -> Arrays:
        return self.update.propose(key, proposal, initial)

    def log_ratio(self, proposal: Any, params: Arrays) -> LogRatio:
        return self.update.log_ratio(proposal, params)

    def completed(self, key: Array, params: Arrays, batch: Batch, z: Array) -> tuple[Term, Batch]:
        precision = batch.get("precision", 1.0)
        density, cells = self.density.completed(key, params, batch["cells"], z, precision)
        return replace(self, density=density, zeros=None), batch | {"cells": cells}

    def estimate(self, summary: Summary, params: Arrays, active: Array) -> Arrays:
        if isinstance(self.update, ScaledUpdate):
            return self.update.estimate(summary.moments)
        return self.update.mode(summary.moments, params, active, jnp.ones(()))

    def gains(
        self, summary: Summary, batch: Batch, signs: Array, initial: Arrays, n_rows: Array
    ) -> Array:
        """A row of precision u adds as much scatter as a plain one that is √u times as far."""
        x, mean = batch["cells"], summary.moments.mean[..., None]
        x = mean + (x - mean) * jnp.sqrt(batch["precision"]) if "precision" in batch else x
        return self.update.gains(summary.moments, x, signs, initial)

    def footprint(self, k: int) -> int:
        return self.density.footprint(k)

    @property
    def draws_cells(self) -> bool:
        return self.density.draws_cells

    @property
    def iterates(self) -> bool:
        return isinstance(self.update, ScaledUpdate)


def total(groups: list[Array]) -> Array:
    return sum(groups[1:], groups[0])
