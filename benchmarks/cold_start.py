"""From import to diagnosis on iris at the first k, and the time spent compiling for each k."""

import json
import sys
import time

started = time.perf_counter()

import jax  # noqa: E402

import bayesmix as bm  # noqa: E402

compiling, real = [], jax.stages.Lowered.compile


def timed(*arguments, **options):
    start, program = time.perf_counter(), real(*arguments, **options)
    compiling[-1] += time.perf_counter() - start
    return program


jax.stages.Lowered.compile = timed
data, ends = bm.datasets.load("iris").iloc[:, :4], []
for k in map(int, sys.argv[1:]):
    compiling.append(0.0)
    assert bm.gibbs(bm.Mixture(bm.Gaussian(), k=k), data).diagnose().converged
    ends.append(time.perf_counter() - started)
print(json.dumps({"seconds": ends[0], "compiling": compiling}))
