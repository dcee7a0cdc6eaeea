"""The examples of docs/queries.md in release 1."""

import bayesmix as bm

data = bm.datasets.load("faithful")
post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), data)

filled, spread = post.impute([[2.0, None], [None, 85]], uncertainty=True)

post.coassignment(23, 243)  # one pair
post.coassignment(23, [0, 1, 243])  # a Series by pair
probability, error = post.coassignment(23, 243, mcse=True)
post.neighbors(23, n=5)  # the rows most likely to be with row 23
post.coclustering(rows=[0, 1, 23])  # a matrix; all rows by default, if it fits
post.coassignment_new([[3.0, 66]], rows=[0, 1])  # new rows by training rows

best = post.partition()  # columns: cluster, certainty
print(best.nsmallest(3, "certainty"))
print(post.credible_ball(0.95))
