"""The examples of docs/file-format.md in release 1."""

import bayesmix as bm

import arviz as az

post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
post.save("faithful.nc")
assert bm.load("faithful.nc").model == post.model
print(az.from_netcdf("faithful.nc")["posterior"])
