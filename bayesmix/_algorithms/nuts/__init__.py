"""The same model in NumPyro, and the No-U-Turn sampler on it."""
