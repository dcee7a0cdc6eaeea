"""What `cluster` takes each column to be."""

import numpy as np
import pandas as pd
import pytest

import bayesmix as bm
from bayesmix._data.skew import straightening
from bayesmix._selection.cluster.roles import roles_of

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
            "change": rng.normal(1, 2, N) * (rng.random(N) < 0.6),
            "paid to date": np.random.default_rng(0).normal(44_000, 500, N),
        },
        "long_tailed": {
            "income": rng.lognormal(10, 0.7, N).round(),
            "debt": -rng.lognormal(6, 1, N) * (rng.random(N) < 0.6),
        },
        "overdispersed": {"claims": np.random.default_rng(0).negative_binomial(1, 0.12, N)},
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
    assert roles(frame.iloc[:, rng.permutation(frame.shape[1])]) == roles(frame)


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
    cells[-8:, 2] = 1  # coded cells are missing, so the others must be enough to show a copy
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


def straightened(values):
    centre, width = straightening(values)
    return np.arcsinh((values - centre) / width)


def test_the_scale_follows_a_columns_origin_unit_and_sign(rng):
    for values in (
        rng.lognormal(3, 1, N),
        rng.gamma(1, size=N).round(1),
        np.sinh(2 * rng.normal(size=N)),
    ):
        np.testing.assert_allclose(
            straightened(7 - 1000 * values), -straightened(values), atol=2e-3
        )
    assert np.corrcoef(straightened(np.exp(logs := rng.normal(size=N))), logs)[0, 1] > 0.98


@pytest.mark.parametrize("shares", [[1], [0.9, 0.1], [0.7, 0.2, 0.1], [0.95, 0.05]])
def test_gaussian_groups_are_not_bent_however_lopsided_they_are(shares, rng):
    assert straightening(rng.normal(9 * rng.choice(len(shares), 2000, p=shares))) is None


def test_piles_codes_and_strays_are_told_apart(rng):
    heights = rng.normal(170, 8, N)
    columns = {
        "rounded": heights.round(),
        "limits": heights.clip(160, 182),
        "coded": np.append(heights[9:], [999] * 9),
        "slips": np.append(heights[2:], [1.75, 1700]),
        "far group": np.append(heights[12:], rng.normal(900, 8, 12)),
    }
    frame = pd.DataFrame({name: rng.permutation(cells) for name, cells in columns.items()})
    found = [
        ({*own.piles, *own.limits}, own.codes, own.strays) for own in roles_of(frame, None, ())
    ]
    nothing = (set(), (), ())
    assert found == [
        nothing,
        ({160, 182}, (), ()),
        (set(), (999,), ()),
        (set(), (), (1.75, 1700)),
        nothing,
    ]
    assert not roles_of(frame, None, (), weights=np.full(N, 50))[3].strays


def test_long_tailed_counts_that_go_with_a_measurement_join_it(rng):
    trips = rng.negative_binomial(1, 0.12, N)
    frame = pd.DataFrame({"trips": trips, "age": rng.normal(40, 9, N)})
    assert roles(frame)["trips"] == "overdispersed"
    assert (
        roles(frame.assign(miles=(trips + 1) * rng.lognormal(6, 0.3, N)))["trips"] == "long_tailed"
    )
