"""The examples of README.md in release 1."""

import bayesmix as bm

data = bm.datasets.load("faithful")  # or any frame, array or path to a table
model = bm.Mixture(bm.Gaussian(), k=2)

fit = bm.em(model, data)  # the MAP estimate
post = bm.gibbs(model, data)  # the whole posterior
print(post.coassignment(23, 243))  # P(rows 23 and 243 share a cluster | data)
print(post.diagnose())  # converged or not, and what to do
post.report("faithful.html")  # one page to send to a colleague
