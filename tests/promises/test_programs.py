"""The first promise: a program written against a release works in every later one."""

import json
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from promises.surface import surface

from bayesmix._contract import block

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
PROGRAMS = [program for release in RELEASES for program in sorted(release.glob("programs/*.py"))]

# Defaults that differ from a release's, each with the reason why its programs still work.
CHANGED_DEFAULTS = {
    (name, argument): "a run left to choose its length still returns 4 x 1,000 draws"
    for name, arguments in [
        ("gibbs", ["draws", "thin"]),
        ("bayesmix fit", ["--draws", "--warmup", "--thin"]),
    ]
    for argument in arguments
} | {
    ("em", "tol"): "left out, it still stops at the optimum; given, it means what it meant",
    ("select", "starts"): "left out, it is still 18 under every criterion that they had",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda p: f"{p.parents[1].name}-{p.stem}")
def test_a_released_program_still_runs(program, tmp_path, monkeypatch):
    shutil.copytree(program.parents[1] / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    families = dict(block.FAMILIES)
    try:
        runpy.run_path(str(program), run_name="__main__")
    finally:
        block.FAMILIES.update(families)
        plt.close("all")


def breaks(name, then, now):
    """The ways in which a call that suited `then` might not suit `now`."""
    positional = [[p[:2] for p in side if p[1] != "KEYWORD_ONLY"] for side in (then, now)]
    if positional[0] != positional[1][: len(positional[0])]:
        yield f"{name} has other positional arguments"
    before, after = ({p[0]: p[2] for p in side if "VAR" not in p[1]} for side in (then, now))
    for argument in before.keys() - after.keys():
        yield f"{name} has lost {argument}"
    for argument, default in after.items():
        if default is None and before.get(argument, "absent") is not None:
            yield f"{name} now requires {argument}"
        changed = before.get(argument) not in (None, default)
        if changed and (name, argument) not in CHANGED_DEFAULTS:
            yield f"{name} has another default for {argument}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_released_signature_still_holds(release):
    then, now = json.loads((release / "signatures.json").read_text()), surface()
    assert set(now["a Family must define"]) <= set(then["a Family must define"])
    then, now = then["signatures"], now["signatures"]
    assert then.keys() - now.keys() == set()
    assert [b for name in then if then[name] for b in breaks(name, then[name], now[name])] == []


@pytest.mark.parametrize(
    ("now", "harmless"),
    [
        ([["a", "P", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", "2"]], True),
        ([["a", "P", "0"], ["b", "P", "1"]], True),
        ([["x", "P", None], ["b", "KEYWORD_ONLY", "1"]], False),
        ([["a", "P", None]], False),
        ([["a", "P", None], ["b", "KEYWORD_ONLY", None]], False),
        ([["a", "P", None], ["b", "KEYWORD_ONLY", "2"]], False),
        ([["a", "P", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", None]], False),
    ],
)
def test_a_break_would_be_seen(now, harmless):
    then = [["a", "P", None], ["b", "KEYWORD_ONLY", "1"]]
    assert (not list(breaks("f", then, now))) == harmless
