"""Priors as users declare them, and the checks on their numbers."""
