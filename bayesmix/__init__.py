"""Bayesian mixture models: declare once, and fit by EM, MAP or blocked Gibbs.

The examples in docstrings assume these imports, and many use `fit` and `post` from here:

>>> import numpy as np
>>> import bayesmix as bm
>>> model, data = bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful")
>>> fit, post = bm.em(model, data), bm.gibbs(model, data)
"""

import importlib
from typing import TYPE_CHECKING

from bayesmix import _forks, _installation  # noqa: F401  (which notes the state of our files)
from bayesmix._errors import DataError, FitWarning, ModelError
from bayesmix._version import __version__

if TYPE_CHECKING:
    from bayesmix import datasets, plot
    from bayesmix._algorithms.em.fit import em
    from bayesmix._algorithms.gibbs.sample import gibbs
    from bayesmix._algorithms.nuts.sample import nuts, to_numpyro
    from bayesmix._algorithms.prior import sample_prior
    from bayesmix._families.any.family import NumPyroFamily
    from bayesmix._families.bernoulli import Bernoulli
    from bayesmix._families.binomial import Binomial
    from bayesmix._families.categorical import Categorical
    from bayesmix._families.family import Family
    from bayesmix._families.gaussian.family import Gaussian
    from bayesmix._families.multinomial import Multinomial
    from bayesmix._families.negative_binomial import NegativeBinomial
    from bayesmix._families.rates import Exponential, Poisson
    from bayesmix._families.student.family import StudentT
    from bayesmix._files.read import read_table
    from bayesmix._kmeans import kmeans
    from bayesmix._model.logit import Logit
    from bayesmix._model.mixture import Mixture
    from bayesmix._priors.distributions import (
        Beta,
        Dirichlet,
        Gamma,
        Independent,
        LogNormal,
        Normal,
        NormalGamma,
        NormalWishart,
        Slopes,
        StickBreaking,
        UnknownK,
        Wishart,
    )
    from bayesmix._results.fit import Fit
    from bayesmix._results.posterior import Posterior
    from bayesmix._selection.cluster.run import cluster
    from bayesmix._selection.compare import compare
    from bayesmix._selection.select import select
    from bayesmix._storage.contents import load

__all__ = [
    "Bernoulli", "Beta", "Binomial", "Categorical", "DataError", "Dirichlet", "Exponential",
    "Family", "Fit", "FitWarning", "Gamma", "Gaussian", "Independent", "LogNormal", "Logit",
    "Mixture", "ModelError", "Multinomial", "NegativeBinomial", "Normal", "NormalGamma",
    "NormalWishart", "NumPyroFamily", "Poisson", "Posterior", "Slopes", "StickBreaking", "StudentT",
    "UnknownK", "Wishart", "__version__", "cluster", "compare", "datasets", "em", "gibbs", "kmeans",
    "load", "nuts", "plot", "read_table", "sample_prior", "select", "to_numpyro",
]  # fmt: skip

_forks.watch()

# Names are imported on first use, so that `bayesmix --help` does not wait for JAX.
_HOMES = {
    "_algorithms.em.fit": "em",
    "_algorithms.gibbs.sample": "gibbs",
    "_kmeans": "kmeans",
    "_algorithms.nuts.sample": "nuts to_numpyro",
    "_files.read": "read_table",
    "_families.any.family": "NumPyroFamily",
    "_families.multinomial": "Multinomial",
    "_families.bernoulli": "Bernoulli",
    "_families.binomial": "Binomial",
    "_families.categorical": "Categorical",
    "_families.family": "Family",
    "_families.gaussian.family": "Gaussian",
    "_families.negative_binomial": "NegativeBinomial",
    "_families.student.family": "StudentT",
    "_model.logit": "Logit",
    "_model.mixture": "Mixture",
    "_priors.distributions": "Beta Dirichlet Gamma Independent LogNormal Normal NormalGamma "
    "NormalWishart Slopes StickBreaking UnknownK Wishart",
    "_families.rates": "Exponential Poisson",
    "_results.fit": "Fit",
    "_storage.contents": "load",
    "_results.posterior": "Posterior",
    "_selection.cluster.run": "cluster",
    "_selection.compare": "compare",
    "_algorithms.prior": "sample_prior",
    "_selection.select": "select",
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
