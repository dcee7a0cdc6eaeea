"""The examples of docs/choosing-k.md in release 1."""

import bayesmix as bm

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=1)
selection = bm.select(model, data, k=range(1, 5), covariance=["full", "tied"], criterion="bic")
print(selection.table)  # a row for each candidate
best = selection.best  # a Fit, or for "loo" a Posterior; best.model.k is 3

galaxies = bm.datasets.load("galaxies")
post = bm.gibbs(bm.Mixture.from_toml("models/galaxies.toml"), galaxies, thin=10)  # 150 to converge
print(post.k_probabilities().head(8))  # components, empty ones included
print(post.k_probabilities(occupied=True).head(8))  # clusters
