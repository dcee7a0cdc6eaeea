"""Priors on the mixture weights: fixed, Dirichlet, stick-breaking, and with unknown k."""
