"""The examples of docs/diagnostics.md in release 1."""

import bayesmix as bm

post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
diagnosis = post.diagnose()
print(diagnosis)  # the verdict, and what to do
assert diagnosis.converged

import arviz as az

print(az.loo(post.to_arviz()))
