"""The examples of the guide "Choose a family for each column"."""

import bayesmix as bm

articles = bm.datasets.load("articles")
fits = {
    "3 Poissons": bm.em(bm.Mixture(bm.Poisson(), k=3), articles),
    "2 Poissons": bm.em(bm.Mixture(bm.Poisson(), k=2), articles),
    "1 negative binomial": bm.em(bm.Mixture(bm.NegativeBinomial(), k=1), articles),
}
print(bm.compare(fits).round(1))

from numpyro import distributions as dist

prior = {"concentration": dist.LogNormal(3, 2), "rate": dist.LogNormal(0, 2)}
model = bm.Mixture(bm.NumPyroFamily(dist.Gamma, "waiting", prior=prior), k=2)
fit = bm.em(model, bm.datasets.load("faithful"))
print(fit.params[["concentration", "rate"]].to_dataframe().round(2))

counts = [[9, 1, 0], [40, 7, 2], [1, 1, 8], [0, 6, 30], [5, 0, 0], [2, 3, 19]]
fit = bm.em(bm.Mixture(bm.Multinomial(), k=2), counts)
print(fit.params["probability"].to_pandas().round(2))
