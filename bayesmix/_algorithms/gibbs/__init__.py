"""The Gibbs sampler. `step` is the algorithm, and the rest drives it."""
