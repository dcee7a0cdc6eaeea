"""Tables that could steer `cluster`: its answer must not depend on how the columns are written."""

import numpy as np
import pandas as pd
import pytest
from results import warnings_from
from searching import GROUP, labels_of, searched, two_groups
from sklearn.metrics import adjusted_rand_score
from tiers import tiered

import bayesmix as bm
from bayesmix._findings.wording import all_in_words
from bayesmix._report.portraits import portrait
from bayesmix._report.text import as_text
from bayesmix._results.description import description_of
from bayesmix._selection.cluster.request import Request, examined

N = len(GROUP)


def rewritten(frame, rng):
    """Each column in other units, from another origin and perhaps negated, in another order."""
    factors = rng.choice([-1, 1], frame.shape[1]) * 10 ** rng.uniform(-3, 3, frame.shape[1])
    moved = (frame - rng.normal(0, 3, frame.shape[1]) * frame.std()) * factors
    return moved.iloc[:, rng.permutation(frame.shape[1])]


def with_cells(column, values):
    return np.append(values, column[len(values) :])


def correlated(rng, width, correlation=0.7):
    return rng.multivariate_normal(
        np.zeros(width), correlation + (1 - correlation) * np.eye(width), N
    )


CHANGES = {
    "none": lambda t: t,
    "one refund": lambda t: t.assign(a=with_cells(t.a, [-2.5])),
    "several refunds": lambda t: t.assign(a=with_cells(t.a, [-2.5, -40, -300, -9, -17])),
    "slips": lambda t: t.assign(b=with_cells(t.b, [5e4, 8e3, 510, 0.8])),
    "outliers together": lambda t: t.assign(b=with_cells(t.b, [120, 121, 122, 123, 124])),
    "standardised": lambda t: (t - t.mean()) / t.std(),
    "negated": lambda t: t.assign(a=-t.a),
    "a detection limit": lambda t: t.assign(a=t.a.clip(10)),
    "a cap": lambda t: t.assign(a=t.a.clip(upper=50)),
    "both": lambda t: t.assign(a=t.a.clip(10, 50)),
    "a code": lambda t: t.assign(a=with_cells(t.a, [9999] * 8), b=t.b.mask(t.index > 397, -99)),
}


@pytest.mark.parametrize(
    "change", tiered(CHANGES, quick=["none", "one refund", "standardised", "negated"])
)
def test_the_two_groups_are_found(change, rng):
    labels = labels_of(CHANGES[change](two_groups(rng)))
    assert labels.max() == 1 and adjusted_rand_score(GROUP, labels) > 0.9


def three_skewed_groups(rng):
    logs = 0.4 * correlated(rng, 3) + np.array([[0, 0, 0], [2, 0, 1], [0, 2, 2]])[np.arange(N) % 3]
    return pd.DataFrame(np.exp(logs), columns=list("xyz"))


TABLES = {
    "two groups": two_groups,
    "with piles": lambda rng: two_groups(rng).clip(lower=10, upper=85),
    "three skewed groups": three_skewed_groups,
    "no groups": lambda rng: pd.DataFrame(rng.gamma(2, size=(N, 3))),
    "penguins": lambda _: bm.datasets.load("penguins").filter(regex="_(mm|g)$").dropna(),
    "iris": lambda _: bm.datasets.load("iris").iloc[:, :4],
}


@pytest.mark.parametrize("name", tiered(TABLES, slow=["two groups", "three skewed groups"]))
def test_order_origin_scale_and_sign_change_nothing(name, rng):
    table = TABLES[name](rng)
    first = searched(table)[0]
    for _ in range(3):
        other = searched(rewritten(table, rng))[0]
        assert (other.k, other.shape) == (first.k, first.shape)
        assert adjusted_rand_score(first.z.argmax(axis=1), other.z.argmax(axis=1)) > 0.98


@pytest.mark.parametrize(
    "limits", tiered([(45, None), (50, None), (None, 82), (45, 85)], quick=[(50, None)])
)
def test_rows_at_a_limit_join_the_group_beside_it(limits, rng):
    table = two_groups(rng)
    labels = labels_of(table.assign(b=table.b.clip(*limits)))
    assert labels.max() == 1 and adjusted_rand_score(GROUP, labels) > 0.9


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("correlation", "limit"),
    [
        (0.7, -0.5),
        (0.9, -1),
        pytest.param(
            0.7,
            0,
            marks=pytest.mark.xfail(
                reason="with half of each column hidden, two seeds of five fail"
            ),
        ),
    ],
)
def test_limits_on_correlated_columns_make_no_clusters(correlation, limit, rng):
    cells = correlated(rng, 3, correlation)
    cells[:, :2] = cells[:, :2].clip(limit)
    assert labels_of(cells).max() == 0
    cells[:, 2] += 6 * GROUP
    assert adjusted_rand_score(GROUP, labels_of(cells)) > 0.9


def test_a_pile_is_a_limit_only_at_an_end_with_rows_beside_it(rng):
    x, is_piled = rng.normal(10, 1, N), rng.random(N) < 0.2
    frame = pd.DataFrame(
        {"cut": x.clip(9), "apart": np.where(is_piled, 0, rng.permutation(x))}
        | {"within": np.where(rng.permutation(is_piled), 10, rng.permutation(x))}
    )
    roles = roles_in(frame).values()
    assert [(own.limits, own.piles) for own in roles] == [((9,), ()), ((), (0,)), ((), (10,))]
    # A Normal's tail beyond one deviation is 0.66 as wide as its density there would make it.
    assert 0.3 < roles_in(frame)["cut"].resolution < 1.3


def roles_in(frame):
    return {own.name: own for own in examined(frame, Request()).roles}


def cautions_on(frame):
    return " ".join(all_in_words(examined(frame, Request()).cautions))


@pytest.mark.slow
def test_a_total_is_left_out_wherever_it_stands(rng):
    parts = pd.DataFrame(
        {"food": rng.lognormal(6, 1, N), "fuel": rng.lognormal(2 + 3 * GROUP, 0.4)}
    )
    frame = parts.assign(total=parts.sum(axis=1))
    orders = ["total", "food", "fuel"], ["fuel", "total", "food"], ["food", "fuel", "total"]
    tables = [own[order] for order in orders for own in (frame, frame.round(2))]
    for table in [*tables, *(rewritten(frame, rng) for _ in range(4))]:
        assert [name for name, own in roles_in(table).items() if own.role == "copy"] == ["total"]
    assert adjusted_rand_score(GROUP, labels_of(tables[0])) > 0.95


@pytest.mark.parametrize(("name", "period"), [("hour", 24), ("x", 24), ("wind", 360)])
def test_a_circle_is_named(name, period, rng):
    turns = rng.normal(np.where(GROUP, 0.5, 0), 0.06) % 1
    for cells in period * turns, np.floor(period * turns):
        said = cautions_on(pd.DataFrame({name: cells}))
        assert f"Column {name!r} seems to go round in a circle of {period}" in said
    assert not cautions_on(pd.DataFrame({"age": rng.uniform(0, period, N), "x": 100 * turns}))


@pytest.mark.slow
def test_a_code_for_missing_is_said_first_and_decides_nothing(rng):
    answers = pd.DataFrame(rng.random((N, 7)) < np.where(GROUP, 0.85, 0.15)[:, None]).astype(int)
    is_coded = np.broadcast_to(np.arange(N)[:, None] < 4, answers.shape)
    with pytest.raises(bm.FitWarning, match=r"holds 9999 in 28 cells.*missing=\[9999\]"):
        bm.cluster(answers.mask(is_coded, 9999), k=1000)  # which no fit could get past
    fit, _ = warnings_from(lambda: bm.cluster(answers.mask(is_coded, 9999), method="map"))
    with_gaps = bm.cluster(answers.mask(is_coded), method="map")
    pd.testing.assert_frame_equal(fit.describe(), with_gaps.describe())
    assert fit.model.k == 2


def test_a_surveys_machinery_is_left_out(rng):
    answers = {
        "Q1": rng.integers(1, 6, N),
        "Q3_Status": rng.integers(1, 6, N),
        "time": rng.random(N),
    }
    names = ["Q2_First.Click", "Q2_Last Click", "Timing - Page Submit", "Duration (in seconds)"]
    tool = {name: rng.lognormal(size=N) for name in names} | {
        "Q2_Click.Count": rng.poisson(2, N),
        "Q9_Browser": rng.choice(["Edge", "Chrome", "Safari"], N),
        "Progress": rng.choice([40, 70, 100], N),
    }
    frame = pd.DataFrame(answers | tool)
    assert {name for name, own in roles_in(frame).items() if own.role == "machinery"} == set(tool)
    assert roles_in(frame[["Q1", "Progress"]])["Progress"].role == "code"
    assert examined(frame, Request(columns=["Q9_Browser"])).roles[-2].role == "text"


@pytest.mark.parametrize("is_named_alike", [True, False])
def test_one_measure_over_the_years_is_treated_alike(is_named_alike, rng):
    names = [f"index ({2010 + n})" for n in range(12)] if is_named_alike else list("abcdefghijkl")
    logs = correlated(rng, 12, 0.3 if is_named_alike else 0.95) * np.linspace(0.2, 0.45, 12)
    frame = pd.DataFrame(np.exp(logs), columns=names)
    assert len({roles_in(frame[[name]])[name].role for name in names}) == 2
    assert {own.role for own in roles_in(frame).values()} == {"long_tailed"}


def test_columns_that_only_share_a_stem_are_not(rng):
    frame = pd.DataFrame(
        {
            "x1": rng.normal(size=N),
            "x2": rng.lognormal(size=N),
            "x3": GROUP + rng.integers(4, size=N),
        }
    )
    assert [own.role for own in roles_in(frame).values()][:2] == ["measurement", "long_tailed"]
    assert roles_in(frame)["x3"].role in ("code", "count")


@pytest.mark.slow
def test_years_are_listed_in_their_order(rng):
    names = [f"sales {year}" for year in range(2019, 2023)]
    frame = pd.DataFrame(rng.normal(GROUP[:, None] * [1, 8, 3, 5]), columns=names)
    assert bm.em(bm.Mixture(bm.Gaussian(), k=2), frame).describe().index[1:].tolist() == names


@pytest.mark.slow
def test_the_levels_that_set_a_cluster_apart_are_shown(rng):
    group = np.minimum(np.arange(1000) % 7 // 3, 2)
    chances = np.array([[70, 5, 8, 9, 8], [5, 70, 8, 9, 8], [7, 7, 7, 40, 39]]) / 100
    frame = pd.DataFrame(rng.normal(6 * group[:, None], size=(1000, 1)))
    frame["plan"] = [rng.choice(list("pqrst"), p=chances[own]) for own in group]
    fit = bm.em(bm.Mixture(bm.Gaussian([0], covariance="diag"), bm.Categorical("plan"), k=3), frame)
    description = description_of(fit)
    assert "plan = s or t more often" in portrait(description, 2)
    table = as_text(description, fit._components)
    assert all(f"plan = {level}" in table for level in "pqst") and "plan = r" not in table
