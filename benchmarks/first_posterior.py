"""From import to diagnosis on Old Faithful."""

import json
import time

import bayesmix as bm

marks = [time.perf_counter()]
model, data, gibbs = bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"), bm.gibbs
marks.append(time.perf_counter())
post = gibbs(model, data)
marks.append(time.perf_counter())
ess = post.diagnose().table["ess_bulk"].min()
marks.append(time.perf_counter())

stages = zip(("imports", "gibbs", "diagnose"), marks, marks[1:], strict=False)
profile = ", ".join(f"{name} {end - start:.1f} s" for name, start, end in stages)
print(json.dumps({"ess": ess, "profile": profile}))
