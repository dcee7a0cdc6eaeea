import html
import io
import json
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from searching import two_groups

import bayesmix as bm
from bayesmix._cli.advice import for_the_shell


@pytest.fixture
def table(faithful, tmp_path):
    """As a German spreadsheet saves it, with ids that a careless reader would spoil."""
    frame = faithful.assign(site="\x1b[31mnorth", id=["=1+1", *(f"{n:03}" for n in range(1, 272))])
    frame.to_csv(tmp_path / "table.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    return tmp_path / "table.csv"


@pytest.mark.slow
def test_fit_then_coassign_predict_and_report(bayesmix, table, post, tmp_path):
    out = tmp_path / "new" / "run"
    ran = bayesmix("fit", table, "--id", "id", "--out", out)
    assert ran.code == 0
    assert "Chose k=2" in ran.err
    assert "Left out 'site' (text)" in ran.err
    assert "Converged" in ran.out
    written = pd.read_csv(out / "assignments.csv", dtype={"id": str})
    assert written["id"][[0, 7]].tolist() == ["'=1+1", "007"]
    assert written["cluster"].tolist() == post.predict().tolist()

    assert float(bayesmix("coassign", out / "result.nc", "023", "243").out) == pytest.approx(
        post.coassignment(23, 243), abs=1e-4
    )
    assert json.loads(bayesmix("coassign", out, "023", "243", "--json").out)["mcse"] < 0.02
    predicted = bayesmix("predict", out / "result.nc", table, "--id", "id").out
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(predicted), dtype={"id": str}), written)
    assert bayesmix("report", out / "result.nc", "--out", tmp_path / "again.html").code == 0
    assert (tmp_path / "again.html").read_text("utf-8") == (out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_cluster_from_file_to_description(bayesmix, tmp_path):
    votes = bm.datasets.load("votes").iloc[:, :9].assign(**{"Member No": range(700, 1570, 2)})
    votes.to_csv(path := tmp_path / "votes.csv.gz", index=False)
    ran = bayesmix("cluster", path, "--k", 2, "--exclude", "Class", "--out", tmp_path)
    assert ran.code == 0 and "Left out: 'Member No' (ids)" in ran.err and "k=2, as asked" in ran.err
    assert "Class = republican *" in ran.out and ran.out.count("Converged") == 1
    written = pd.read_csv(tmp_path / "assignments.csv")
    assert written["Member No"].tolist() == votes["Member No"].tolist()

    assert "# Left out: 'Member No'" in (tmp_path / "model.toml").read_text("utf-8")
    again = tmp_path / "again"
    assert bayesmix("fit", path, "--model", tmp_path / "model.toml", "--out", again).code == 0
    assert bm.load(again / "result.nc").model == bm.load(tmp_path / "result.nc").model


@pytest.fixture
def coded_table(tmp_path, rng):
    frame = two_groups(rng).assign(id=range(400))
    frame["a"] = frame["a"].clip(10).mask(frame.index < 6, 9999)
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    return path


def test_columns_shows_the_choices_and_the_flags(bayesmix, coded_table):
    ran = bayesmix("columns", coded_table)
    lines = {line.split()[0]: line for line in ran.out.splitlines() if line}
    assert "asinh" in lines["a"] and "10 is taken for a limit" in lines["a"]
    assert "Left out" in lines["id"]
    assert ran.code == 0 and "pass: --missing=9999" in ran.out
    facts = json.loads(bayesmix("columns", coded_table, "--missing=9999", "--json").out)
    assert [own["used"] for own in facts["columns"]] == [True, True, False]
    assert facts["cautions"] == facts["flags"] == []


@pytest.mark.slow
def test_cluster_cautions_first_and_writes_a_model_that_fits_again(bayesmix, coded_table, tmp_path):
    ran = bayesmix("cluster", coded_table, "--method", "map", "--out", tmp_path)
    assert ran.err.count("holds 9999") == 1 and ran.err.index("holds 9999") < ran.err.index("k=2")
    fit = bm.load(tmp_path / "result.nc")
    described = pd.read_csv(tmp_path / "description.csv", index_col=0)
    np.testing.assert_allclose(described, fit.describe())
    assert pd.read_csv(tmp_path / "candidates.csv").query("chosen")["k"].tolist() == [2]

    flags = ["--model", tmp_path / "model.toml", "--method", "map", "--out", tmp_path]
    assert bayesmix("fit", coded_table, *flags).code == 0
    again = bm.load(tmp_path / "result.nc")
    assert again.model == fit.model and again.log_likelihood == pytest.approx(fit.log_likelihood)
    assert not (tmp_path / "candidates.csv").exists()


@pytest.mark.slow
def test_fit_says_each_caution_once_and_in_flags(bayesmix, faithful, tmp_path):
    frame = faithful.assign(late=(faithful.index % 2), spare=range(544, 0, -2))
    frame.loc[:4, "waiting"] = 9999
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    flags = ["--k", 3, "--method", "map", "--covariance", "diag", "--exclude", "spare"]
    ran = bayesmix("fit", path, *flags, "--out", tmp_path)
    (block,) = bm.load(tmp_path / "result.nc").model.blocks
    assert (block.covariance, block.columns) == ("diag", ("eruptions", "waiting", "late"))
    report = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    cautions = re.findall("^Warning: (.*)", ran.err, re.M)
    assert len(set(cautions)) == len(cautions) and all(text in report for text in cautions)
    for words in ("bayesmix cluster gives", "--missing=9999"):
        assert (ran.out + ran.err).count(words) == 1
    assert "Converged, with cautions" in ran.out and "variance[" not in ran.out


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("It would need about effort=30.", "It would need about --effort 30."),
        ("Use covariance='diag', or fewer columns.", "Use --covariance diag, or fewer columns."),
        ("or set the `delimiter` or `header` option.", "or set --delimiter or --header."),
        (
            "Model its logarithm, by log=['a'].",
            "Model its logarithm, by log = ['a'] in a --model file.",
        ),
        ("Check it with criterion='bic' or 'cv'.", "Check it with --criterion bic or cv."),
        ("For unknown, use None or NaN.", "For unknown, leave the cell empty."),
        ("the data can't support k=5. Lower k.", "the data can't support k=5. Lower --k."),
    ],
)
def test_advice_names_flags(python, shell):
    assert for_the_shell(python) == shell


@pytest.mark.slow
def test_select_gives_its_reports_verdict_and_each_caution_once(bayesmix, table, tmp_path):
    ran = bayesmix("select", table, "--k", "1-3", "--criterion", "aic", "--out", tmp_path)
    assert ran.code == 0 and "Converged, with cautions. EM settled" in ran.out
    assert ran.err.count("is the largest that was tried") == ran.out.count("eruptions ") == 1


def test_json_is_all_that_standard_output_holds(bayesmix, table, tmp_path):
    ran = bayesmix("fit", table, "--k", 2, "--method", "mle", "--json", "--out", tmp_path)
    facts = json.loads(ran.out)
    assert facts["log_likelihood"] == pytest.approx(-1130.264, abs=0.01)
    assert facts["left_out"] == {"site": "text", "id": "ids"}
    assert "needs a posterior" in bayesmix("coassign", tmp_path, 0, 1).err
    chosen = json.loads(
        bayesmix(
            "select",
            table,
            "--k",
            "1-2,3",
            "--covariance",
            "full, tied",
            "--criterion",
            "bic",
            "--json",
        ).out
    )
    assert (chosen["best"]["k"], chosen["best"]["covariance"], chosen["better"]) == (
        3,
        "tied",
        "lower",
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--columns", "eruptions,wating"], "Did you mean 'waiting'"),
        (["--columns", "site"], "holds text"),
        (["--model", "absent.toml"], "absent.toml can't be read"),
        (["--k", "0"], "k must be"),
        (["--k", "2", "--draws", "0"], "draws must be"),
        (["--method", "best"], "'best' is not one of"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(bayesmix, table, tmp_path, flags, message):
    ran = bayesmix("fit", table, *flags, "--out", tmp_path / "out")
    assert (ran.code, ran.out, ran.err.count("Error:")) == (2, "", 1)
    assert message in ran.err
    assert "\x1b" not in ran.err


def test_an_unwritable_folder_is_found_before_the_data_is_read(bayesmix, table):
    ran = bayesmix("fit", "absent.csv", "--out", table / "inside")
    assert ran.code == 2
    assert "Cannot write" in ran.err


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["fit", "--help"]])
def test_help_and_version_do_not_wait_for_jax(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bayesmix", *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("Example" if "--help" in arguments else bm.__version__) in ran.stdout
    assert not {"jax", "pandas", "numpy"} & set(ran.stderr.split())


@pytest.mark.slow
def test_ctrl_c_saves_the_draws_so_far(table, tmp_path):
    (tmp_path / "report.html").write_text("of an earlier run")
    flags = ["--k", "2", "--warmup", "10", "--draws", "50000", "--thin", "500", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "bayesmix", "fit", table, *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        seen = b""
        while b"sweeps" not in seen and process.poll() is None:
            seen += process.stderr.read1()
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 130
    assert b"incomplete" in err
    assert b"Traceback" not in err
    assert not bm.load(tmp_path / "result.nc").complete
    assert not (tmp_path / "report.html").exists()


def test_a_class_whose_rows_have_no_weight_needs_no_cluster(bayesmix, tmp_path):
    rows = {"x": [0.1, 0.5, 0.2, 0.9], "known": list("aaab"), "times": [1, 1, 1, 0]}
    pd.DataFrame(rows).to_csv(path := tmp_path / "table.csv", index=False)
    ran = bayesmix("fit", path, "--labels", "known", "--sample-weight", "times", "--out", tmp_path)
    assert ran.code == 2 and "too few to choose k from" in ran.err


@pytest.mark.slow
def test_fit_chooses_no_fewer_clusters_than_there_are_classes(bayesmix, faithful, tmp_path):
    faithful.assign(known=faithful.index % 10).to_csv(path := tmp_path / "table.csv", index=False)
    ran = bayesmix("fit", path, "--labels", "known", "--method", "map", "--json", "--out", tmp_path)
    assert ran.code == 0 and json.loads(ran.out)["k"] == 10
