import json
import os
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import two_clouds

import bayesmix as bm
from bayesmix._engine.dask.source import DaskRows

TWO = bm.Mixture(bm.Gaussian(), k=2)
X, TRUTH = two_clouds(apart=3, n=15_000)
START = (X[:, 0] > 0.5).astype(int)
CHUNKED = da.from_array(X, chunks=(8000, 1))


@pytest.mark.slow
def test_a_frame_with_levels_gaps_labels_and_weights_equals_the_fit_in_memory(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(
        kind=np.where(TRUTH, "p", "q"), n=rng.integers(3, size=len(X))
    )
    frame["known"] = pd.Series({5: "low", 29_990: "high"})
    # Each of these is in one row only, which a sample would miss.
    frame.loc[[5, 29_990, 777, 20_001], "n"] = 1
    frame.loc[777, "kind"], frame.loc[20_001, "a"] = "rare", np.nan
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
    lazy, model = (
        dd.read_parquet(tmp_path),
        bm.Mixture(bm.Gaussian(), bm.Categorical(["kind"]), k=2),
    )
    here, there = (bm.em(model, data, labels="known", sample_weight="n") for data in (frame, lazy))
    assert there.model == here.model
    assert there.bic == pytest.approx(here.bic, rel=1e-12)
    assert isinstance(there.predict(lazy), dd.Series)
    assert there.predict(lazy).compute().tolist() == here.predict(frame).tolist()
    assert there.impute(lazy).compute().loc[20_001, "a"] == pytest.approx(
        here.impute().loc[20_001, "a"]
    )

    there.save(tmp_path / "result.nc")
    with pytest.raises(bm.DataError, match="doesn't hold the data"):
        bm.load(tmp_path / "result.nc").predict()


def test_a_bad_cell_in_a_late_partition_is_named():
    x = X.copy()
    x[29_000, 1] = np.inf
    with pytest.raises(bm.DataError, match="Column 1, row 29000"):
        bm.em(TWO, da.from_array(x, chunks=8000))


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(silence_logs=50, **options) as cluster, Client(cluster) as client:
        yield client


def with_a_worker_killed(client, monkeypatch, at_pass, run):
    client.wait_for_workers(2, timeout=60)
    real, passes, victim = DaskRows.reduce, [], min(client.run(os.getpid).values())

    def reduce(rows, task):
        passes.append(task)
        if len(passes) == at_pass:
            os.kill(victim, signal.SIGKILL)
        return real(rows, task)

    with monkeypatch.context() as patch:
        patch.setattr(DaskRows, "reduce", reduce)
        result = run()
    client.wait_for_workers(2, timeout=60)
    assert len(passes) > at_pass
    assert victim not in client.run(os.getpid).values()
    return result


@pytest.mark.slow
def test_em_on_a_cluster_equals_em_in_memory_even_if_a_worker_dies(client, monkeypatch):
    here, there = bm.em(TWO, X, init=START), bm.em(TWO, CHUNKED, init=START)
    np.testing.assert_allclose(there.history, here.history, rtol=1e-12)
    np.testing.assert_allclose(there._summary(), here._summary(), rtol=1e-9)
    shares = there.predict_proba(CHUNKED)
    assert isinstance(shares, da.Array)
    np.testing.assert_allclose(shares.compute(), here.predict_proba(), atol=1e-9)
    again = with_a_worker_killed(client, monkeypatch, 4, lambda: bm.em(TWO, CHUNKED, init=START))
    np.testing.assert_array_equal(again.history, there.history)


@pytest.mark.slow
def test_gibbs_on_a_cluster_agrees_and_repeats_itself_if_a_worker_dies(client, monkeypatch):
    def run(draws):
        return bm.gibbs(TWO, CHUNKED, chains=2, draws=draws, warmup=5)

    there, here = run(100), bm.gibbs(TWO, X, chains=2, draws=1000, warmup=50).summary()
    errors = there.diagnose().table["mcse_mean"][here.index]
    assert (abs(there.summary()["mean"] - here["mean"]) < 4.5 * errors).all()
    np.testing.assert_allclose(there.summary()["sd"], here["sd"], rtol=0.25)
    again = with_a_worker_killed(client, monkeypatch, 20, lambda: run(15))
    np.testing.assert_array_equal(again.draws["mean"], there.draws["mean"][:, :15])


@pytest.mark.slow
@pytest.mark.in_every_slice
def test_the_command_line_takes_a_scheduler(client, tmp_path, bayesmix):
    dd.from_pandas(pd.DataFrame(X, columns=["a", "b"]), npartitions=3).to_parquet(
        tmp_path / "parts"
    )
    address = client.scheduler.address
    ran = bayesmix(
        "fit",
        tmp_path / "parts",
        "--k",
        2,
        "--method",
        "map",
        "--scheduler",
        address,
        "--out",
        tmp_path,
    )
    assert ran.code == 0, ran.err
    written = pd.read_csv(tmp_path / "assignments.csv")
    assert written["cluster"].tolist() == bm.em(TWO, X).predict().tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [[], ["--missing=-99"], ["--id", "Name", "--decimal", ","], ["--sheet", "2"], ["--header=-1"]],
    ids=" ".join,
)
def test_a_scheduler_changes_nothing_about_how_files_are_read(client, tmp_path, bayesmix, flags):
    frame = pd.DataFrame(two_clouds(n=120)[0].round(1), columns=["a", "b"])
    frame = frame.assign(day=np.arange(240) % 20, name=[f"r{n}" for n in range(240)])
    frame.loc[[3, 200], "a"] = -99
    (tmp_path / "parts").mkdir()
    for number in range(12):
        part = frame[20 * number : 20 * number + 20]
        part = part if number else part.astype({"b": "float32"})
        part.to_parquet(tmp_path / "parts" / f"part.{number}.parquet", index=False)

    def run(name, *more):
        options = ["--k", 2, "--method", "map", "--json", "--out", tmp_path / name]
        return bayesmix("fit", tmp_path / "parts", *options, *flags, *more)

    here, there = run("here"), run("there", "--scheduler", client.scheduler.address)
    assert (there.code, there.err) == (here.code, here.err)
    if here.code == 0:
        facts = [json.loads(ran.out) | {"files": None} for ran in (here, there)]
        assert facts[0] == facts[1]
        written = [(tmp_path / name / "assignments.csv").read_text() for name in ("here", "there")]
        assert written[0] == written[1]
