"""The distribution behind a `Gaussian` or a `StudentT` that has covariates."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesmix._contract.distribution import Layout, Sites
from bayesmix._contract.regression import COEFFICIENT, Regression, pooled_fit
from bayesmix._contract.term import Term
from bayesmix._data.profile import Profile, profile, variances
from bayesmix._errors import ModelError
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.slopes import RegressionTerm
from bayesmix._families.gaussian.soundness import GaussianSoundness
from bayesmix._families.gaussian.term import GaussianTerm
from bayesmix._families.gaussian.update import IndependentUpdate
from bayesmix._types import Arrays, Floats

# These were set by hand. In a cluster that spans only part of a covariate's range, a slope may be
# several times what the whole table could show.
_SLOPE_SCALE = 5.0
# The lines may be far tighter than any one line through all the rows. A tied covariance has no
# factor to make up for that, so its means get so much less of a pull.
_TIED_PULL = 1e-3


class GaussianRegression(Regression, GaussianDistribution):
    located, link_name = "mean", "identity"

    def link(self, value: Any) -> Any:
        return value

    def inverse_link(self, predictor: Any) -> Any:
        return predictor

    def slope_scale(self, profile: Profile) -> Floats:
        return np.asarray(_SLOPE_SCALE * np.sqrt(variances(profile.total)))

    def default_prior(self, whole: Profile, cells: Floats, weights: Floats) -> Any:
        """The plain one, for the responses as one regression would have them at the centre."""
        residuals, intercepts = pooled_fit(self.matrix - np.average(self.matrix, 0, weights), cells)
        adjusted = residuals + intercepts
        # A cluster's line may pass the centre anywhere in the responses' range.
        ends = np.fmin.reduce(adjusted), np.fmax.reduce(adjusted), *whole.percentiles[[0, -1]]
        extremes = np.stack([np.fmin.reduce(ends), np.fmax.reduce(ends)])
        own = replace(
            profile(adjusted, weights, extremes, self.correlated), resolution=whole.resolution
        )
        prior = super().default_prior(own, adjusted, weights)
        return replace(prior, kappa=_TIED_PULL * prior.kappa) if self.structure.tied else prior

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        plain, *others = super().terms(Layout(layout.most_missing))
        assert isinstance(plain, GaussianTerm)
        if (
            not self.correlated
            and isinstance(plain.update, IndependentUpdate)
            and plain.update.precision.ndim == 2
        ):
            raise ModelError(
                "With covariates and a diagonal covariance, the mean's prior can't have a "
                "covariance matrix. Give it a variance for each column."
            )
        zeros = plain.zeros and replace(plain.zeros, splits_rows=False)
        return RegressionTerm(replace(plain, zeros=zeros), self.slope_prior), *others

    def initial(self, profile: Profile, k: int) -> Arrays:
        return self.with_flat_slopes(super().initial(profile, k))

    def soundness(self, profile: Profile) -> GaussianSoundness:
        return replace(
            super().soundness(profile), n_slopes=self.slope_prior.n_own, is_regression=True
        )

    def _by_row(self, params: Arrays) -> Arrays:
        return params | {"mean": self.predictors(params)}

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        return super().log_density(self._by_row(params), cells)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        return super().predict_cells(self._by_row(params), z, cells)

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return super().simulate(rng, self.for_each_row(params))

    def sites(self, prefix: str, k: int, cells: Floats, shift: Any = 0.0) -> Sites:
        import jax.numpy as jnp

        u, prior = self.slope_prior.sites(prefix, k), self.slope_prior
        shift = jnp.einsum("tr,ktc->rkc", prior.features(jnp.asarray(self.matrix.T))[1:], u)
        params, log_density = super().sites(prefix, k, cells, shift)
        point = jnp.concatenate([params.pop("mean")[:, None], u], axis=1)
        return Sites(params | {COEFFICIENT: prior.coefficients(point)}, log_density)

    def site_values(self, params: Arrays) -> Arrays:
        return super().site_values(self.at_centre(params)) | self.slope_prior.site_values(
            params[COEFFICIENT]
        )
