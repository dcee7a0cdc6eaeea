"""Seconds for a step at 20,000 x 8, k=6, on each of some tables.

python step_with_gaps.py {em,gibbs} {Gaussian,StudentT} STEPS {clean,gaps,zeros,random} ...
"""

import json
import sys
import warnings

import numpy as np
from common import clusters, per_step

import bayesmix as bm

algorithm, family, steps, *names = sys.argv[1:]
x, truth = clusters(20_000, 8, 6)
chances = np.random.default_rng(1).random(x.shape)
in_four_columns = chances < [0.6, 0.4, 0.3, 0.05, 0, 0, 0, 0]
TABLES = {
    "clean": (x, None),
    "gaps": (np.where(in_four_columns, np.nan, x), None),
    "zeros": (np.where(in_four_columns, 0, x), [0, 1, 2, 3]),
    "random": (np.where(chances < 0.1, np.nan, x), None),
}


def step(table, zeros):
    given = bm.Mixture(getattr(bm, family)(zeros=zeros), k=6), table
    if algorithm == "em":
        start = bm.em(*given, objective="mle", init=truth, tol=0, max_iter=3)
        options = {"objective": "mle", "init": start, "tol": 0}
        return per_step(lambda n: bm.em(*given, max_iter=n, **options), 2, 2 + int(steps))
    start = bm.gibbs(*given, init=truth, warmup=2, draws=1, jumps=False)
    options = {"init": start, "draws": 1, "jumps": False}
    return per_step(lambda n: bm.gibbs(*given, thin=n, **options), 2, 2 + int(steps))


warnings.simplefilter("ignore")
print(json.dumps({name: step(*TABLES[name]) for name in names}))
