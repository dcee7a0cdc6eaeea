"""Bayesian mixture models: declare once, fit by EM, MAP or blocked Gibbs."""

import importlib
from typing import TYPE_CHECKING

from bayesmix import _forks
from bayesmix._errors import DataError, FitWarning, ModelError
from bayesmix._version import __version__

if TYPE_CHECKING:
    from bayesmix import datasets, plot
    from bayesmix._algorithms.em import em
    from bayesmix._algorithms.gibbs import gibbs
    from bayesmix._algorithms.kmeans import kmeans
    from bayesmix._algorithms.nuts import nuts, to_numpyro
    from bayesmix._data.read import read_table
    from bayesmix._model.bernoulli import Bernoulli
    from bayesmix._model.categorical import Categorical
    from bayesmix._model.family import Family
    from bayesmix._model.gaussian.family import Gaussian
    from bayesmix._model.mixture import Mixture
    from bayesmix._model.priors import (
        Beta,
        Dirichlet,
        Gamma,
        Independent,
        Normal,
        NormalGamma,
        NormalWishart,
        StickBreaking,
        UnknownK,
        Wishart,
    )
    from bayesmix._model.rates import Exponential, Poisson
    from bayesmix._results.fit import Fit
    from bayesmix._results.load import load
    from bayesmix._results.posterior import Posterior
    from bayesmix._select import select

__all__ = [
    "Bernoulli", "Beta", "Categorical", "DataError", "Dirichlet", "Exponential", "Family", "Fit",
    "FitWarning", "Gamma", "Gaussian", "Independent", "Mixture", "ModelError", "Normal",
    "NormalGamma", "NormalWishart", "Poisson", "Posterior", "StickBreaking", "UnknownK", "Wishart",
    "__version__", "datasets", "em", "gibbs", "kmeans", "load", "nuts", "plot", "read_table",
    "select", "to_numpyro",
]  # fmt: skip

_forks.watch()

# Names are imported on first use, so that `bayesmix --help` does not wait for JAX.
_HOMES = {
    "_algorithms.em": "em",
    "_algorithms.gibbs": "gibbs",
    "_algorithms.kmeans": "kmeans",
    "_algorithms.nuts": "nuts to_numpyro",
    "_data.read": "read_table",
    "_model.bernoulli": "Bernoulli",
    "_model.categorical": "Categorical",
    "_model.family": "Family",
    "_model.gaussian.family": "Gaussian",
    "_model.mixture": "Mixture",
    "_model.priors": "Beta Dirichlet Gamma Independent Normal NormalGamma NormalWishart "
    "StickBreaking UnknownK Wishart",
    "_model.rates": "Exponential Poisson",
    "_results.fit": "Fit",
    "_results.load": "load",
    "_results.posterior": "Posterior",
    "_select": "select",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("datasets", "plot", "sklearn"):
            return importlib.import_module(f"bayesmix.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"bayesmix.{home}"), name)
        raise AttributeError(f"module 'bayesmix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
