"""A script around the command line, which reads its JSON and CSV fields."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import bayesmix as bm


def run(arguments, code=0):
    command = [sys.executable, "-m", "bayesmix", *arguments.split()]
    ran = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert ran.returncode == code, ran.stderr
    return ran.stdout


def fields(value, **types):
    for name, kind in types.items():
        assert isinstance(value[name], kind), name


table = bm.datasets.load("faithful").assign(site="north")
table.to_csv("faithful.csv", index=False)
table.set_axis([f"r{n}" for n in table.index]).rename_axis("name").to_csv("named.csv", sep=";")
COMMON = {"method": str, "k": int, "columns": list, "rows": int, "seed": int, "notes": list}
COMMON |= {"converged": bool, "summary": dict, "files": dict}

facts = json.loads(run("fit faithful.csv --k 2 --draws 500 --warmup 100 --json --out run"))
fields(facts, complete=bool, problems=list, k_probabilities=dict, k_was_chosen=bool, **COMMON)
assert (facts["method"], facts["k"], facts["rows"]) == ("Gibbs", 2, 272)
assert (facts["columns"], facts["left_out"]) == (["eruptions", "waiting"], {"site": "text"})
assert list(facts["summary"]["weights[0]"]) == ["mean", "sd", "2.5%", "50%", "97.5%"]
assert {name: Path(path).name for name, path in facts["files"].items()}.items() >= {
    "result": "result.nc",
    "assignments": "assignments.csv",
    "report": "report.html",
}.items()
header, first, *rest = csv.reader(io.StringIO(Path("run/assignments.csv").read_text()))
assert header == ["row", "cluster", "probability", "p_0", "p_1"]
assert (first[:2], len(rest)) == (["0", "1"], 271)

assert float(run("coassign run/result.nc 0 2")) > 0.99
fields(json.loads(run("coassign run 0 2 --json")), a=str, b=str, probability=float, mcse=float)
assert run("predict run named.csv --id name").startswith("name,cluster,probability,p_0,p_1\nr0,1,")
rows = json.loads(run("predict run faithful.csv --json"))
fields(rows[0], row=int, cluster=int, probability=float, p_0=float, p_1=float)

chosen = json.loads(run("select faithful.csv --k 1-2 --criterion bic --json --out best"))
fields(chosen, criterion=str, better=str, table=list, left_out=dict, files=dict)
fields(chosen["best"], k=int, covariance=str, n_parameters=int, bic=float, log_likelihood=float)
fields(chosen["best"], converged=bool, collapsed=bool, chosen=bool)

facts = json.loads(run("report best --out best.html --json"))
fields(facts, log_likelihood=float, n_parameters=int, bic=float, aic=float, icl=float, **COMMON)
assert (facts["method"], round(facts["log_likelihood"], 2)) == ("MLE", -1130.26)
assert list(facts["summary"]["weights[0]"]) == ["estimate"]

assert run("fit absent.csv --out run", code=2) == ""
