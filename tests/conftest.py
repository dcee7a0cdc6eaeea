import os
import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot
from tiers import outside_the_slice, seed_of, tree_of

import bayesmix as bm

# Workers, subprocesses and later runs share compiled programs.
os.environ.setdefault("BAYESMIX_CACHE", str(Path(__file__).parents[1] / ".cache"))
matplotlib.use("agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--data-seeds", default="0", help="for the hard data, such as 0,1,2,3,4")
    parser.addoption("--slice", action="store_true", help="of the long tests, only the commit's")
    parser.addoption("--commit", default="HEAD", help="which picks the slice, and random shapes")


def pytest_report_header(config):
    return f"long tests and random shapes are picked by {tree_of(config.getoption('--commit'))}"


def pytest_generate_tests(metafunc):
    if "data_seed" in metafunc.fixturenames:
        seeds = metafunc.config.getoption("--data-seeds").split(",")
        metafunc.parametrize("data_seed", [int(seed) for seed in seeds])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        quick = item.get_closest_marker("slow_but_for")
        if quick and not re.search(quick.args[0], item.callspec.id):
            item.add_marker("slow")
    if config.getoption("--slice"):
        left_out = outside_the_slice(items, seed_of(config.getoption("--commit")))
        config.hook.pytest_deselected(items=[item for item in items if item in left_out])
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def commit_seed(pytestconfig):
    return seed_of(pytestconfig.getoption("--commit"))


@pytest.fixture
def rng(data_seed):
    return np.random.default_rng([data_seed, 1])


@pytest.fixture(scope="session")
def faithful():
    return bm.datasets.load("faithful")


@pytest.fixture(scope="session")
def fit(faithful):
    return bm.em(bm.Mixture(bm.Gaussian(), k=2), faithful)


@pytest.fixture(scope="session")
def post(faithful):
    return bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), faithful)


@pytest.fixture
def tiles_of(monkeypatch):
    """Have tables with gaps sorted into tiles of a given size, whatever would be quickest."""
    from bayesmix._model import tiles

    return lambda size: monkeypatch.setattr(tiles, "tiling_for", lambda _: tiles.Tiling(size))


@pytest.fixture
def bayesmix(monkeypatch, capsys):
    """Run the command line in this process."""
    from bayesmix._algorithms import progress
    from bayesmix._cli import main

    # Or what it prints would depend on the machine's speed, and on the cache.
    monkeypatch.setattr(progress, "_QUIET_SECONDS", np.inf)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["bayesmix", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(autouse=True)
def close_figures():
    """Or one that a test drew would look like the next test's leak."""
    yield
    pyplot.close("all")
