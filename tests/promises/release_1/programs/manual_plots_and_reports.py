"""The examples of docs/plots-and-reports.md in release 1."""

import bayesmix as bm

data = bm.datasets.load("faithful")
model = bm.Mixture(bm.Gaussian(), k=2)
post = bm.gibbs(model, data)
post.report("faithful.html")

import matplotlib.pyplot as plt

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
bm.plot.clusters(post, ax=left)
bm.plot.density(post, "waiting", ax=right)
figure.savefig("faithful.png")

ax = bm.plot.trace(post, "mean[0, waiting]")
ax.set_ylabel("minutes")
plt.close("all")
