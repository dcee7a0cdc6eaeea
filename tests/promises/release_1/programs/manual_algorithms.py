"""The examples of docs/algorithms.md in release 1."""

import bayesmix as bm

iris = bm.datasets.load("iris")
species = iris.pop("Species")
fit = bm.em(bm.Mixture(bm.Gaussian(), k=3), iris, labels=species[[0, 50, 100]])
print(fit.predict().value_counts())

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
post = bm.gibbs(model, data, draws=200)
more = bm.gibbs(model, data, init=post, draws=800)

import numpyro

mixture = bm.to_numpyro(model, data)


def with_the_gap():
    waits = mixture()["mean"][:, 1]
    numpyro.deterministic("gap", abs(waits[1] - waits[0]))


import dask.dataframe as dd

lazy = dd.from_pandas(data, npartitions=2)  # or dd.read_parquet("folder")
fit = bm.em(model, lazy)
clusters = fit.predict(lazy)  # a Dask Series
