import ast
import inspect
from pathlib import Path

import pytest

import bayesmix as bm

PACKAGE = Path(bm.__file__).parent
LAYERS = [
    "_version _types _errors", "_limits", "_data datasets", "_model", "_engine", "_analysis",
    "plot", "_report", "_results", "_algorithms", "_select sklearn", "_cli", "__init__ __main__",
]  # fmt: skip
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_one_way():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesmix."):
                upward += [(path.name, node.module)] * (
                    HEIGHT[node.module.split(".")[1]] > HEIGHT[own]
                )
    assert upward == []


@pytest.mark.parametrize("name", [name for name in bm.__all__ if name != "__version__"])
def test_everything_public_is_documented(name):
    public = getattr(bm, name)
    own = [m for n, m in inspect.getmembers(public, inspect.isfunction) if not n.startswith("_")]
    assert all(map(inspect.getdoc, [public, *own]))
