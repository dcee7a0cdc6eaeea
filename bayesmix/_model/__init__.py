"""The model: `Mixture`, its families and priors, and their arithmetic."""
