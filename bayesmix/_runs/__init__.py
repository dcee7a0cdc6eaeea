"""What a run leaves behind. Users see it through `Fit`, `Posterior` and `Selection`."""
