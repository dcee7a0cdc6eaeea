"""The Gaussian family: its declaration, densities, conjugate updates and NumPyro form."""
