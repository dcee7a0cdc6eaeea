"""`bayesmix cluster`, from file to report, beside `Mclust(x)` on the same columns as numbers.

python benchmarks/tables.py [--sheet NAME] [FILE ...]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import HERE, describe_machine, empty_cache, in_fresh_process, installed

import bayesmix as bm

EXAMPLE = HERE.parent / "bayesmix" / "datasets" / "customers.csv"


def ours(path, sheet, folder):
    command = [sys.executable, "-m", "bayesmix", "cluster", path, "--json", "--out", folder]
    command += ["--sheet", sheet] if sheet else []
    start = time.perf_counter()
    with tempfile.TemporaryFile() as printed:
        with subprocess.Popen(command, stdout=printed, stderr=subprocess.PIPE) as run:
            said = [(time.perf_counter(), line.decode()) for line in run.stderr]
        shown = [when for when, line in said if line.startswith("Provisional")]
        if not shown:
            sys.exit("".join(line for _, line in said))
        times = {"seconds": time.perf_counter() - start, "provisional": shown[0] - start}
        printed.seek(0)
        return json.load(printed) | times


def theirs(path, sheet, columns, folder):
    """It takes complete rows of numbers, so text becomes codes."""
    table = bm.read_table(path, sheet=sheet)[columns].dropna()
    numbers = [own if own.dtype.kind in "iuf" else own.factorize()[0] for _, own in table.items()]
    np.savetxt(Path(folder, "x.txt"), np.transpose(numbers))
    return in_fresh_process("peers/mclust_default.R", Path(folder, "x.txt"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=[EXAMPLE])
    parser.add_argument("--sheet")
    asked = parser.parse_args()
    describe_machine()
    for path in asked.files:
        with empty_cache(), tempfile.TemporaryDirectory() as folder:
            first, later = (ours(path, asked.sheet, folder) for _ in range(2))
            peer = installed("mclust") and theirs(path, asked.sheet, later["columns"], folder)
        print(
            f"{Path(path).name:20} k={later['k']}, converged: {later['converged']};",
            f"provisional at {first['provisional']:.0f} s;",
            f"{first['seconds']:.0f} s, then {later['seconds']:.0f} s;",
            f"Mclust k={peer['k']}, {peer['seconds']:.1f} s" if peer else "",
            flush=True,
        )
