"""Whatever else is installed, set or running, the answers are the same or the error is clear."""

import io
import os
import subprocess
import sys
import textwrap
import threading
import time
import tracemalloc
import warnings

import arviz as az
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geometric import Geometric
from oracles import two_clouds

import bayesmix as bm
from bayesmix._algorithms import progress
from bayesmix._analysis.arviz_bridge import leave_one_out
from bayesmix._engine.compiler import compiled
from bayesmix._files.write import replacing

TWO = bm.Mixture(bm.Gaussian(), k=2)
ARVIZ_0 = az.__version__.startswith("0.")
START = "import bayesmix as bm\nmodel = bm.Mixture(bm.Gaussian(), k=2)\n"
START += "data = bm.datasets.load('faithful')\n"


def in_a_fresh_process(before, after, folder=None, **environment):
    code = textwrap.dedent(before) + "\n" + START + textwrap.dedent(after)
    ran = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_loo_leaves_the_warning_filters_as_they_were(post, monkeypatch):
    real, threads = az.loo, set()

    def loo(*arguments, **options):
        threads.add(threading.current_thread())
        return real(*arguments, **options)

    monkeypatch.setattr(az, "loo", loo)
    before = list(warnings.filters)
    bm.select(TWO, two_clouds(n=30)[0], k=[1, 2], criterion="loo")
    assert warnings.filters == before
    assert threads == {threading.current_thread()}


def test_threads_that_overlap_do_not_silence_each_other(monkeypatch, rng):
    """The first to start is the first to finish, which is the order that leaves a filter behind."""
    real, first_in, second_in, first_out = az.loo, *(threading.Event() for _ in range(3))
    pointwise = rng.normal(size=(2, 100, 3))
    leave_one_out(pointwise)

    def loo(*arguments, **options):
        is_first = threading.current_thread() is first
        (first_in if is_first else second_in).set()
        (second_in if is_first else first_out).wait(60)
        return real(*arguments, **options)

    monkeypatch.setattr(az, "loo", loo)
    first, second = (threading.Thread(target=leave_one_out, args=[pointwise]) for _ in range(2))
    before = list(warnings.filters)
    first.start()
    assert first_in.wait(60)
    second.start()
    first.join()
    first_out.set()
    second.join()
    assert warnings.filters == before


@pytest.mark.slow
def test_arviz_settings_change_no_number():
    x, shared = two_clouds(n=30)[0], {"stats.ci_prob": 0.5, "stats.ic_pointwise": False}
    usual = bm.select(TWO, x, k=[1, 2], criterion="loo")
    own = {"stats.ic_scale": "deviance"} if ARVIZ_0 else {"data.sample_dims": ["sample"]}
    with az.rc_context(shared | own):
        other = bm.select(TWO, x, k=[1, 2], criterion="loo")
        table = other.best.diagnose().table
    pd.testing.assert_frame_equal(other.table, usual.table)
    pd.testing.assert_frame_equal(table, usual.best.diagnose().table)


@pytest.mark.slow
def test_jax_pandas_and_matplotlib_settings_change_no_number():
    run = """
        import numpy as np, warnings
        warnings.simplefilter("ignore")
        unknown = bm.Mixture(bm.Gaussian(), k=bm.UnknownK(3))
        for post in bm.gibbs(unknown, data, draws=9), bm.nuts(model, data, draws=9, warmup=9):
            print(post.summary().to_numpy().tolist(), post.partition()["certainty"].sum())
    """
    libraries = """
        import matplotlib.style, pandas
        matplotlib.style.use("ggplot")
        pandas.set_option("display.precision", 1, "future.infer_string", False)
    """
    settings = {
        "JAX_DEFAULT_PRNG_IMPL": "rbg",
        "JAX_RANDOM_SEED_OFFSET": "5",
        "JAX_THREEFRY_PARTITIONABLE": "0",
        "JAX_HIGH_DYNAMIC_RANGE_GUMBEL": "1",
        "JAX_DEFAULT_MATMUL_PRECISION": "bfloat16",
        "JAX_NUMPY_RANK_PROMOTION": "raise",
        "JAX_TRANSFER_GUARD": "disallow",
    }
    assert in_a_fresh_process(libraries, run, **settings) == in_a_fresh_process("", run)


@pytest.mark.slow
def test_an_unusable_cache_folder_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    run = "post = bm.gibbs(model, data)\npost.report('page.html')\nprint(post.diagnose().converged)"
    cache = str(tmp_path / "file" / "cache")
    assert (
        in_a_fresh_process("", run, tmp_path, XDG_CACHE_HOME=cache, BAYESMIX_CACHE=cache)
        == "True\n"
    )


def test_trouble_with_another_file_is_not_blamed_on_the_one_being_written(tmp_path):
    with pytest.raises(FileNotFoundError, match="other"), replacing(tmp_path / "page.html"):
        (tmp_path / "other").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fit_in_a_forked_process_works_or_says_to_use_spawn():
    run = """
        import multiprocessing
        def fit(seed):
            return round(bm.em(model, data, seed=seed).log_likelihood)
        def forked():
            with multiprocessing.get_context("fork").Pool(1) as pool:
                try:
                    return pool.apply_async(fit, [1]).get(timeout=60)
                except RuntimeError as error:
                    return "spawn" in str(error)
        print(forked() == fit(0), forked())
    """
    assert in_a_fresh_process("", run) == "True True\n"


@pytest.mark.slow
def test_a_jax_without_its_extensions(post, tmp_path):
    newer = """
        import sys
        sys.modules["jax.extend.random"] = None
        sys.modules["jax.experimental.serialize_executable"] = None
        sys.modules["jax.extend.backend"] = None
    """
    run = "print(bm.gibbs(model, data).coassignment(23, 243))"
    printed = in_a_fresh_process(newer, run, BAYESMIX_CACHE=str(tmp_path))
    assert float(printed) == pytest.approx(post.coassignment(23, 243), abs=0.03)


@pytest.mark.parametrize(
    "failure", ["ImportError('no libhdf5')", "ValueError('dtype size changed')"]
)
@pytest.mark.slow
def test_a_broken_library_is_not_a_damaged_file(fit, faithful, tmp_path, failure):
    fit.save(tmp_path / "fit.nc")
    faithful.to_excel(tmp_path / "table.xlsx")
    for library in ("h5py", "openpyxl"):
        (tmp_path / f"{library}.py").write_text(f"raise {failure}")
    run = """
        for read, path in (bm.load, "fit.nc"), (bm.read_table, "table.xlsx"):
            try:
                read(path)
            except ImportError as error:
                print(error)
    """
    result, table = in_a_fresh_process("", run, tmp_path).splitlines()
    assert "h5py" in result
    assert "openpyxl" in table


class PoissonDrawing(Geometric):
    """Also makes a Poisson draw, which JAX allows for its own generator alone."""

    def draw(self, key, prior, totals):
        key, other = jax.random.split(key)
        nothing = 0 * jax.random.poisson(other, 1 + totals[0])
        return {"success": super().draw(key, prior, totals)["success"] + nothing}


@pytest.mark.slow
def test_a_family_may_draw_from_jax_random_poisson():
    model = bm.Mixture(PoissonDrawing(prior=bm.Beta(1, 1)), k=1)
    draws = bm.gibbs(model, [0, 3, 1, 4], warmup=0, draws=1000).draws["success"]
    assert float(draws.mean()) == pytest.approx(5 / 14, abs=0.01)


def test_arviz_plots_and_loo_pit_take_a_posterior(faithful):
    post = bm.gibbs(TWO, faithful, draws=100, warmup=50)
    usual = post.to_arviz()
    pit = az.loo_pit(usual, y="waiting") if ARVIZ_0 else az.loo_pit(usual)["waiting"]
    assert float(np.mean(pit)) == pytest.approx(0.5, abs=0.03)
    assert list(usual["log_likelihood"].data_vars) == ["x"]
    renamed = post.to_arviz(column_dim="feature")
    assert renamed["posterior"]["covariance"].dims[-2:] == ("feature", "feature_2")
    for plot in [az.plot_forest] if ARVIZ_0 else [az.plot_forest, az.plot_ridge]:
        plot(renamed, var_names=["mean"])
    plt.close("all")
    with pytest.raises(bm.ModelError, match="not in use"):
        post.to_arviz(column_dim="component")


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.slow
def test_predictions_take_little_more_memory_than_their_answers():
    x = np.random.default_rng(0).normal(size=(400_000, 2))
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=25), x[:500], starts=1, max_iter=2)
    fit.predict(x[:9000])
    for query, answer in [(fit.predict, 8 * len(x)), (fit.predict_proba, 8 * 25 * len(x))]:
        tracemalloc.start()
        query(x)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < answer + 3 * x.nbytes + 8e6 * os.cpu_count()


def test_a_log_gets_a_line_now_and_then_and_a_terminal_gets_a_bar(monkeypatch):
    def written(stream):
        monkeypatch.setattr(sys, "stderr", stream)
        clock = [0.0]
        monkeypatch.setattr("tqdm.std.time", lambda: clock[0])
        with progress.progress_bar(None, "Gibbs", 100, "sweeps") as bar:
            for _ in range(100):
                clock[0] += 1
                bar.update()
        return stream.getvalue()

    log = written(io.StringIO())
    assert "\r" not in log
    assert [line.split()[2] for line in log.splitlines()] == ["3/100", "33/100", "63/100", "93/100"]
    assert written(type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()).count("\r") > 50


def test_the_bar_says_when_a_program_is_compiling(monkeypatch):
    stream = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()

    def wait_until(shown):
        for _ in range(600):
            if shown(stream.getvalue().rpartition("\r")[2]):
                return
            time.sleep(0.05)
        pytest.fail(f"The bar stayed at {stream.getvalue()[-80:]!r}.")

    def slow_to_write_out(x):
        wait_until(lambda line: "compiling" in line)
        return x

    monkeypatch.setattr(sys, "stderr", stream)
    with progress.progress_bar(True, "Gibbs", 100, progress.SHARE_OF_BUDGET):
        assert "compiling" not in stream.getvalue()
        compiled()(slow_to_write_out)(1.0)
        wait_until(lambda line: "Gibbs" in line and "compiling" not in line)


def test_a_fit_and_its_diagnosis_do_not_wait_for_dask_or_arviz():
    after = """
        import sys
        bm.em(model, data).summary()
        post = bm.gibbs(model, data)
        post.diagnose(), post.summary(), post.coassignment(0, 1)
        print({"dask", "arviz", "numpyro", "matplotlib"} & set(sys.modules))
    """
    assert in_a_fresh_process("", after).strip() == "set()"
