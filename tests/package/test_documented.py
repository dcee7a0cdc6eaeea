import inspect

import pytest

import bayesmix as bm


@pytest.mark.parametrize("name", [name for name in bm.__all__ if name != "__version__"])
def test_everything_public_is_documented(name):
    public = getattr(bm, name)
    own = [m for n, m in inspect.getmembers(public, inspect.isfunction) if not n.startswith("_")]
    assert all(map(inspect.getdoc, [public, *own]))
