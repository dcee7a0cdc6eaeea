"""However a Dask table was made, and however its labels and weights come, the fit is the same."""

import itertools
from unittest.mock import patch

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from tiers import tiered

import bayesmix as bm
from bayesmix._data.kinds import column_kind
from bayesmix._engine.dask import source as dask_source
from bayesmix._engine.opening import open_source, table_columns

TWO = bm.Mixture(bm.Gaussian(), k=2)


def assert_same_fit(there, here):
    assert there.model == here.model
    assert there._record.findings == here._record.findings
    assert (there._record.n_rows, there._components.tolist()) == (
        here._record.n_rows,
        here._components.tolist(),
    )
    assert there.bic == pytest.approx(here.bic, rel=1e-9)
    np.testing.assert_allclose(there._summary(), here._summary(), rtol=1e-6, atol=1e-9)


def in_files(frame, folder, edges, **options):
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        frame.iloc[start:stop].to_parquet(folder / f"part.{number}.parquet", **options)


def test_a_selection_of_columns_keeps_every_row(faithful, fit, tmp_path):
    in_files(faithful.assign(n=1), tmp_path, range(0, 273, 34))
    whole, two = dd.read_parquet(tmp_path), list(faithful)
    for lazy in (dd.read_parquet(tmp_path, columns=two), whole[two]):
        assert_same_fit(bm.em(TWO, lazy), fit)
        assert_same_fit(bm.em(TWO, lazy, sample_weight=whole["n"]), fit)
        assert fit.predict(lazy).compute().tolist() == fit.predict().tolist()


def random_table(rng, folder):
    """Written as files of uneven size, some empty, each in the narrowest types that hold it."""
    truth = rng.integers(2, size=400)
    frame = pd.DataFrame(
        {
            "a": (rng.normal(6.0 * truth) * 64).round() / 64,
            "b": rng.normal(-40.0 * truth, 9).round(),
            "n": rng.integers(4, size=400),
            "known": np.where(rng.random(400) < 0.2, truth, np.nan),
            "spare": rng.random(400),
        },
        pd.Index(rng.permutation(1000)[:400], name="key"),
    )
    frame.iloc[-1, :2] = 1e-9, 0.5
    edges = [0, *np.sort(rng.choice(np.arange(9, 400, 13), rng.integers(2, 12))), 400]
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        narrow = {"a": "float32", "b": "int64"} if stop < 400 and rng.random() < 0.5 else {}
        frame.iloc[start:stop].astype(narrow).to_parquet(folder / f"part.{number}.parquet")
    return frame, dd.read_parquet(folder)


# Each takes a pandas or a Dask frame.
STEPS = {
    "as read": lambda t: t,
    "filtered": lambda t: t[t["spare"] > 0.3],
    "mostly filtered": lambda t: t[(t["spare"] > 0.6) | (t["n"] == 3)],
    "fewer parts": lambda t: t.repartition(npartitions=2) if hasattr(t, "dask") else t,
    "more parts": lambda t: t.repartition(npartitions=17) if hasattr(t, "dask") else t,
    "sorted": lambda t: t.sort_values("spare"),
}
# From a column in memory and the same column on Dask, to an argument.
WAYS = {
    "name": lambda here, there: here.name,
    "list": lambda here, there: here.tolist(),
    "array": lambda here, there: here.to_numpy(),
    "series": lambda here, there: here,
    "sorted series": lambda here, there: here.sort_values(),
    "dict": lambda here, there: here.dropna().to_dict(),
    "dask series": lambda here, there: there,
    "dask series, cut otherwise": lambda here, there: dd.from_pandas(here, 3, sort=False),
    "dask series, sorted": lambda here, there: dd.from_pandas(here, 4, sort=True),
    "dask series, without gaps": lambda here, there: there.dropna(),
    "dask array": lambda here, there: da.from_array(here.to_numpy(), chunks=57),
    "dask array of unknown length": lambda here, there: there.to_dask_array(),
}


@pytest.mark.parametrize("seed", tiered(range(36), quick=range(len(WAYS))))
def test_a_dask_fit_equals_the_fit_in_memory(seed, tmp_path):
    rng = np.random.default_rng(seed)
    here, there = random_table(rng, tmp_path)
    for step in rng.choice(list(STEPS), 2):
        here, there = STEPS[step](here), STEPS[step](there)
    ways = list(WAYS.values())
    labels = ways[seed % len(ways)](here["known"], there["known"])
    weights = ways[(5 * seed + seed // len(ways)) % len(ways)](here["n"], there["n"])
    columns = ["a", "b", *(name for name in (labels, weights) if isinstance(name, str))]
    options = {"objective": "mle", "starts": 2}
    assert_same_fit(
        bm.em(TWO, there[columns], labels=labels, sample_weight=weights, **options),
        bm.em(TWO, here[["a", "b", "known", "n"]], labels="known", sample_weight="n", **options),
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype(int),
        lambda s: s.astype("Int64"),
        lambda s: s,
        lambda s: s.map({False: "short", True: "long"}).astype(
            pd.CategoricalDtype(["short", "long"])
        ),
    ],
    ids=["whole", "nullable", "boolean", "categorical"],
)
def test_labels_of_any_type(faithful, convert):
    labels, lazy = convert(faithful["eruptions"] > 3), dd.from_pandas(faithful, 3)
    for given in (labels, labels.sort_values()):
        assert_same_fit(bm.em(TWO, lazy, labels=given), bm.em(TWO, faithful, labels=given))


@pytest.mark.parametrize(
    ("labels", "message"),
    [({999: "a"}, "No row is labelled 999"), ({3: "a"}, "2 rows are"), ([0, 1], r"shape \(2,\)")],
)
def test_labels_that_match_no_one_row_are_refused(faithful, labels, message):
    twice = dd.concat([dd.from_pandas(faithful, 1)] * 2)
    with pytest.raises(bm.DataError, match=message):
        bm.em(TWO, twice, labels=labels)


ROWS = np.arange(120)
COLUMNS = {
    "day": ROWS % 30 + 1,
    "number": ROWS + 1,
    "sample_id": ROWS % 30,
    "customer_id": ROWS * 7919 % 1009,
    "name": [f"n{row}" for row in ROWS],
    "team": [f"t{row % 30}" for row in ROWS],
    "code": [f"{row * 7:04}" for row in ROWS],
    "when": [None if row < 30 else f"2020-01-{row % 28 + 1:02}" for row in ROWS],
    "answer": ["yes" if row < 60 else "maybe" for row in ROWS],
}


@pytest.mark.parametrize("rows_each", [30, 7])
def test_columns_are_judged_from_all_of_their_rows(rows_each):

    frame = pd.DataFrame(COLUMNS)
    kinds = table_columns(dd.from_pandas(frame, chunksize=rows_each)).kinds(list(frame))
    assert kinds == [column_kind(frame[name]) for name in frame]
    assert kinds == ["number", "id", "number", "id", "id", "text", "id", "date", "text"]


def test_a_column_that_counts_up_in_each_partition_is_kept():
    frame = pd.DataFrame({"x": np.sin(ROWS), "day": COLUMNS["day"]})
    assert_same_fit(bm.em(TWO, dd.from_pandas(frame, 4)), bm.em(TWO, frame))


@pytest.fixture
def rereading(monkeypatch):
    """As when the rows are too many for the workers to keep."""
    monkeypatch.setattr(dask_source, "_CACHED_SHARE", 0)


def test_rows_that_are_read_again_for_each_pass_give_the_same_fit(faithful, rereading):
    reads, start = [], (faithful["waiting"] > 70).astype(int)

    def read(rows):
        reads.append(rows)
        return faithful[rows]

    lazy = dd.from_map(read, [slice(100), slice(100, None)], meta=faithful)
    options = {"init": start, "tol": 0, "max_iter": 20}
    assert_same_fit(bm.em(TWO, lazy, **options), bm.em(TWO, faithful, **options))
    assert len(reads) > 2 * 20


@pytest.mark.parametrize(
    "change", [lambda t: t[1:], lambda t: t.assign(n=2)], ids=["rows", "weight"]
)
@pytest.mark.parametrize("algorithm", [bm.em, bm.gibbs])
def test_a_table_that_changes_during_a_run_stops_it(
    faithful, rereading, change, algorithm, request
):
    table, reads = faithful.assign(n=1), iter(range(10**6))  # Python 3.14 cannot pickle a count()
    # Dask takes two readers that look alike for one, so each case has a name of its own.
    names = [request.node.name]
    lazy = dd.from_map(lambda _: table if next(reads) < 8 else change(table), names, meta=table)
    length = {"draws": 20, "warmup": 0} if algorithm is bm.gibbs else {}
    with pytest.raises(bm.DataError, match=r"changes each time.*persist"):
        algorithm(TWO, lazy, sample_weight="n", init=np.arange(272) % 2, **length)


def test_a_pass_that_misses_a_partition_stops_the_run(faithful, monkeypatch):
    source = open_source(TWO, dd.from_pandas(faithful, 4), None, None, False)
    del source.parts[-1], source.spans[-1]
    monkeypatch.setattr(dask_source, "open_dask", lambda *_: source)
    with pytest.raises(bm.DataError, match="summed 204 rows of weight 204, where 272"):
        bm.em(TWO, dd.from_pandas(faithful, 4), init=np.arange(272) % 2)


def test_partitions_are_packed_once_and_chains_share_each_round_trip(faithful):
    def run(chains):
        with (
            patch.object(dask_source, "_pack", wraps=dask_source._pack) as packed,
            patch.object(dask_source, "fold", wraps=dask_source.fold) as trips,
        ):
            post = bm.gibbs(TWO, dd.from_pandas(faithful, 3), chains=chains, draws=10, warmup=0)
        assert (packed.call_count, trips.call_count) == (3, chains + 10)
        return post.draws["mean"]

    np.testing.assert_array_equal(run(5)[:2], run(2))


@pytest.mark.parametrize("name", ["chunks", "columns", "name", "npartitions", "to_delayed", "ndim"])
def test_a_column_may_have_the_name_of_an_attribute(faithful, name):
    frame = faithful.rename(columns={"waiting": name})
    lazy, here = dd.from_pandas(frame, npartitions=2), bm.em(TWO, frame, starts=1)
    assert_same_fit(bm.em(TWO, lazy, starts=1), here)
    assert here.predict(lazy).compute().tolist() == here.predict().tolist()


def test_a_row_may_have_the_name_of_an_attribute(faithful):
    frame = faithful.set_axis(["to_delayed", "chunks", *map("r{}".format, range(270))])
    lazy, labels = dd.from_pandas(frame, npartitions=2, sort=False), {"to_delayed": 1, "chunks": 0}
    assert_same_fit(bm.em(TWO, lazy, labels=labels), bm.em(TWO, frame, labels=labels))


def test_a_class_may_be_named_as_a_gap(faithful):
    lazy, known = dd.from_pandas(faithful, npartitions=2), ["null", "NA", *[None] * 270]
    here = bm.em(TWO, faithful, labels=known)
    assert here._classes == ("NA", "null")
    for labels in (
        {0: "null", 1: "NA"},
        known,
        da.from_array(np.array(["null", "NA", *[np.nan] * 270]), 100),
        dd.from_pandas(pd.Series(known), npartitions=3),
    ):
        assert_same_fit(bm.em(TWO, lazy, labels=labels), here)
    cells = dd.from_pandas(faithful.assign(known=["a", "b", *["NA"] * 270]), npartitions=2)
    assert bm.em(TWO, cells, labels="known")._classes == ("a", "b")
