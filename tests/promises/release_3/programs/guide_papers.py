"""The examples of the guide "Make the tables of a latent class paper"."""

import bayesmix as bm

students = bm.datasets.load("cheating")
model = bm.Mixture(bm.Bernoulli(["LIEEXAM", "LIEPAPER", "FRAUD", "COPYEXAM"]), k=1)

selection = bm.select(model, students, k=[1, 2, 3], criterion="blrt")
shown = ["k", "log_likelihood", "aic", "bic", "sabic", "entropy", "blrt", "p_value", "chosen"]
print(selection.table[shown].round(2))

fit = selection.best.rename({0: "honest", 1: "cheating"})
print(fit.summary().round(3))

print(fit.classification().round(2))

print(fit.residuals().round(2))

freed = bm.Mixture(
    bm.Bernoulli("COPYEXAM", shared=["FRAUD"]),
    bm.Bernoulli(["LIEEXAM", "LIEPAPER", "FRAUD"]),
    k=2,
)

means, errors = fit.describe(students, uncertainty=True, test=True)
print(means.loc[["GPA"]].round(3))
print(errors.loc[["GPA"]].round(3))
