"""The examples in docstrings, in the README and in the manual all run."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest
import run_examples

import bayesmix as bm
from bayesmix._contract import block

ROOT = Path(__file__).parents[2]
SOURCES = [
    path for path in sorted((ROOT / "bayesmix").rglob("*.py")) if ">>> " in path.read_text("utf-8")
]
IN_CI = pytest.mark.slow, pytest.mark.in_every_slice


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    families = dict(block.FAMILIES)
    yield
    block.FAMILIES.update(families)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
@pytest.mark.slow
def test_docstrings(path, fit, post):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    names = {"bm": bm, "np": np, "fit": fit, "post": post}
    outcome = doctest.testmod(
        importlib.import_module(name), extraglobs=names, optionflags=doctest.ELLIPSIS
    )
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=() if p.parent == ROOT else IN_CI) for p in run_examples.PAGES],
    ids=lambda page: page.name,
)
def test_pages(page):
    assert run_examples.run(page) > 0


@pytest.mark.parametrize(
    ("example", "error"),
    [
        ("```python\n1 / 0\n```\n", ZeroDivisionError),
        ("```toml\nk = 0\n```\n", bm.ModelError),
        ("```sh\nbayesmix columns absent.csv\n```\n", AssertionError),
        ("```python\npass\n```\n\n![A picture that nothing drew](a.png)\n", AssertionError),
        ("```python\nfrom bayesmix._errors import warn\nwarn('unseen')\n```\n", AssertionError),
    ],
)
def test_a_broken_example_would_be_seen(example, error):
    (page := Path("page.md")).write_text(example)
    with pytest.raises(error):
        run_examples.run(page)
