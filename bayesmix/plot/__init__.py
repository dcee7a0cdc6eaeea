"""Plots of results, in matplotlib.

Each takes `ax=` and returns its Axes. A cluster has the same colour and marker in every plot.
"""

from bayesmix.plot._chains import rank, trace
from bayesmix.plot._clusters import clusters
from bayesmix.plot._coclustering import coclustering
from bayesmix.plot._covariates import membership, regression
from bayesmix.plot._curves import history, k_probabilities, selection
from bayesmix.plot._density import density
from bayesmix.plot._description import description
from bayesmix.plot._map import probability_map
from bayesmix.plot._profiles import profiles

__all__ = [
    "clusters", "coclustering", "density", "description", "history", "k_probabilities",
    "membership", "probability_map", "profiles", "rank", "regression", "selection", "trace",
]  # fmt: skip
