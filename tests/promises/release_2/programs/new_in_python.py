"""The names, shapes and types that release 2 added."""

import numpy as np
import pytest

import bayesmix as bm

customers = bm.datasets.load("customers")
fit = bm.em(bm.Mixture.from_toml("models/customers.toml"), customers)
assert fit.params["df"].dims == ("component",)
assert {"scale", "zero_probability"} <= set(fit.params)
values, errors = fit.describe(customers, uncertainty=True)
assert values.columns.tolist() == errors.columns.tolist() == [0, 1, 2, 3, "all"]
assert values.loc["size", "all"] == 600 and {"spend", "channel=app"} <= set(values.index)

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
post = bm.gibbs(model, data, effort=2)
evidence, error = post.log_evidence(mcse=True)
assert evidence == post.log_evidence() and 0 < error < 1
assert bm.gibbs(model, data, jumps=False, draws=20).draws["mean"].shape == (4, 20, 2, 2)
prior = post.model.blocks[0].prior
assert isinstance(prior.factor, bm.Gamma) and np.shape(prior.resolution) == (2,)

table = bm.select(model, data, k=[1, 2], criterion="evidence").table
assert {"evidence", "mcse", "entropy", "smallest_share"} <= set(table)

found = bm.cluster(data, k=2, exclude=["waiting"], seed=1, progress=False)
assert isinstance(found, bm.Posterior)
assert found.describe().loc["waiting", "all"] == pytest.approx(70.9, abs=0.1)
