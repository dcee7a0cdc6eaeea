"""Results: `Fit`, `Posterior` and the file that they are saved in."""
