"""bayesmix beside its peers, on the same data in float64. Run it on an idle machine.

python benchmarks/run.py [em] [fit] [gibbs] [fresh] [select]
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
from common import clusters, describe_machine, in_fresh_process, installed, line, per_step, seconds

import bayesmix as bm

EM_SIZES = [(1_000_000, 2, 5), (250_000, 10, 10), (65_000, 50, 10)]
STRUCTURES = ["full", "tied", "diag", "spherical", "tied_diag", "tied_spherical"]


def size(rows, columns, k):
    return f"{rows:,} x {columns}, k={k}"


def matmul_rate():
    """Floating-point operations a second on all cores: the better of NumPy's and XLA's."""
    a = np.random.default_rng(0).normal(size=(2000, 2000))
    with jax.enable_x64(True):
        b = jax.numpy.asarray(a)
        ways = [lambda: a @ a, lambda: (b @ b).block_until_ready()]
        return 2 * len(a) ** 3 / min(seconds(way) for way in ways for _ in range(4))


def em_iteration(rows, columns, k, peak):
    from sklearn.mixture import GaussianMixture

    x, truth = clusters(rows, columns, k)
    model = bm.Mixture(bm.Gaussian(), k=k)
    start = bm.em(model, x, objective="mle", init=truth, tol=0, max_iter=1)
    same_start = {
        "weights_init": start.params["weights"].values,
        "means_init": start.params["mean"].values,
        "precisions_init": np.linalg.inv(start.params["covariance"].values),
        "init_params": "random_from_data",
    }
    ours = per_step(
        lambda n: bm.em(model, x, objective="mle", init=start, tol=0, max_iter=n, progress=False),
        2,
        42,
    )
    theirs = per_step(lambda n: GaussianMixture(k, tol=0, max_iter=n, **same_start).fit(x), 1, 6)
    # Two products of k by (columns + 1)(columns + 2) / 2 features, for each row.
    share = 2 * rows * k * (columns + 1) * (columns + 2) / ours / peak
    times = f"{ours * 1e3:.1f} ms", f"{theirs * 1e3:.0f} ms"
    line(
        f"EM iteration, {size(rows, columns, k)}",
        *times,
        theirs / ours,
        f"{share:.0%} of matmul rate",
    )


def em():
    if installed("scikit-learn"):
        peak = matmul_rate()
        print(f"Matrix multiplication: {peak / 1e9:.0f} GFLOP/s")
        for shape in EM_SIZES:
            em_iteration(*shape, peak)


def fit():
    for shape in EM_SIZES if installed("scikit-learn") else []:
        ours = in_fresh_process("first_fit.py", *shape)
        theirs = in_fresh_process("peers/sklearn_fit.py", *shape, ours["log_likelihood"])
        extra = f"second call {ours['second']:.1f} s; peer used {theirs['starts']} starts"
        extra += "" if theirs["reached"] else " and gave up short"
        times = f"{ours['first']:.1f} s", f"{theirs['seconds']:.1f} s"
        line(f"Whole fit, {size(*shape)}", *times, theirs["seconds"] / ours["first"], extra)


def gibbs_sweeps(x, k, sweeps, peer_sweeps):
    plain = partial(bm.gibbs, bm.Mixture(bm.Gaussian(), k=k), x, jumps=False, progress=False)
    first = seconds(lambda: plain(draws=10, warmup=0))
    start = plain(draws=10, warmup=100)
    runs = []
    ours = 4 / per_step(
        lambda n: runs.append(plain(init=start, draws=n)),
        10,
        10 + sweeps,
    )
    ess = runs[-2].diagnose().table["ess_bulk"].min() / (4 * sweeps / ours)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "x.txt"), x)
        theirs = in_fresh_process("peers/bayesm.R", path, k, peer_sweeps)["sweeps_per_second"]
    extra = f"{ess:,.0f} ESS/s; first call {first:.1f} s"
    line(
        f"Gibbs sweeps, {size(*x.shape, k)}",
        f"{ours:,.0f} /s",
        f"{theirs:,.1f} /s",
        ours / theirs,
        extra,
    )


def gibbs():
    if installed("bayesm"):
        gibbs_sweeps(bm.datasets.load("faithful").to_numpy(), 2, 20_000, 30_000)
        gibbs_sweeps(clusters(10_000, 4, 5)[0], 5, 2000, 1000)
        gibbs_sweeps(clusters(100_000, 10, 10)[0], 10, 200, 40)


def fresh():
    ours = min(
        (in_fresh_process("first_posterior.py") for _ in range(3)), key=lambda run: run["wall"]
    )
    pilot = in_fresh_process("peers/numpyro_nuts.py", 1000)
    draws = round(1000 * ours["ess"] / pilot["ess"])
    theirs = min(
        (in_fresh_process("peers/numpyro_nuts.py", draws) for _ in range(3)),
        key=lambda run: run["wall"],
    )
    extra = f"ESS {ours['ess']:,.0f} and {theirs['ess']:,.0f}; {ours['profile']}"
    times = f"{ours['wall']:.1f} s", f"{theirs['wall']:.1f} s"
    line("Fresh process on faithful, against NUTS", *times, theirs["wall"] / ours["wall"], extra)


def select():
    if not installed("mclust"):
        return
    model, data, starts = bm.Mixture(bm.Gaussian(), k=1), bm.datasets.load("faithful"), 18
    options = {"covariance": STRUCTURES, "criterion": "bic", "starts": starts, "progress": False}
    first, *later = (seconds(lambda: bm.select(model, data, **options)) for _ in range(4))
    ours, theirs = np.median(later), in_fresh_process("peers/mclust.R", starts)["seconds"]
    line(
        "select by BIC, against mclust",
        f"{ours:.1f} s",
        f"{theirs:.1f} s",
        theirs / ours,
        f"first call {first:.1f} s",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    print(f"{'':44}{'bayesmix':>14}{'peer':>14}{'ratio':>10}")
    parts = {part.__name__: part for part in (em, fit, gibbs, fresh, select)}
    for name in sys.argv[1:] or parts:
        parts[name]()
