"""The examples in docstrings, in the README and in the manual all run."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesmix as bm
from bayesmix._contract import block

ROOT = Path(__file__).parents[2]
SOURCES = [
    path for path in sorted((ROOT / "bayesmix").rglob("*.py")) if ">>> " in path.read_text("utf-8")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    families = dict(block.FAMILIES)
    yield
    block.FAMILIES.update(families)
    plt.close("all")


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
@pytest.mark.slow
def test_docstrings(path, fit, post):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    names = {"bm": bm, "fit": fit, "post": post}
    outcome = doctest.testmod(
        importlib.import_module(name), extraglobs=names, optionflags=doctest.ELLIPSIS
    )
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(p, marks=pytest.mark.slow) for p in PAGES[1:])],
    ids=lambda page: page.name,
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pages(page, bayesmix):
    text, names = page.read_text("utf-8"), {"bm": bm, "__name__": "manual"}
    shutil.copytree(ROOT / "models", "models")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("example.toml").write_text(code, "utf-8")
            bm.Mixture.from_toml("example.toml")
        elif language == "sh":
            for line in re.findall(r"^bayesmix (.*)", code, re.M):
                ran = bayesmix(*shlex.split(line, comments=True))
                assert ran.code == 0, ran.err
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
