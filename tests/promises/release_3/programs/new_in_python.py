"""The names, shapes and types that release 3 added."""

import numpy as np

import bayesmix as bm

students = bm.datasets.load("cheating")
model = bm.Mixture.from_toml("models/cheating.toml")
fit = bm.em(model, students, objective="mle").rename({0: "a", 1: "b"})
assert fit.params["membership"].dims == ("component", "membership_term")
assert np.allclose(fit.params["membership"].sum("component"), 0)
assert fit.standard_errors["probability"].shape == fit.params["probability"].shape
assert fit.summary().columns.tolist()[:4] == ["estimate", "se", "2.5%", "97.5%"]
odds = fit.odds_ratios(reference="b", level=0.9)
assert odds.index.names == ["component", "term"] and odds.index.tolist() == [("a", "GPA")]
assert odds.columns.tolist()[:3] == ["odds_ratio", "lower", "upper"]
assert {"a", "b", "size", "share", "odds_of_correct"} <= set(fit.classification())
assert {"statistic", "df", "p_value"} <= set(fit.residuals(replicates=9))
assert fit.aic < fit.sabic < fit.bic < fit.caic

chicks = bm.datasets.load("chickweight")
curves = bm.em(bm.Mixture.from_toml("models/chickweight.toml"), chicks)
assert curves.params["coefficient"].dims == ("component", "term", "column")
assert curves.params["term"].values.tolist() == ["intercept", "time", "time2"]
assert (curves.predict().groupby(chicks["chick"]).nunique() == 1).all()

data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
post = bm.gibbs(model, data)
assert post.assignments(draws=7).shape == (7, 272)
assert post.predict_proba(data[:3], per_draw=True).dims == ("chain", "draw", "row", "component")
assert 0 <= post.together([0, 2, 4]) <= 1
assert post.impute(data[["waiting"]], draws=2).index.names[0] == "draw"
assert post.simulate(given=data[["waiting"]], replicate=True).shape == (272, 2)
assert {"prior", "likelihood", "diagnosis"} <= set(post.sensitivity())
assert post.to_arviz(prior=True)["prior"]["weights"].shape == (1, 1000, 2)
assert isinstance(bm.sample_prior(model, data, 50), bm.Posterior)

selection = bm.select(model, data, k=[1, 2], criterion="blrt", replicates=19, starts=6)
assert {"blrt", "p_value", "aic", "sabic", "caic", "icl", "starts_at_best"} <= set(selection.table)
assert bm.compare(dict(enumerate(selection.results, 1))).index.tolist() == [2, 1]
assert isinstance(bm.cluster(data, method="map", progress=False), bm.Fit)
