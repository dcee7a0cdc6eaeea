"""What the regressions of successes in trials share: a logit link."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesmix._contract.glm import GeneralizedLinear
from bayesmix._contract.parameters import Probability
from bayesmix._types import Arrays, Floats


class LogisticRegression(GeneralizedLinear):
    supports: ClassVar = {"probability": Probability()}
    located, link_name = "probability", "logit"

    @staticmethod
    def log_prob_at(predictor: Any, params: Arrays, x: Any, size: Any) -> Any:
        return x * predictor - size * predictor.__array_namespace__().logaddexp(predictor, 0.0)

    def link(self, value: Any) -> Any:
        return special.logit(np.clip(value, 1e-300, 1 - 1e-16))

    def inverse_link(self, predictor: Any) -> Any:
        return special.expit(predictor)

    def linearised(self, cells: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(special.logit((cells + 0.5) / (self.size + 1)))

    def simulate_at(self, rng: np.random.Generator, params: Arrays, size: Floats) -> Floats:
        return np.asarray(rng.binomial(size.clip(0).astype(int), params["probability"]), float)

    def moments_at(self, params: Arrays, size: Floats) -> tuple[Floats, Floats]:
        mean = size * params["probability"]
        return mean, mean * (1 - params["probability"])
