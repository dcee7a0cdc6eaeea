"""Data, timing and printing for the benchmarks."""

import compileall
import functools
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from unittest.mock import patch

import numpy as np

HERE = Path(__file__).parent
RELEASE_2 = "a0858bd"


def clusters(rows, columns, k, seed=0):
    """Unequal, tilted clusters. Centres spread so that neighbours overlap a little at any width."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(k, columns)) * 6 / np.sqrt(columns)
    roots = np.eye(columns) + rng.normal(size=(k, columns, columns)) * 0.3 / np.sqrt(columns)
    truth = rng.choice(k, rows, p=rng.dirichlet(np.full(k, 10))).astype(np.int8)
    x = rng.standard_normal((rows, columns))
    for start in range(0, rows, 100_000):
        part, labels = x[start : start + 100_000], truth[start : start + 100_000]
        for j in range(k):
            part[labels == j] = part[labels == j] @ roots[j] + centres[j]
    return x, truth


def overlapping(seed):
    """200,000 rows in three unit clouds, two of them 1.6 apart, on which plain EM crawls."""
    rng, centres = (
        np.random.default_rng(seed),
        np.array([[0, 0, 0, 0], [1.6, 0, 0, 0], [0, 5, 5, 0]]),
    )
    return centres[rng.integers(3, size=200_000)] + rng.normal(size=(200_000, 4))


def table_and_k(name):
    """For "overlapping,seed", or for "rows,columns,k" of `clusters`."""
    if name.startswith("overlapping"):
        return overlapping(int(name.split(",")[1])), 3
    rows, columns, k = map(int, name.split(","))
    return clusters(rows, columns, k)[0], k


@contextmanager
def empty_cache():
    """For this process and those that it starts."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, BAYESMIX_CACHE=folder):
        yield


@contextmanager
def release_2():
    """Processes that start inside this import that release, which is taken from git."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, PYTHONPATH=folder):
        archive = subprocess.check_output(
            ["git", "archive", RELEASE_2, "bayesmix"], cwd=HERE.parent
        )
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        compileall.compile_dir(folder, quiet=1)
        yield


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def per_step(run, few, many, repeats=3):
    """Seconds for one more step of `run(steps)`, without set-up or compilation: a median."""
    run(few)
    gaps = [seconds(lambda: run(many)) - seconds(lambda: run(few)) for _ in range(repeats)]
    return float(np.median(gaps)) / (many - few)


def in_fresh_process(script, *arguments):
    """The JSON that a script prints last, with its whole run time added."""
    command = ["Rscript"] if script.endswith(".R") else [sys.executable]
    start = time.perf_counter()
    ran = subprocess.run(
        [*command, HERE / script, *map(str, arguments)], capture_output=True, text=True
    )
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    return json.loads(ran.stdout.splitlines()[-1]) | {"wall": time.perf_counter() - start}


@functools.cache
def installed(peer):
    if peer in ("scikit-learn", "stepmix"):
        found = any(True for _ in metadata.distributions(name=peer))
    else:
        check = ["Rscript", "-e", f"library({peer})"]
        found = (
            bool(shutil.which("Rscript"))
            and not subprocess.run(check, capture_output=True).returncode
        )
    if not found:
        print(f"Skipped: {peer} is not installed.")
    return found


def compile_bytecode():
    """As pip has for the peers, but does not for an editable install."""
    compileall.compile_dir(HERE.parent / "bayesmix", quiet=1)


def describe_machine():
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpy", "arviz"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {versions}")


def line(work, ours, theirs, ratio, extra=""):
    print(f"{work:52}{ours:>14}{theirs:>14}{ratio:>9.1f}x  {extra}", flush=True)
