"""The names, shapes and types in what release 1's functions return."""

import numpy as np
import pytest

import bayesmix as bm

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
fit, post = bm.em(model, data), bm.gibbs(model, data)

prior = fit.model.blocks[0].prior
assert isinstance(prior, bm.NormalWishart)
assert (np.shape(prior.loc), np.shape(prior.scale)) == ((2,), (2, 2))
assert float(prior.kappa) > 0 and float(prior.df) > 1

assert fit.params["covariance"].dims == ("component", "column", "column_2")
assert fit.history.columns.tolist() == ["log_likelihood", "objective", "bound"]
assert len(bm.em(model, data, tol=0, max_iter=7).history) == 7
assert fit.summary().loc["mean[0, waiting]", "estimate"] == pytest.approx(54.5, abs=0.2)

assert dict(post.draws["mean"].sizes) == {"chain": 4, "draw": 1000, "component": 2, "column": 2}
assert post.summary().columns.tolist() == ["mean", "sd", "2.5%", "50%", "97.5%"]
assert post.partition().columns.tolist() == ["cluster", "certainty"]
assert post.partition().attrs["expected_loss"] >= 0
assert post.credible_ball().bounds.columns.tolist() == ["upper", "lower", "horizontal"]
for_arviz = post.to_arviz()
assert for_arviz["posterior"]["mean"].dims == ("chain", "draw", "component", "column")
assert list(for_arviz["log_likelihood"].data_vars) == ["x"]
assert {"total_log_likelihood", "size"} <= set(for_arviz["sample_stats"].data_vars)

diagnosis = bm.gibbs(model, data, chains=1, draws=50, warmup=10).diagnose()
assert diagnosis.converged is False
assert "One chain" in " ".join(diagnosis.problems + diagnosis.notes)
assert diagnosis.table.columns.tolist() == ["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]

table = bm.select(model, data, k=[1, 2]).table
assert {"k", "covariance", "n_parameters", "cv", "se", "se_difference"} <= set(table)
assert table.loc[table["chosen"] & table["converged"] & ~table["collapsed"], "k"].item() == 2

means = bm.kmeans(data, 2)
assert (means.centers.shape, len(means.labels)) == ((2, 2), 272)
assert means.distortion == means.history[-1]

with pytest.raises(bm.DataError):
    bm.em(model, data.assign(waiting=np.inf))
with pytest.raises(bm.ModelError):
    bm.Mixture(bm.Gaussian(), k=0)
with pytest.warns(bm.FitWarning):
    bm.em(model, data, max_iter=2)
