"""The examples of docs/migrating.md in release 1."""

import bayesmix as bm

import numpy as np

data, k = bm.datasets.load("faithful"), 2
size = data.shape[1]
scale = np.linalg.inv(data.cov() / k ** (2 / size))
prior = bm.NormalWishart(loc=data.mean(), kappa=0.01, df=size + 2, scale=scale)
fit = bm.em(bm.Mixture(bm.Gaussian(prior=prior), k=k), data)
assert round(fit.log_likelihood, 2) == -1130.51

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesmix.sklearn import BayesianMixture

pipeline = make_pipeline(StandardScaler(), BayesianMixture(n_components=2, method="gibbs"))
pipeline.fit(data)
print(pipeline[-1].result_.coassignment(23, 243))
