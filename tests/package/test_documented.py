"""Every public name has a whole docstring, and a page in the reference."""

import inspect
import re
from pathlib import Path

import pytest

import bayesmix as bm
from bayesmix._analysis.best_partition import CredibleBall
from bayesmix._kmeans import KMeans
from bayesmix._results.diagnosis import Diagnosis
from bayesmix._results.selection import Selection
from bayesmix.sklearn import BayesianMixture

RESULTS = [bm.Fit, bm.Posterior, Selection, Diagnosis, CredibleBall, KMeans]
NAMED = [
    *(own for name in bm.__all__ if callable(own := getattr(bm, name))),
    *(getattr(bm.plot, name) for name in bm.plot.__all__),
    bm.datasets.load,
    BayesianMixture,
    *RESULTS[2:],
]


def with_its_members(public):
    """Each name, what it is, and its docstring, which a family's method takes from `Family`."""
    yield public.__name__, public, inspect.getdoc(public)
    for name in dir(public) if inspect.isclass(public) else ():
        member = getattr(public, name, None)
        function = member.fget if isinstance(member, property) else member
        is_ours = (getattr(function, "__module__", None) or "").startswith("bayesmix")
        if is_ours and inspect.isroutine(function) and not name.startswith("_"):
            yield f"{public.__name__}.{name}", member, inspect.getdoc(member)


def under(heading, text):
    """The names that a section such as Args lists."""
    section = re.search(rf"^{heading}:\n((?: .*\n)+)", text + "\n", re.M)
    listed = re.findall(r"^    ([\w*, ]+):", section[1], re.M) if section else []
    return {name.strip(" *") for names in listed for name in names.split(",")}


@pytest.mark.parametrize("public", NAMED, ids=lambda own: own.__name__)
def test_its_docstrings_have_every_argument_the_result_and_an_example(public):
    for name, member, text in with_its_members(public):
        assert ">>> " in text, name
        if member in RESULTS:
            fields = {field for field in member.__dataclass_fields__ if not field.startswith("_")}
            assert under("Attributes", text) == fields, name
        elif callable(member) and not (inspect.isclass(member) and issubclass(member, Exception)):
            signature = inspect.signature(member)
            taken = {n for n, own in signature.parameters.items() if own.kind != own.VAR_KEYWORD}
            assert under("Args", text) == taken - {"self"}, name
            gives_something = inspect.isroutine(member) and signature.return_annotation is not None
            assert ("\nReturns:\n" in text) == gives_something, name


def test_the_reference_lists_every_name_once():
    page = (Path(__file__).parents[2] / "docs" / "reference.rst").read_text()
    listed = re.findall(r"^   (?:[~\w.]*\.)?(\w+)$", page, re.M)
    assert sorted(listed) == sorted(own.__name__ for own in NAMED)
