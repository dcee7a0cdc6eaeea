"""Expectation-maximisation. `step` is the algorithm, and the rest drives it."""
