"""The examples of docs/models.md in release 1."""

import bayesmix as bm

penguins = bm.datasets.load("penguins")
model = bm.Mixture(
    bm.Gaussian(["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]),
    bm.Categorical(["island", "sex"]),
    k=3,
)
fit = bm.em(model, penguins)
print(fit.model)  # with its levels and default priors filled in
