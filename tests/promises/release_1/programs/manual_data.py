"""The examples of docs/data.md in release 1."""

import bayesmix as bm

from pathlib import Path

Path("birds.csv").write_text("Spring survey\n\nring;mass\n007;1.204,5\n012;n/a\n013;-99\n")
birds = bm.read_table("birds.csv", id="ring", missing=[-99])

assert birds.loc["007", "mass"] == 1204.5
assert birds["mass"].isna().sum() == 2
