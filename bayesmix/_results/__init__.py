"""What users get back: `Fit` and `Posterior`."""
