"""Bayesian mixture models: declare once, fit by EM, MAP or blocked Gibbs."""

from bayesmix._errors import DataError, FitWarning, ModelError

__all__ = ["DataError", "FitWarning", "ModelError"]
