"""Importing this registers the built-in families by name, and the distributions behind them."""

from bayesmix._families import bernoulli, categorical, cellwise, rates
from bayesmix._families.gaussian import distribution

__all__ = ["bernoulli", "categorical", "cellwise", "distribution", "rates"]
