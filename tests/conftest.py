import os
from pathlib import Path
from types import SimpleNamespace

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import bayesmix as bm

# Workers, subprocesses and later runs share compiled programs.
CACHE = os.environ.setdefault("BAYESMIX_CACHE", str(Path(__file__).parents[1] / ".cache" / "jax"))
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
matplotlib.use("agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
def bayesmix(monkeypatch, capsys):
    """Run the command line in this process."""
    from bayesmix._cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["bayesmix", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
