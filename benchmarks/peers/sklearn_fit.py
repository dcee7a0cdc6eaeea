"""scikit-learn, start after start, until it is at a given log-likelihood.

It is told the target and stops the moment it gets there, which no user could do.
"""

import json
import sys
import time
import warnings
from pathlib import Path

from sklearn.mixture import GaussianMixture

sys.path.append(str(Path(__file__).parents[1]))
from common import table_and_k

PATIENCE = 100  # seconds

warnings.simplefilter("ignore")
(x, k), target = table_and_k(sys.argv[1]), float(sys.argv[2])
# Where EM crawls, no start is given up and none stops early.
persists = sys.argv[1].startswith("overlapping")
rows, tol = len(x), 0 if persists else 0.1 / len(x)
began, starts, reached = time.perf_counter(), 0, False
while not reached and time.perf_counter() - began < PATIENCE:
    peer = GaussianMixture(
        k, tol=tol, max_iter=25 if persists else 5, warm_start=True, random_state=starts
    )
    starts, before = starts + 1, -float("inf")
    while time.perf_counter() - began < PATIENCE:
        now = peer.fit(x).lower_bound_ * rows
        reached = now >= target
        # A start that would need 100 more rounds at this pace is in another mode.
        if reached or peer.converged_ or (100 * (now - before) < target - now and not persists):
            break
        before = now
short = max(target - now, 0.0)
print(json.dumps({"seconds": time.perf_counter() - began, "starts": starts, "short": short}))
