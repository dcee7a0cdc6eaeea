"""What a command leaves on the disk, when it is misdirected, interrupted or out of room."""

import errno
import os
import re
import signal
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bayesmix as bm
from bayesmix._cli import commands, outputs
from bayesmix._results.comparison import Choices, Comparison
from bayesmix._selection.cluster.roles import roles_of

EARLIER = b"of an earlier run"
FILES = ["assignments.csv", "model.toml", "report.html", "result.nc"]


@pytest.fixture(autouse=True)
def here(faithful, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    faithful.to_csv("new.csv", index=False)
    fit.save("result.nc")
    fit.model.to_toml("m.toml")
    Path("run").mkdir()


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(bayesmix, command):
    before, ran = contents(), bayesmix(*command.split())
    assert ran.code == 2 and "which this command reads" in ran.err
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "predict result.nc new.csv --out new.csv",
        "predict result.nc new.csv --out absent/../new.csv",
        "predict result.nc new.csv --out ~/new.csv",
        "predict result.nc new.csv --out result.nc",
        "predict . new.csv --out result.nc",
        "report result.nc --out result.nc",
        "report . --out result.nc",
    ],
)
def test_an_input_is_never_the_output(bayesmix, command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert_refused(bayesmix, command)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "read", "written"),
    [
        ("predict result.nc new.csv --out out.csv", "new.csv", "out.csv"),
        ("predict result.nc out.csv --out new.csv", "new.csv", "out.csv"),
        ("report result.nc", "result.nc", "report.html"),
        ("fit new.csv --k 2 --method map --out run", "new.csv", "run/assignments.csv"),
        ("fit new.csv --model m.toml --method map --out run", "m.toml", "run/result.nc"),
        ("select new.csv --k 2 --criterion bic --out run", "new.csv", "run/report.html"),
        ("cluster new.csv --k 2 --out run", "new.csv", "run/model.toml"),
    ],
)
def test_nor_is_it_through_a_link(bayesmix, command, read, written, link):
    link(Path(read).resolve(), written)
    assert_refused(bayesmix, command)


def test_nor_is_a_file_in_a_folder(bayesmix, faithful):
    faithful.to_parquet("run/part.0.parquet")
    assert_refused(bayesmix, "predict result.nc run --out run/part.0.parquet")
    for _ in range(2):  # a name that the reader passes over
        assert bayesmix("predict", "result.nc", "run", "--out", "run/_clusters.csv").code == 0
    Path("new.csv").rename("assignments.csv")
    assert_refused(bayesmix, "fit assignments.csv --k 2 --method map --out .")


def test_a_users_tables_under_our_names_are_left_alone(bayesmix, faithful):
    faithful.to_csv("description.csv", index=False)
    Path("candidates.csv").write_text("name,votes\nA,3\n")
    before = {path: text for path, text in contents().items() if path.suffix == ".csv"}
    ran = bayesmix("fit", "description.csv", "--k", 2, "--method", "map", "--out", ".")
    assert ran.code == 0 and "description.csv is a file of your own" in ran.err
    assert before.items() <= contents().items()


@pytest.fixture(scope="module")
def clustered(faithful, post):
    comparison = Comparison(pd.DataFrame({"k": [2], "chosen": [True]}), "icl")
    choices = Choices(tuple(roles_of(faithful, None, ())), comparison, ("k=2, as asked.",), ())
    return replace(post, _choices=choices)


@pytest.fixture
def cluster(bayesmix, clustered, monkeypatch):
    """The command, with its search done already, and with Ctrl-C pressed as the report begins."""
    monkeypatch.setattr(commands, "clustered", lambda *_, **__: clustered)
    monkeypatch.setattr(outputs, "write_report", lambda *_: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    yield lambda: bayesmix("cluster", "new.csv", "--out", "run")
    signal.signal(signal.SIGINT, usual)


def fill_with_an_earlier_run():
    for name in FILES:
        Path("run", name).write_bytes(EARLIER)


@pytest.mark.parametrize(
    ("step", "count"),
    [("touch", 1), ("replace", 1), ("unlink", 2), ("replace", 2), ("touch", 3), ("touch", 9)],
)
def test_ctrl_c_leaves_the_new_result_and_nothing_earlier(cluster, monkeypatch, step, count):
    fill_with_an_earlier_run()
    real, calls = getattr(Path, step), []

    def pressed(path, *arguments, **options):
        calls.append(path)
        if len(calls) == count:
            signal.raise_signal(signal.SIGINT)
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, step, pressed)
    ran, left = cluster(), contents("run")
    assert EARLIER not in left.values() and {path.name for path in left} <= {
        *FILES,
        "candidates.csv",
    }
    assert bm.load("run/result.nc").complete and bm.Mixture.from_toml("run/model.toml").k == 2
    assert ran.code == 130 and "The result is in" in ran.err


@pytest.mark.parametrize(
    ("edit", "flags", "stays"),
    [
        ("", ["--k", 2], False),
        ("# mine\n", ["--k", 2], True),
        ("", ["--model", "run/model.toml"], True),
    ],
)
def test_a_later_fit_removes_the_model_unless_it_is_the_users(
    bayesmix, cluster, edit, flags, stays
):
    cluster()
    model = Path("run/model.toml")
    model.write_text(model.read_text("utf-8") + edit, "utf-8")
    bayesmix("fit", "new.csv", *flags, "--method", "map", "--out", "run")
    assert isinstance(bm.load("run/result.nc"), bm.Fit) and model.exists() == stays


def test_a_result_that_the_folder_has_no_room_for_is_saved_elsewhere(
    cluster, tmp_path, monkeypatch
):
    fill_with_an_earlier_run()
    real = Path.replace

    def full(path, target):
        if path.parent.name == "run":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, target)

    monkeypatch.setattr(Path, "replace", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    ran = cluster()
    assert ran.code == 2 and [*contents("run").values()] == [EARLIER] * 4
    assert bm.load(re.search("saved as (.*) instead", ran.err)[1]).complete


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "unbuffered"), [([], ""), ([], "1"), (["--json"], "")])
def test_standard_output_without_room_is_one_message(flags, unbuffered, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    pytest.importorskip("resource")
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100))"
    command = [sys.executable, "-c", f"{limit}; from bayesmix._cli import main; main()"]
    command += ["predict", "result.nc", "new.csv", *flags]
    with open("out.csv", "wb") as out:
        ran = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
    assert ran.returncode == 2 and ran.stderr.count("Error") == 1 and "room" in ran.stderr
