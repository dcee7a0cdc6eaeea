"""Arithmetic in JAX that knows nothing of mixtures."""
