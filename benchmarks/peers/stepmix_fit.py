"""One start of StepMix's one-step latent class regression, with its default stopping rule."""

import json
import sys
import time

import pandas as pd
from stepmix.stepmix import StepMix

data = pd.read_csv(sys.argv[1])
items, covariates = data.filter(like="item"), data.filter(regex="^x")
# Whole Newton steps for the covariates. By default it takes a thousandth of one.
newton = {"method": "newton-raphson", "max_iter": 1, "lr": 1, "intercept": True}
peer = StepMix(
    n_components=3,
    measurement="binary",
    structural="covariate",
    structural_params=newton,
    random_state=int(sys.argv[3]),
    progress_bar=0,
)
began = time.perf_counter()
peer.fit(items, covariates)
took = time.perf_counter() - began
print(json.dumps({"seconds": took, "log_likelihood": peer.score(items, covariates) * len(data)}))
