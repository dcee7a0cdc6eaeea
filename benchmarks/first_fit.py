"""A default maximum-likelihood fit in a process that has compiled nothing."""

import json
import sys

from common import clusters, seconds

from bayesmix import Gaussian, Mixture, em

rows, columns, k = map(int, sys.argv[1:])
x, fits = clusters(rows, columns, k)[0], []
first, second = (
    seconds(lambda: fits.append(em(Mixture(Gaussian(), k=k), x, objective="mle"))) for _ in range(2)
)
print(json.dumps({"first": first, "second": second, "log_likelihood": fits[0].log_likelihood}))
