"""A script around `bayesmix cluster`, which reads its JSON, CSV and model file."""

import csv
import json
import subprocess
import sys

import bayesmix as bm

bm.datasets.load("faithful").assign(id=range(1000, 1272)).to_csv("table.csv", index=False)
arguments = ["cluster", "table.csv", "--k", "2", "--exclude", "waiting", "--json", "--out", "run"]
facts = json.loads(subprocess.check_output([sys.executable, "-m", "bayesmix", *arguments]))
assert (facts["k"], facts["k_was_chosen"], facts["columns"]) == (2, False, ["eruptions"])
assert set(facts["left_out"]) == {"waiting", "id"} and isinstance(facts["converged"], bool)
assert isinstance(facts["choices"][0], str) and facts["description"]["size"]["all"] == 272
assert {"k", "chosen"} <= set(facts["candidates"][0])
assert {"result", "assignments", "report", "model"} <= set(facts["files"])

assert bm.Mixture.from_toml(facts["files"]["model"]).k == 2
with open(facts["files"]["assignments"], encoding="utf-8") as file:
    assert {"cluster", "probability", "p_0", "p_1", "id"} <= set(next(csv.DictReader(file)))
