"""The examples of the guide "Use covariates and repeated measures"."""

import bayesmix as bm

penguins = bm.datasets.load("penguins").dropna()
model = bm.Mixture(bm.Gaussian("body_mass_g", given=["bill_length_mm"]), k=2)
post = bm.gibbs(model, penguins)
print(post.summary()[["mean", "2.5%", "97.5%"]].round(2))
bm.plot.regression(post)

slopes = post.draws["coefficient"].sel(term="bill_length_mm", column="body_mass_g")
print(float((slopes.sel(component=1) > slopes.sel(component=0)).mean()))

import pandas as pd

new = pd.DataFrame({"bill_length_mm": [38.0, 50.0]})
print(post.impute(new).round())

students = bm.datasets.load("cheating")
items = ["LIEEXAM", "LIEPAPER", "FRAUD", "COPYEXAM"]

fit = bm.em(bm.Mixture(bm.Bernoulli(items), k=2, weights=bm.Logit(["GPA"])), students)
fit = fit.rename({0: "honest", 1: "cheating"})
print(fit.odds_ratios().round(2))
bm.plot.membership(fit, "GPA")

plain = bm.em(bm.Mixture(bm.Bernoulli(items), k=2), students)
print(plain.odds_ratios(students, given=["GPA"]).round(2))

chicks = bm.datasets.load("chickweight")
block = bm.Gaussian("weight", given=["time", "time2"], log=True)
fit = bm.em(bm.Mixture(block, k=3, unit="chick"), chicks)
print(fit.predict().groupby(chicks["chick"]).first().value_counts())
bm.plot.regression(fit)

tight = bm.Gaussian("weight", given=["time"], slopes=bm.Slopes(loc=8, covariance=4))
wide = bm.Logit(["GPA"], prior=bm.Slopes(scale=5))
