"""scikit-learn, start after start, until it is within 1 of a given log-likelihood.

It is told the target and stops the moment it gets there, which no user could do.
"""

import json
import sys
import time
import warnings
from pathlib import Path

from sklearn.mixture import GaussianMixture

sys.path.append(str(Path(__file__).parents[1]))
from common import clusters

PATIENCE = 180  # seconds

warnings.simplefilter("ignore")
(rows, columns, k), target = map(int, sys.argv[1:4]), float(sys.argv[4]) - 1
x, began, starts, reached = clusters(rows, columns, k)[0], time.perf_counter(), 0, False
while not reached and time.perf_counter() - began < PATIENCE:
    peer = GaussianMixture(k, tol=0.1 / rows, max_iter=5, warm_start=True, random_state=starts)
    starts, before = starts + 1, -float("inf")
    while time.perf_counter() - began < PATIENCE:
        now = peer.fit(x).lower_bound_ * rows
        reached = now >= target
        # A start that would need 100 more rounds at this pace is in another mode.
        if reached or peer.converged_ or 100 * (now - before) < target - now:
            break
        before = now
print(
    json.dumps({"seconds": time.perf_counter() - began, "starts": starts, "reached": bool(reached)})
)
