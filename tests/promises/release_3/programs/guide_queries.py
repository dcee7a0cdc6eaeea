"""The examples of the guide "Ask who belongs together"."""

import bayesmix as bm

data = bm.datasets.load("faithful")
post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), data)

print(post.coassignment(243, [0, 1, 23]).round(2))

print(post.partition().nsmallest(3, "certainty").round(2))
print(post.credible_ball(0.95))

drawn = post.assignments(draws=1000)
print(((drawn[23] == drawn[0]) & (drawn[243] != drawn[0])).mean())

import pandas as pd

new = pd.DataFrame({"eruptions": [2.0, 3.0, None], "waiting": [55, 66, 66]})
print(post.predict_proba(new).round(2))
print(post.predict(new).tolist())

print(post.impute(new).loc[[2]].round(2))
print(post.impute(new.loc[[2]], draws=4).round(2))
