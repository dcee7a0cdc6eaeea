"""A scikit-learn estimator, for pipelines and grid searches. It needs the `sklearn` extra."""

from typing import Any, Self

import numpy as np

from bayesmix._families.gaussian.structure import structure_of

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("bayesmix.sklearn needs scikit-learn: install the sklearn extra.") from error

from bayesmix._algorithms.em.fit import DEFAULT_MAX_ITER, DEFAULT_STARTS, em
from bayesmix._algorithms.gibbs.sample import gibbs
from bayesmix._errors import ModelError, suggestion
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._model.mixture import Mixture
from bayesmix._types import Floats, Integers

__all__ = ["BayesianMixture"]

_METHODS = ("map", "mle", "gibbs")


class BayesianMixture(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """A Gaussian mixture, p(x) = sum_j w_j Normal(x | mean_j, covariance_j). NaN is a missing cell.

    `covariance_type` and `prior` are `Gaussian`'s `covariance` and `prior`. `method` is "map",
    "mle" or "gibbs"; `n_init` and `max_iter` are `em`'s `starts` and `max_iter`.

    After `fit`, `result_` is the `Fit` or `Posterior`. `weights_` (components,), `means_`
    (components, features) and `covariances_` (components, features, features), or (components,
    features) if diagonal, are its estimates or posterior means. `result_` names rows and columns
    by position, whatever a frame's index was.

    >>> from bayesmix.sklearn import BayesianMixture
    >>> BayesianMixture(n_components=2).fit(bm.datasets.load("faithful")).weights_.round(2)
    array([0.36, 0.64])
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: Any = "full",
        prior: Any = None,
        method: str = "map",
        n_init: int = DEFAULT_STARTS,
        max_iter: int = DEFAULT_MAX_ITER,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.prior = prior
        self.method = method
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _cells(self, X: Any, fitting: bool = False) -> Floats:
        if not fitting:
            check_is_fitted(self)
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": 2 if fitting else 1}
        return np.asarray(validate_data(self, X, dtype=np.float64, reset=fitting, **checks))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (samples, features). `y` is ignored, and `sample_weight` holds frequencies."""
        if self.method not in _METHODS:
            hint = suggestion(self.method, _METHODS)
            raise ModelError(f"method {self.method!r} is not known. {hint}")
        cells, seed = self._cells(X, fitting=True), self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        weights = None if sample_weight is None else _check_sample_weight(sample_weight, cells)
        block = Gaussian(covariance=self.covariance_type, prior=self.prior)
        model = Mixture(block, k=self.n_components)
        shared = {"seed": seed, "sample_weight": weights, "progress": False}
        if self.method == "gibbs":
            posterior = gibbs(model, cells, **shared)
            self.result_: Any = posterior
            self.converged_ = posterior.diagnose().converged
            self.n_iter_ = posterior._checkpoint.sweeps
            estimates = posterior.draws.mean(["chain", "draw"])
        else:
            settings: dict[str, Any] = {"objective": self.method, "max_iter": self.max_iter}
            self.result_ = em(model, cells, starts=self.n_init, **settings, **shared)
            self.converged_, self.n_iter_ = self.result_.converged, len(self.result_.history)
            estimates = self.result_.params

        # A constant column is left out of the fit, and stands here at its value with no spread.
        axes = {str(axis): range(cells.shape[1]) for axis in estimates.dims if axis != "component"}
        whole = estimates.reindex(axes)
        counted = cells if weights is None else cells[weights > 0]
        self.weights_ = np.array(whole["weights"])
        self.means_ = np.where(whole["mean"].isnull(), np.fmax.reduce(counted), whole["mean"])
        self.covariances_ = np.nan_to_num(whole[structure_of(block.covariance).variable].values)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """(samples, components): each component's probability."""
        cells = self._cells(X)
        return np.array(self.result_.predict_proba(cells))

    def predict(self, X: Any) -> Integers:
        """(samples,): the most probable component."""
        return np.asarray(self.predict_proba(X).argmax(axis=1))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Integers:
        """`fit`, then `predict` for the same rows."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def score_samples(self, X: Any) -> Floats:
        """(samples,): log p(x)."""
        cells = self._cells(X)
        return np.array(self.result_.log_density(cells))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of log p(x), which is what a grid search maximises."""
        return float(self.score_samples(X).mean())
