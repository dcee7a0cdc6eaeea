"""`cluster`: the columns' roles, the choice of model, and what is kept of both."""

import numpy as np
import pandas as pd
import pytest
from measurements import t_groups
from oracles import agreement
from results import warnings_from
from tiers import tiered

import bayesmix as bm
from bayesmix._engine.local import open_local
from bayesmix._selection.cluster import settle
from bayesmix._selection.cluster.choice import choose
from bayesmix._selection.cluster.reasons import explained
from bayesmix._selection.cluster.roles import first_model, roles_of
from bayesmix._selection.cluster.search import search, searched_rows

N = 400


def roles(frame, named=None, excluded=()):
    return {own.name: own.role.value for own in roles_of(frame, named, excluded)}


def test_each_kind_of_column_gets_its_role(rng):
    group, keys = rng.integers(2, size=N), rng.choice(10**5, N, replace=False)
    columns = {
        "measurement": {
            "height": rng.normal(170, 8, N),
            "age": rng.integers(18, 80, N),
            "score": rng.integers(1, 101, N),
            "amount paid": rng.normal(9000, 2000, N).round(),
            "paid to date": np.random.default_rng(0).normal(44_000, 500, N),
        },
        "skewed": {"income": rng.lognormal(10, 0.7, N).round()},
        "skewed_with_zeros": {"debt": rng.lognormal(6, 1, N) * (rng.random(N) < 0.6)},
        "with_zeros": {"change": rng.normal(1, 2, N) * (rng.random(N) < 0.6)},
        "count": {"visits": rng.poisson(1 + 6 * group), "calls": rng.poisson(3, N)},
        "two_values": {
            "member": rng.choice(["Yes", "no", "yes"], N),
            "flag": rng.integers(2, size=N),
            "sex": rng.integers(1, 3, N),
        },
        "code": {"region": rng.integers(1, 4, N), "rating": rng.integers(1, 8, N)},
        "text": {
            "colour": rng.choice(["red", "green", "blue", None], N),
            "like": rng.choice(["I hate it!-5", "-2", "-1", "0", "+1", "+2"], N),
        },
        "id": {
            "ID#": np.arange(N),
            "Customer Key": np.append(keys[3:], keys[3:6]),
            "CUSTID": rng.permutation(keys),
            "zip code": rng.integers(10_000, 99_999, N),
            "shuffled": rng.permutation(N),
        },
        "date": {
            "when": pd.date_range("2024-01-01", periods=N),
            "day": pd.date_range("2020-01-01", periods=2 * N)[::2].strftime("%Y%m%d").astype(int),
            "StartDate": np.linspace(44_000, 45_000, N),
        },
        "free_text": {"comment": [f"said this on day {n % 300}" for n in range(N)]},
        "constant": {"country": "NZ", "version": 2},
        "sparse": {"unused": np.nan},
        "unreadable": {
            "dose": [*rng.normal(size=N - 1), "<0.5"],
            "ratio": [*range(2, N + 1), np.inf],
        },
    }
    frame = pd.DataFrame({name: cells for own in columns.values() for name, cells in own.items()})
    assert roles(frame) == {name: role for role, own in columns.items() for name in own}


def test_copies_are_left_out_and_look_alikes_are_not(rng):
    a, b, kind = (
        rng.normal(50, 9, N).round(1),
        rng.normal(9, 2, N).round(1),
        rng.integers(3, size=N),
    )
    frame = pd.DataFrame({"a": a, "b": b, "kind": kind, "close": a + rng.normal(size=N)}).assign(
        inches=(a / 2.54).round(1),
        total=a + b,
        band=pd.cut(a, [0, 40, 50, 60, 200], labels=["young", "mid", "old", "elder"]).astype(str),
        name=np.array(["z", "x", "y"])[kind],
    )
    copies = {own.name: own.detail for own in roles_of(frame, None, ()) if own.role == "copy"}
    assert copies == {"inches": "'a'", "total": "'a', 'b'", "band": "'a'", "name": "'kind'"}


def test_one_hot_columns_do_not_make_clusters(rng):
    kinds = {name: rng.choice(list("pqrs"), N, p=[0.2, 0.4, 0.2, 0.2]) for name in ("a", "b")}
    group = rng.integers(3, size=N)
    frame = pd.get_dummies(pd.DataFrame(kinds)).drop(columns="b_p")
    frame = frame.assign(x=rng.normal(size=N) > 0, fur=group == 0, fins=group == 1)
    found = {own.name: own.detail for own in roles_of(frame, None, ()) if own.role == "one_hot"}
    assert found == dict.fromkeys(["a_p", "a_r", "a_s"], "'a_q'") | {"b_r": "'b_q'", "b_s": "'b_q'"}


def test_named_columns_overrule_the_roles():
    frame = bm.datasets.load("customers")
    found = roles(frame, named=["customer_id", "age", "spend"], excluded=["spend"])
    assert [found[name] for name in ("customer_id", "age", "spend", "visits", "joined")] == [
        "measurement", "measurement", "unwanted", "unwanted", "date",
    ]  # fmt: skip
    with pytest.raises(bm.DataError, match="'joined' holds dates"):
        bm.cluster(frame, columns="joined")
    with pytest.raises(bm.DataError, match=r"No column is left.*'customer_id' \(ids\)"):
        bm.cluster(frame[["customer_id", "joined"]])
    with pytest.raises(bm.DataError, match="Did you mean 'spend'"):
        bm.cluster(frame, exclude=["spnd"])


def chosen(data):
    frame = pd.DataFrame(data)
    source = open_local(first_model(roles_of(frame, None, ()), 1), frame, None, None, True)
    source = searched_rows(source, 0)
    trials = search(source, None, 0, int)
    choice = choose(trials)
    return choice.trial, " ".join(explained(choice, trials, False)), trials


NO_CLUSTERS = {
    "one Gaussian": lambda rng: rng.normal(size=(500, 2)) @ [[1, 0.8], [0, 0.6]],
    "lognormal": lambda rng: rng.lognormal(size=1000),
    "exponential": lambda rng: rng.exponential(size=2000),
    "gamma": lambda rng: rng.gamma(2, size=(1000, 3)),
    "long-tailed counts": lambda rng: rng.negative_binomial(1, 0.08, 1000),
    "heavy tails": lambda rng: rng.standard_t(3, (800, 2)),
    "flat": lambda rng: rng.random((1000, 2)),
    "independent items": lambda rng: rng.random((1000, 8)) < rng.uniform(0.2, 0.8, 8),
}


@pytest.mark.parametrize(
    "case", tiered(NO_CLUSTERS, quick=["independent items"], slow=["one Gaussian", "exponential"])
)
def test_no_clusters_is_an_answer(case, rng):
    trial, reasons, _ = chosen(NO_CLUSTERS[case](rng))
    assert trial.k == 1 and "no clusters" in reasons


def test_overlapping_classes_are_found_and_the_search_stops(rng):
    chances = np.array([[0.8] * 8, [0.2] * 8, [0.8] * 4 + [0.2] * 4])
    trial, reasons, trials = chosen(rng.random((900, 8)) < chances[rng.integers(3, size=900)])
    assert trial.k == 3 and "BIC" in reasons and len(trials) == 5


@pytest.mark.slow
def test_heavy_tails_are_chosen_where_they_are(rng):
    trial, reasons, _ = chosen(t_groups(rng)[0])
    assert trial.k == 2 and trial.shape.heavy_tails and "Heavy tails" in reasons


@pytest.mark.exhaustive
def test_a_large_table_is_searched_on_a_sample_and_past_eight_clusters(rng):
    centres = 8.0 * np.array(list(np.ndindex(4, 3)))
    trial, _, _ = chosen(centres[rng.integers(12, size=30_000)] + rng.normal(size=(30_000, 2)))
    assert trial.k == 12 and trial.candidate.result._record.n_rows == 5000


@pytest.fixture(scope="module")
def items():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=300)
    answers = rng.random((300, 8)) < np.where(truth[:, None], 0.9, 0.1)
    frame = pd.DataFrame(np.where(answers, "yes", "no"), columns=list("abcdefgh"))
    return frame.assign(id=range(300), pay=rng.normal(20 + 10 * truth)), truth


def test_the_choices_are_printed_saved_and_reported(items, tmp_path):
    frame, truth = items
    post = bm.cluster(frame, exclude="pay")
    assert post.diagnose().converged and agreement(post.predict(), truth) > 0.97
    assert np.ptp(post.describe().loc["pay"].iloc[:2]) == pytest.approx(10, abs=0.5)
    post.save(tmp_path / "result.nc")
    loaded = bm.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.describe(), post.describe())
    loaded.report(tmp_path / "report.html")
    for text in repr(post), repr(loaded), (tmp_path / "report.html").read_text("utf-8"):
        assert all(words in text for words in ("Bernoulli", "ids", "as asked", "k=2: of k=1 to"))
    assert bm.plot.selection(loaded).get_ylabel() == "BIC (lower is better)"


@pytest.mark.slow
def test_chains_that_disagree_lead_to_fewer_clusters(monkeypatch, rng):
    chances = 0.05 + 0.9 * np.array([[1] * 8, [0] * 8, [1] * 4 + [0] * 4])
    answers = rng.random((300, 8)) < chances[rng.integers(3, size=300)]
    monkeypatch.setattr(settle, "_is_split", lambda sample: bool(sample) and sample.model.k == 3)
    post, _ = warnings_from(lambda: bm.cluster(answers))
    table = post._choices.comparison.table
    assert post.model.k == table["k"][table["chosen"]].item() == 2
    assert "Fell back on k=2" in repr(post)


@pytest.mark.slow
def test_labels_weights_and_a_given_k(items):
    frame, truth = items
    known = np.where(np.arange(300) < 20, np.array(["low", "high"])[truth], None)
    post = bm.cluster(
        frame.assign(known=known, n=2), exclude="pay", labels="known", sample_weight="n"
    )
    described = post.describe()
    assert (
        described.columns.tolist() == ["high", "low", "all"] and described.loc["size", "all"] == 600
    )
    assert "k=1, as asked" in repr(bm.cluster(frame, k=1, exclude="pay"))


@pytest.mark.slow
@pytest.mark.parametrize(("case", "seed"), [("exponential", 2), ("flat", 4)])
def test_slices_that_gain_a_little_icl_by_chance_are_no_clusters(case, seed):
    trial, reasons, trials = chosen(NO_CLUSTERS[case](np.random.default_rng([seed, 1])))
    assert min(trials, key=lambda own: own.icl).k > 1
    assert trial.k == 1 and "within noise of the best" in reasons


def copies(columns):
    found = roles_of(pd.DataFrame(columns), None, ())
    return {own.name: own.detail for own in found if own.role == "copy"}


ANSWERS = {
    "yes or no": lambda rng: rng.integers(2, size=(N, 7)),
    "seldom yes": lambda rng: rng.random((N, 7)) < 0.05,
    "ratings": lambda rng: rng.integers(1, 5, (N, 1)) + rng.integers(2, size=(N, 7)),
    "measurements": lambda rng: rng.normal(size=(N, 7)),
}


@pytest.mark.parametrize("kind", ANSWERS)
@pytest.mark.parametrize("codes", [[9999], [-999], [7777, 8888, 9999], [999_999_999]])
@pytest.mark.parametrize("n_coded", [1, 8, N // 2])
def test_a_shared_code_makes_no_copy_and_hides_none(kind, codes, n_coded, rng):
    cells = ANSWERS[kind](rng).astype(float)
    cells[:n_coded] = rng.choice(codes, (n_coded, 1))
    assert copies(pd.DataFrame(cells).assign(again=cells[:, 2])) == {"again": "2"}


@pytest.mark.parametrize("share_of_zeros", [0.5, 0.95])
def test_what_varies_only_within_a_pile_of_zeros_is_no_copy(share_of_zeros, rng):
    is_zero = np.arange(2000) < 2000 * share_of_zeros
    miles, other = rng.lognormal(7, 1, (2, 2000)).round()
    columns = {
        "miles": np.where(is_zero, 0, miles),
        "card": np.repeat([2, 3, 1], [13, 7, 1980]),
        "flag": np.arange(2000) // 10 == 5,
        "other": np.where(np.arange(2000) % 30 == 0, other * is_zero, 0),
    }
    assert copies(columns) == {}
    true = {"km": columns["miles"] * 1.609, "flies": ~is_zero}
    assert copies(columns | true) == dict.fromkeys(true, "'miles'")


def test_columns_that_are_filled_in_the_same_few_rows_are_no_totals(rng):
    cells = np.zeros((N, 9))
    cells[:5] = rng.integers(1, 50, (5, 9))
    assert copies(cells) == {}


def test_copies_are_found_through_rounding(rng):
    age, parts = rng.uniform(18, 80, N), rng.lognormal(6, 0.7, (3, N))
    columns = {
        "age": age.round(),
        "band": np.digitize(age, [30, 45, 65]),
        "moons": (age * 0.8).round(),
        **dict(zip("abc", parts.round(), strict=True)),
        "total": parts.sum(axis=0).round(),
    }
    assert copies(columns) == {"band": "'age'", "moons": "'age'", "total": "'a', 'b', 'c'"}


def many_groups(rng, k):
    truth = np.arange(30 * k) % k
    return pd.DataFrame({"x": rng.normal(12.0 * truth)}), truth


@pytest.mark.parametrize("k", [9, 21, 400])
def test_the_search_has_rows_for_any_k(k, rng):
    frame = pd.DataFrame(rng.normal(size=(7000, 10)))
    source = open_local(first_model(roles_of(frame, None, ()), k), frame, None, None, True)
    assert max(1000, 8 * k) <= searched_rows(source, 0).n_rows <= 5000


@pytest.mark.slow
def test_nine_clusters_or_nine_classes(rng):
    frame, truth = many_groups(rng, 9)
    for given in {"k": 9}, {"labels": dict(enumerate(truth[:45]))}:
        post, _ = warnings_from(lambda given=given: bm.cluster(frame, **given))
        assert post.model.k == 9 and agreement(post.predict(), truth) == 1


@pytest.mark.slow
def test_more_classes_than_the_search_would_try(rng):
    frame, truth = many_groups(rng, 21)
    post, _ = warnings_from(lambda: bm.cluster(frame, labels=truth))
    assert "k=21: one for each known class" in repr(post)
