"""A run checks itself, so a program that the compiler got wrong gives an error and no result."""

import os
import threading
import time
from unittest.mock import patch

import dask.array as da
import numpy as np
import pytest
from oracles import two_clouds
from results import warnings_from

import bayesmix as bm
from bayesmix._engine import cache, ensemble, programs, resident
from bayesmix._numerics import elementary

MODEL = bm.Mixture(bm.Poisson(), k=2)
SHORT = {"draws": 5, "warmup": 5, "jumps": False, "chains": 2}


def counts(n):
    return np.random.default_rng(0).poisson(np.where(np.arange(n) % 2, 2, 5)[:, None], (n, 1))


@pytest.fixture
def miscompile(tmp_path, monkeypatch):
    """Within it, programs are compiled with a logarithm that is a little off, and are kept."""
    monkeypatch.setenv("BAYESMIX_CACHE", str(tmp_path))
    real = elementary.log
    resident.forget()
    getattr(ensemble, "_checked", set()).clear()
    yield patch.object(elementary, "log", lambda x: real(x) + 1e-4)
    resident.forget()


RUNS = {
    "em": lambda: bm.em(MODEL, counts(200)),
    "em, large": lambda: bm.em(MODEL, counts(30_000)),
    "em, given start": lambda: bm.em(MODEL, counts(30_000), init=np.arange(30_000) % 2),
    "em, dask": lambda: bm.em(MODEL, da.from_array(counts(200), 50)),
    "gibbs": lambda: bm.gibbs(MODEL, counts(200), init=np.arange(200) % 2, **SHORT),
    "gibbs, large": lambda: bm.gibbs(MODEL, counts(30_000), init=np.arange(30_000) % 2, **SHORT),
    "select": lambda: bm.select(MODEL, counts(200), k=[1, 2], criterion="bic"),
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.slow_but_for("^em$")
def test_a_wrong_program_gives_an_error_and_leaves_the_cache(run, miscompile):
    with miscompile, pytest.raises(RuntimeError, match=r"NumPy gives.*compiled it wrongly"):
        RUNS[run]()
    assert not os.listdir(cache.folder())
    warnings_from(RUNS[run])  # neither memory nor the disk still has it


def test_a_second_thread_waits_until_the_first_has_removed_the_program(monkeypatch):
    begun, removed = threading.Event(), []

    def slowly(name):
        begun.set()
        time.sleep(0.1)
        removed.append(name)

    monkeypatch.setattr(cache, "discard", slowly)
    monkeypatch.setitem(programs._used, counts, {"entry"})
    threading.Thread(target=programs.discard_kept, args=[counts]).start()
    begun.wait()
    programs.discard_kept(counts)
    assert removed == ["entry"]


def test_a_wrong_program_for_queries_is_caught_too(fit, miscompile):
    with miscompile, pytest.raises(RuntimeError, match="NumPy gives"):
        fit.log_density()
    assert fit.log_density().sum() == pytest.approx(fit.log_likelihood)


@pytest.mark.slow
def test_the_command_gives_the_message_and_no_traceback(bayesmix, miscompile, tmp_path):
    np.savetxt(tmp_path / "t.csv", two_clouds()[0], delimiter=",", header="a,b", comments="")
    with miscompile:
        ran = bayesmix("fit", tmp_path / "t.csv", "--k", 2, "--method", "map", "--out", tmp_path)
    assert ran.code == 1 and "Error: A compiled program gave" in ran.err


@pytest.mark.slow
def test_a_program_that_was_kept_is_checked_in_each_process(miscompile):
    with miscompile, patch.object(cache, "discard"), pytest.raises(RuntimeError):
        RUNS["em"]()
    with pytest.raises(RuntimeError, match="NumPy gives"):
        RUNS["em"]()
    RUNS["em"]()


@pytest.mark.parametrize("kind", ["far origin", "far apart", "collinear", "tiny", "huge counts"])
@pytest.mark.slow
def test_rounding_is_no_false_alarm(kind, rng):
    x = two_clouds()[0]
    block, x, k = {
        "far origin": (bm.Gaussian(), x + 1e13, 2),
        "far apart": (bm.Gaussian(), two_clouds(apart=1e8)[0], 1),
        "collinear": (bm.Gaussian(), x[:, :1] + [0, 3e-6] * x, 2),
        "tiny": (bm.Gaussian(), 1e-60 * x, 2),
        "huge counts": (bm.Poisson(), rng.poisson(1e14, (400, 1)), 2),
    }[kind]
    model = bm.Mixture(block, k=k)
    assert np.isfinite(warnings_from(lambda: bm.em(model, x))[0].log_likelihood)
    assert warnings_from(lambda: bm.gibbs(model, x, **SHORT))[0].complete
