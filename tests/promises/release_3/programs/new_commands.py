"""A script around `bayesmix columns`, and the flags and files that release 3 added."""

import json
import subprocess
import sys
from pathlib import Path

import bayesmix as bm


def run(*arguments):
    command = [sys.executable, "-m", "bayesmix", *arguments, "--json"]
    return json.loads(subprocess.check_output(command))


bm.datasets.load("cheating").assign(pair=lambda own: own.index).to_csv("table.csv", index=False)
assert isinstance(run("columns", "table.csv"), dict)

flags = "--given", "GPA", "--unit", "pair", "--method", "map"
assert run("cluster", "table.csv", *flags, "--out", "run")["k"] == 2
model = bm.Mixture.from_toml("run/model.toml")
assert (model.unit, model.weights.given) == ("pair", ("GPA",))
assert Path("run/description.csv").is_file() and Path("run/candidates.csv").is_file()
