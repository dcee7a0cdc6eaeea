"""A default maximum-likelihood fit, as the first call in a process."""

import json
import sys

from common import seconds, table_and_k

from bayesmix import Gaussian, Mixture, em

(x, k), fits = table_and_k(sys.argv[1]), []
took = seconds(lambda: fits.append(em(Mixture(Gaussian(), k=k), x, objective="mle")))
found = {"log_likelihood": fits[0].log_likelihood, "passes": len(fits[0].history)}
print(json.dumps(found | {"seconds": took}))
