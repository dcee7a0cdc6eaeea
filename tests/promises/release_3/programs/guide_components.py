"""The examples of the guide "Add a null group, noise or known errors"."""

import bayesmix as bm

genes = bm.datasets.load("prostate")
block = bm.Gaussian("z", fixed={"null": {"mean": 0, "variance": 1}})
fit = bm.em(bm.Mixture(block, k=2), genes)
print(fit.params["weights"].to_pandas().round(2))

local = fit.predict_proba()["null"].sort_values()
print((local.expanding().mean() <= 0.1).sum(), "genes at a false discovery rate of 10%")

block = bm.Poisson(fixed={"never": {"rate": 0}})
fit = bm.em(bm.Mixture(block, k=2), bm.datasets.load("articles"))
print(fit.params[["weights", "rate"]].to_dataframe().round(2))

import numpy as np
import pandas as pd

rng, geyser = np.random.default_rng(0), bm.datasets.load("faithful")
strays = pd.DataFrame(rng.uniform([1, 30], [6, 110], (30, 2)), columns=geyser.columns)
data = pd.concat([geyser, strays], ignore_index=True)

fit = bm.em(bm.Mixture(bm.Gaussian(), k=2, noise=True), data)
bm.plot.clusters(fit)

stars = pd.DataFrame({"v_error": rng.uniform(1, 8, 200)})
stars["v"] = rng.normal(rng.normal(50, 3, 200), stars["v_error"])

fit = bm.em(bm.Mixture(bm.Gaussian(errors={"v": "v_error"}), k=1), stars)
print(f"measured: {stars['v'].std():.1f}, true: {fit.params['covariance'].item() ** 0.5:.1f}")
