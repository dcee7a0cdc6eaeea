"""`bayesmix cluster`, from file to report, beside `Mclust(x)` on the same columns as numbers.

python benchmarks/tables.py [FILE ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import HERE, describe_machine, empty_cache, in_fresh_process, installed

import bayesmix as bm


def ours(path, folder):
    command = [sys.executable, "-m", "bayesmix", "cluster", path, "--json", "--out", folder]
    start = time.perf_counter()
    with tempfile.TemporaryFile() as printed:
        with subprocess.Popen(command, stdout=printed, stderr=subprocess.PIPE) as run:
            shown = [time.perf_counter() for line in run.stderr if line.startswith(b"Provisional")]
        times = {"seconds": time.perf_counter() - start, "provisional": shown[0] - start}
        printed.seek(0)
        return json.load(printed) | times


def theirs(path, columns, folder):
    """It takes complete rows of numbers, so text becomes codes."""
    table = bm.read_table(path)[columns].dropna()
    numbers = [own if own.dtype.kind in "iuf" else own.factorize()[0] for _, own in table.items()]
    np.savetxt(Path(folder, "x.txt"), np.transpose(numbers))
    return in_fresh_process("peers/mclust_default.R", Path(folder, "x.txt"))


if __name__ == "__main__":
    describe_machine()
    for path in sys.argv[1:] or [HERE.parent / "bayesmix" / "datasets" / "customers.csv"]:
        with empty_cache(), tempfile.TemporaryDirectory() as folder:
            first, later = ours(path, folder), ours(path, folder)
            peer = theirs(path, later["columns"], folder) if installed("mclust") else None
        print(
            f"{Path(path).name:20} k={later['k']}, converged: {later['converged']};",
            f"provisional at {first['provisional']:.0f} s;",
            f"{first['seconds']:.0f} s, then {later['seconds']:.0f} s;",
            f"Mclust k={peer['k']}, {peer['seconds']:.1f} s" if peer else "",
            flush=True,
        )
