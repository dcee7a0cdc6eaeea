"""Whatever the package has to say, a command names only flags that it has."""

import ast
import re
from pathlib import Path

import pytest

import bayesmix as bm
from bayesmix._cli import commands
from bayesmix._findings.finding import Kind, found

ARGUMENTS = {
    "cluster": ["data", "--out", "run"],
    "fit": ["data", "--out", "run"],
    "select": ["data"],
    "coassign": ["result", "a", "b"],
    "predict": ["result", "data"],
    "report": ["result"],
}


def flags_in(text):
    return set(re.findall("--[a-z][a-z-]*", text))


@pytest.fixture(scope="module")
def sentences():
    """Every piece of text in the library's source, with 3 wherever a value goes."""
    found = []
    for path in Path(bm.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "3" for p in parts)
            found += [re.sub("{.*?}", "3", text)] if path.parent.name != "_cli" else []
    return [text for text in found if " " in text and not flags_in(text)]


@pytest.fixture
def said(bayesmix, monkeypatch):
    def under(command, text):
        def fail(*_):
            raise bm.DataError(text)

        monkeypatch.setattr(commands, command, fail)
        return bayesmix(command, *ARGUMENTS[command]).err

    return under


@pytest.mark.parametrize("command", ARGUMENTS)
def test_advice_names_only_the_commands_own_flags(bayesmix, said, sentences, command):
    own = flags_in(bayesmix(command, "--help").out.partition("Options:")[2])
    named = flags_in(said(command, "\n".join(sentences)))
    assert named <= own and bool(named) == ("data" in ARGUMENTS[command])


@pytest.mark.parametrize(
    ("command", "python", "shell"),
    [
        ("fit", "Use covariance='diag'.", "Use --covariance diag."),
        ("cluster", "Use covariance='diag'.", "Use covariance diag (an option of bayesmix fit)."),
        ("cluster", "Lower k.", "Lower --k."),
        ("fit", "Use criterion='cv'.", "Use criterion cv (an option of bayesmix select)."),
        ("predict", "Column 'sample_weight' holds --k.", "Column 'sample_weight' holds --k."),
    ],
)
def test_another_commands_option_is_given_in_words(said, command, python, shell):
    assert said(command, python) == f"Error: {shell}\n"


@pytest.mark.slow
def test_a_page_has_the_same_advice_whichever_command_writes_it(bayesmix, tmp_path, monkeypatch):
    votes = bm.datasets.load("votes").iloc[:, 1:9]
    votes.to_csv(path := tmp_path / "votes.csv", index=False)
    doubts = [found(Kind.FEW_ROWS, rows=3, width=8), found(Kind.FEW_DISTINCT_ROWS, k=2, rows=1)]
    run = bm.cluster(votes, k=2)._noting(doubts)
    monkeypatch.setattr(commands, "clustered", lambda *_, **__: run)
    assert flags_in(bayesmix("cluster", path, "--out", tmp_path).err) == {"--k"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "--covariance" not in page and "Lower --k" in page
    assert bayesmix("report", tmp_path).code == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page
