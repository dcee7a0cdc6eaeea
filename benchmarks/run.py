"""bayesmix beside its peers, on the same data in float64. Run it on an idle machine.

python benchmarks/run.py [em] [fit] [slow] [gibbs] [avx2] [moves] [fresh] [cold] [gaps] [select]
                         [bootstrap] [covariates] [nuts] [any_family]
"""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import jax
import numpy as np
from common import (
    clusters,
    compile_bytecode,
    describe_machine,
    empty_cache,
    in_fresh_process,
    installed,
    line,
    per_step,
    release_2,
    seconds,
)
from regressions import KINDS, simulated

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


def middle(runs):
    return sorted(runs, key=lambda run: run.get("seconds", run["wall"]))[len(runs) // 2]


def first_and_later(script, *arguments):
    """A process with an empty cache, and the middle one of three that follow it."""
    with empty_cache():
        first, *later = (in_fresh_process(script, *arguments) for _ in range(4))
    return first, middle(later)


def whole_fit(work, table, within, peer_runs):
    first, ours = first_and_later("first_fit.py", table)
    peer = "peers/sklearn_fit.py", table, ours["log_likelihood"] - within
    theirs = middle([in_fresh_process(*peer) for _ in range(peer_runs)])
    extra = f"first process {first['seconds']:.1f} s; {ours['passes']} passes"
    extra += f"; peer used {theirs['starts']} starts"
    extra += f" and was cut off {theirs['short']:.2f} short" if theirs["short"] else ""
    times = f"{ours['seconds']:.1f} s", f"{theirs['seconds']:.1f} s"
    line(work, *times, theirs["seconds"] / ours["seconds"], extra)


def fit():
    for shape in EM_SIZES if installed("scikit-learn") else []:
        whole_fit(f"Whole fit, {size(*shape)}", ",".join(map(str, shape)), within=1, peer_runs=3)


def slow():
    """How long plain EM crawls is a matter of luck, so this takes several tables."""
    for seed in range(5) if installed("scikit-learn") else []:
        work = f"Whole fit, overlapping clouds, seed {seed}"
        whole_fit(work, f"overlapping,{seed}", within=0.05, peer_runs=1)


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


def avx2():
    """XLA reads its flags once, so this takes a process of its own."""
    print("With XLA held to AVX2:", flush=True)
    held = os.environ | {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"}
    subprocess.run([sys.executable, __file__, "gibbs"], env=held, check=True)


def moves():
    model, x = bm.Mixture(bm.Gaussian(), k=5), clusters(10_000, 4, 5)[0]

    def rate(jumps):
        runs = []
        took = seconds(lambda: runs.append(bm.gibbs(model, x, jumps=jumps, progress=False)))
        return runs[0].diagnose().table["ess_bulk"].min() / took

    ours, plain = np.median([[rate(True), rate(False)] for _ in range(4)][1:], axis=0)
    rates = f"{ours:,.0f} /s", f"{plain:,.0f} /s"
    line(f"ESS, {size(*x.shape, 5)}, against jumps=False", *rates, ours / plain)


def fresh():
    (first, ours), (_, imports) = map(first_and_later, ("first_posterior.py", "imports.py"))
    pilot = in_fresh_process("peers/numpyro_nuts.py", 1000)
    draws = round(1000 * ours["ess"] / pilot["ess"])
    theirs = middle([in_fresh_process("peers/numpyro_nuts.py", draws) for _ in range(3)])
    extra = f"first process {first['wall']:.1f} s; ESS {ours['ess']:,.0f} and {theirs['ess']:,.0f}"
    times = f"{ours['wall']:.1f} s", f"{theirs['wall']:.1f} s"
    line("Later process on faithful, against NUTS", *times, theirs["wall"] / ours["wall"], extra)
    times = f"{ours['wall']:.1f} s", f"{imports['wall']:.1f} s"
    line(
        "The same, as a multiple of imports",
        *times,
        ours["wall"] / imports["wall"],
        ours["profile"],
    )


def cold():
    with empty_cache():
        ours = in_fresh_process("cold_start.py", 4, 3)
    with empty_cache(), release_2():
        before = in_fresh_process("cold_start.py", 4)
    times = f"{ours['seconds']:.1f} s", f"{before['seconds']:.1f} s"
    extra = "compiling {:.1f} s, and then {:.1f} s for k=3".format(*ours["compiling"])
    line(
        "No cache, iris at k=4, against release 2",
        *times,
        before["seconds"] / ours["seconds"],
        extra,
    )


def gaps():
    """Over clean rows, the ratio is a multiple of their cost, so lower is better."""
    for algorithm, family in product(("em", "gibbs"), ("Gaussian", "StudentT")):
        script = "step_with_gaps.py", algorithm, family
        steps = 200 if algorithm == "em" else 40
        ours = in_fresh_process(*script, steps, "clean", "gaps", "zeros", "random")
        for name in ("gaps", "zeros", "random"):
            times = f"{ours[name] * 1e3:.1f} ms", f"{ours['clean'] * 1e3:.1f} ms"
            line(
                f"{algorithm}, {family}, {name}, over clean rows",
                *times,
                ours[name] / ours["clean"],
            )
        with release_2():
            before = in_fresh_process(*script, 5, "random")["random"]
        times = f"{ours['random'] * 1e3:.1f} ms", f"{before * 1e3:.0f} ms"
        line(f"{algorithm}, {family}, random, against release 2", *times, before / ours["random"])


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


def bootstrap():
    if not installed("mclust"):
        return
    model, data = bm.Mixture(bm.Gaussian(covariance="tied"), k=1), bm.datasets.load("faithful")
    test = partial(bm.select, model, data, k=[1, 2, 3], criterion="blrt", progress=False)
    test(replicates=19)
    for starts in 1, 18, 54:
        ours = np.median([seconds(partial(test, starts=starts)) for _ in range(3)])
        theirs = in_fresh_process("peers/mclust_bootstrap.R", 99, starts)["seconds"]
        times = f"{ours:.1f} s", f"{theirs:.1f} s"
        line(f"Bootstrap test, {starts} starts, against mclust", *times, theirs / ours)


def covariates():
    """Our whole search against the middle one of three single starts of the peer."""
    for kind, overlapping in product(KINDS, (False, True)):
        peer = "stepmix" if kind == "latent classes" else "flexmix"
        if not installed(peer):
            continue
        first, ours = first_and_later("regressions.py", kind, 50_000, overlapping)
        with tempfile.TemporaryDirectory() as folder:
            data = simulated(kind, 50_000, overlapping=overlapping).data
            data.to_csv(path := Path(folder, "data.csv"), index=False)
            script = "peers/flexmix.R" if peer == "flexmix" else "peers/stepmix_fit.py"
            starts = [in_fresh_process(script, path, kind, seed) for seed in range(3)]
        theirs, best = middle(starts), max(start["log_likelihood"] for start in starts)
        extra = f"first process {first['seconds']:.1f} s; second call {ours['again']:.2f} s; "
        extra += f"log-likelihood {ours['log_likelihood'] - best:+.2f} on the peer's best"
        times = f"{ours['seconds']:.2f} s", f"{theirs['seconds']:.1f} s"
        work = f"Whole fit, {kind}{', overlapping' * overlapping}, against {peer}"
        line(work, *times, theirs["seconds"] / ours["seconds"], extra)


def any_family():
    """Lower is better: what an effective sample costs, as a multiple of the built-in family's."""
    from numpyro import distributions as dist

    counts = np.random.default_rng(0).poisson(np.repeat([2, 9, 25], 700)[:, None] * [1, 2])
    own = bm.NumPyroFamily(dist.Poisson, prior={"rate": dist.Gamma(2, 0.1)})
    ours, built_in = (
        effective_rate(bm.gibbs, bm.Mixture(block, k=3), counts)
        for block in (own, bm.Poisson(prior=bm.Gamma(2, 0.1)))
    )
    rates = f"{ours:,.0f} /s", f"{built_in:,.0f} /s"
    line("ESS, NumPyro's Poisson, cost over the built-in one", *rates, built_in / ours)


def effective_rate(sampler, model, data, seeds=3):
    """Of the worst quantity, over a whole default call that has nothing to compile: a median."""

    def rate(seed):
        runs = []
        took = seconds(lambda: runs.append(sampler(model, data, seed=seed, progress=False)))
        return runs[0].diagnose().table["ess_bulk"].min() / took

    sampler(model, data, draws=10, progress=False)
    return np.median([rate(seed) for seed in range(1, 1 + seeds)])


def nuts(sizes=(1000, 10_000)):
    """Each sampler with its defaults, on the same posterior, once it has compiled. NUTS takes
    minutes on the larger tables, so there it has one run, with a chain on each core."""
    for rows, kind in product(sizes, KINDS):
        model, data, *_ = simulated(kind, rows)
        peer, seeds = (bm.nuts, 3) if rows <= 1000 else (partial(bm.nuts, chains=2), 1)
        ours, theirs = (
            effective_rate(bm.gibbs, model, data),
            effective_rate(peer, model, data, seeds),
        )
        rates = f"{ours:,.0f} /s", f"{theirs:,.1f} /s"
        line(f"ESS, {kind}, {rows:,} rows, against NUTS", *rates, ours / theirs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    compile_bytecode()
    print(f"{'':52}{'bayesmix':>14}{'peer':>14}{'ratio':>10}")
    parts = {
        part.__name__: part
        for part in (
            em,
            fit,
            slow,
            gibbs,
            avx2,
            moves,
            fresh,
            cold,
            gaps,
            select,
            bootstrap,
            covariates,
            nuts,
            any_family,
        )
    }
    with empty_cache():
        for name in sys.argv[1:] or parts:
            parts[name]()
