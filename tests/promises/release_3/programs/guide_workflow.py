"""The examples of the guide "Check the prior, and compare models"."""

import pandas as pd

import bayesmix as bm

data = bm.datasets.load("faithful")
weak = bm.NormalWishart(loc=[3.5, 70], kappa=0.1, df=4, scale=[1, 0.01])
model = bm.Mixture(bm.Gaussian(prior=weak), k=2)

prior = bm.sample_prior(model, data)
tables = {"real": data, "from the prior": prior.simulate(1000)}
print(pd.concat({name: own.quantile([0.05, 0.95]) for name, own in tables.items()}).round(1))

post = bm.gibbs(model, data)
print(post.sensitivity().head(6).round(3))

logged = bm.gibbs(bm.Mixture(bm.Gaussian(log=True), k=2), data)
table = bm.compare({"plain": post, "log": logged})
print(table[["loo", "difference", "se_difference", "largest_pareto_k"]].round(2))
