"""The algorithms: k-means, EM, Gibbs and NUTS, and where they start."""
