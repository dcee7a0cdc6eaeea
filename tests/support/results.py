"""Reading a fit and a posterior alike."""

import warnings

import numpy as np

import bayesmix as bm


def estimate(result, name):
    params = result.params if isinstance(result, bm.Fit) else result.draws.mean(["chain", "draw"])
    if name == "variance" and name not in params:
        return np.einsum("kii->ki", params["covariance"].values)
    return params[name].values


def warnings_from(call):
    """The result, and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bm.FitWarning)
        result = call()
    return result, " ".join(str(w.message) for w in caught if w.category is bm.FitWarning)
