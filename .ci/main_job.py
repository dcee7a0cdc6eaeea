"""What most users do, touching each dependency. `.ci/floors` runs it in a scratch folder."""

import math

import dask.dataframe as dd

import bayesmix as bm
from bayesmix.sklearn import BayesianMixture

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
data.to_excel("table.xlsx", index=False)
dd.from_pandas(data.assign(n=1), npartitions=12).to_parquet("parts")

fit = bm.em(model, "table.xlsx", objective="mle")
assert round(fit.log_likelihood, 2) == -1130.26
for table in (bm.read_table("parts"), dd.read_parquet("parts")):
    other = bm.em(model, table[list(data)], sample_weight=table["n"], objective="mle")
    assert math.isclose(other.log_likelihood, fit.log_likelihood)

post = bm.gibbs(model, data)
assert post.diagnose().converged
post.save("post.nc")
post.model.to_toml("model.toml")
loaded = bm.load("post.nc")
assert loaded.coassignment(23, 243) == post.coassignment(23, 243)
assert loaded.model == bm.Mixture.from_toml("model.toml")
assert bm.select(model, data, k=[1, 2], criterion="loo").best.model.k == 2
assert bm.nuts(model, data, chains=1, draws=10, warmup=20).coassignment(0, 2) > 0.9
assert BayesianMixture(2).fit(data).converged_
print("The main job ran on the lowest versions.")
