"""How time and memory grow with the rows. Each case runs in a process of its own.

python benchmarks/scale.py
"""

import json
import resource
import sys
import tempfile
import warnings

from common import clusters, describe_machine, in_fresh_process, seconds

import bayesmix as bm

MODEL = bm.Mixture(bm.Gaussian(), k=5)


def peak_gigabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e9
    )


def fitting(method, rows):
    x, _ = clusters(int(rows), 4, 5)
    runs = {
        "em": lambda: bm.em(MODEL, x, tol=0, max_iter=30),
        "gibbs": lambda: bm.gibbs(MODEL, x, draws=20, warmup=10, jumps=False),
    }
    runs[method]()
    peak = peak_gigabytes()
    return {
        "seconds": seconds(runs[method]),
        "peak GB": peak,
        "data GB": x.nbytes / 1e9,
    }


def queries():
    post = bm.gibbs(MODEL, clusters(100_000, 4, 5)[0])
    with tempfile.TemporaryDirectory() as folder:
        calls = {
            "1,000 pairs": lambda: post.coassignment(range(1000), range(1000, 2000)),
            "neighbors": lambda: post.neighbors(0),
            "report": lambda: post.report(f"{folder}/report.html"),
            "partition": post.partition,
        }
        return {name: seconds(call) for name, call in calls.items()} | {"peak GB": peak_gigabytes()}


def beyond_memory():
    """80,000,000 x 4 in Parquet files, on two workers of 1 GB each."""
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client, LocalCluster

    # Each file is this table, so the fit must be that of the table with every row repeated.
    base = pd.DataFrame(clusters(500_000, 4, 5)[0], columns=list("abcd"))
    expected = bm.em(MODEL, base, sample_weight=[160] * len(base))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": "1GB",
        "dashboard_address": None,
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster),
    ):
        for part in range(160):
            base.to_parquet(f"{folder}/{part:03}.parquet", use_dictionary=False)
        fits = []
        took = seconds(lambda: fits.append(bm.em(MODEL, dd.read_parquet(folder))))
    gap = abs(fits[0].summary() - expected.summary()).max(axis=None)
    found = {
        "data GB": 160 * base.to_numpy().nbytes / 1e9,
        "seconds": took,
        "passes": len(fits[0].history),
        "converged": fits[0].converged,
    }
    return found | {
        "largest gap in a parameter, in millionths": 1e6 * gap,
        "gap in log-likelihood": fits[0].log_likelihood - expected.log_likelihood,
        "client peak GB": peak_gigabytes(),
    }


if __name__ == "__main__" and len(sys.argv) > 1:
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
elif __name__ == "__main__":
    describe_machine()
    cases = [("fitting", method, rows) for method in ("em", "gibbs") for rows in (10**6, 10**7)]
    for case in [*cases, ("queries",), ("beyond_memory",)]:
        found = in_fresh_process("scale.py", *case)
        print(
            *case,
            {name: round(value, 3) for name, value in found.items() if name != "wall"},
            flush=True,
        )
