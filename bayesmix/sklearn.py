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
    """A Gaussian mixture as a scikit-learn estimator. It takes NaN as a missing cell.

        p(x) = sum_j w_j Normal(x | mean_j, covariance_j)

    Args:
        n_components: The number of components, k.
        covariance_type: The `covariance` of `Gaussian`, such as "full", "tied" or "diag".
        prior: The `prior` of `Gaussian`. By default it is scaled to the data.
        method: "map" or "mle" for `em`, or "gibbs" for the whole posterior.
        n_init: The `starts` of `em`.
        max_iter: The `max_iter` of `em`.
        random_state: A seed, or a NumPy `RandomState`.

    Attributes:
        result_: The `Fit` or the `Posterior`. It names rows and columns by position, whatever a
            frame's index was.
        weights_: The estimates, or posterior means, as (components,).
        means_: Likewise, as (components, features).
        covariances_: Likewise, as (components, features, features), or as (components, features)
            if they are diagonal.
        converged_: Whether EM met its stopping rule, or the sampler passed its diagnosis.
        n_iter_: The number of iterations, or of sweeps.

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
        """Fit the mixture.

        Args:
            X: The rows, as (samples, features).
            y: Ignored.
            sample_weight: How many times each row occurred.

        Returns:
            The estimator itself.

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> BayesianMixture(2).fit(X).means_.shape
        (2, 2)
        """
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
        """Give each row's probability of each component.

        Args:
            X: The rows, as (samples, features).

        Returns:
            An array of (samples, components).

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> BayesianMixture(2).fit(X).predict_proba([[2.0, 55]]).round(2)
        array([[1., 0.]])
        """
        cells = self._cells(X)
        return np.array(self.result_.predict_proba(cells))

    def predict(self, X: Any) -> Integers:
        """Give each row's most probable component.

        Args:
            X: The rows, as (samples, features).

        Returns:
            An array of (samples,).

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> BayesianMixture(2).fit(X).predict([[2.0, 55], [4.5, 80]])
        array([0, 1])
        """
        return np.asarray(self.predict_proba(X).argmax(axis=1))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Integers:
        """Fit the mixture, and give the most probable component of each of its rows.

        Args:
            X: The rows, as (samples, features).
            y: Ignored.
            sample_weight: How many times each row occurred.

        Returns:
            An array of (samples,).

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> BayesianMixture(2).fit_predict(X)[:3]
        array([1, 0, 1])
        """
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def score_samples(self, X: Any) -> Floats:
        """Give each row's log density.

        Args:
            X: The rows, as (samples, features).

        Returns:
            An array of (samples,).

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> BayesianMixture(2).fit(X).score_samples(X).shape
        (272,)
        """
        cells = self._cells(X)
        return np.array(self.result_.log_density(cells))

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log density of the rows, which is what a grid search maximises.

        Args:
            X: The rows, as (samples, features).
            y: Ignored.

        Returns:
            A number. Higher is better.

        >>> X = bm.datasets.load("faithful").to_numpy()
        >>> round(BayesianMixture(2).fit(X).score(X), 2)
        -4.16
        """
        return float(self.score_samples(X).mean())
