"""No one row decides k, and a fallback is never presented as a finding."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from results import warnings_from
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score as ari
from tiers import tiered

import bayesmix as bm

ANY = bm.Mixture(bm.Gaussian(), k=1)
slow = pytest.mark.slow
criteria = pytest.mark.parametrize("criterion", ["bic", pytest.param("cv", marks=slow)])


def select(data, criterion="cv", **options):
    selection, said = warnings_from(lambda: bm.select(ANY, data, criterion=criterion, **options))
    return selection.best, said


def two_groups(rng, wild=None):
    truth = np.repeat([0, 1], 500)
    x = rng.normal(6.0 * truth)
    x[17] = x[17] if wild is None else wild
    return x, truth


@criteria
@pytest.mark.parametrize("wild", [30, 200])
@slow
def test_one_outlier_does_not_decide_k(wild, criterion, rng):
    x, truth = two_groups(rng, wild)
    best, said = select(x, criterion)
    # By maximum likelihood the row can't have a component of its own, so it widens a group's.
    assert ari(best.predict(), truth) > (0.9 if criterion == "cv" else 0.7)
    assert "row 17 holds" in said


def likeliest_groups(x):
    """By the textbook's EM, from a cut midway between the groups."""
    shares = np.eye(2)[(x > 3).astype(int)]
    for _ in range(300):
        sizes = shares.sum(axis=0)
        mean = x @ shares / sizes
        sd = np.sqrt((shares * (x[:, None] - mean) ** 2).sum(axis=0) / sizes)
        shares = special.softmax(np.log(sizes) + stats.norm.logpdf(x[:, None], mean, sd), axis=1)
    return shares.argmax(axis=1)


algorithms = pytest.mark.parametrize("algorithm", [bm.em, pytest.param(bm.gibbs, marks=slow)])


@pytest.mark.parametrize("wild", [30, 60])
@algorithms
def test_one_outlier_widens_a_group_no_more_than_the_likelihood_does(algorithm, wild, rng):
    x, truth = two_groups(rng, wild)
    result, said = warnings_from(lambda: algorithm(bm.Mixture(bm.Gaussian(), k=2), x))
    assert ari(result.predict(), likeliest_groups(x)) > 0.97
    assert ari(result.predict(), truth) > (0.9 if wild == 30 else 0.7)
    assert "row 17 holds" in said and "went to a few rows" not in said


@algorithms
@slow
def test_an_outlier_that_takes_a_component_is_told_after_the_fit(algorithm, rng):
    x, truth = two_groups(rng, 200)
    result, said = warnings_from(lambda: algorithm(bm.Mixture(bm.Gaussian(), k=2), x))
    assert (result.predict() == result.predict()[17]).sum() == 1
    assert "row 17 holds" in said and "leaves 1 for all the other rows" in said
    for remedy in bm.Mixture(bm.Gaussian(), k=3), bm.Mixture(bm.StudentT(), k=2):
        assert ari(warnings_from(lambda: bm.em(remedy, x))[0].predict(), truth) > 0.95  # noqa: B023


@criteria
@slow
def test_a_few_finer_values(criterion, rng):
    x = rng.normal(0, 1.2, 1000)
    assert select(np.append(x[10:].round(), x[:10].round(1)), criterion)[0].model.k == 1


def coded(rng, kind):
    truth = np.repeat(np.arange(3), 100)
    table = pd.DataFrame(rng.normal(size=(300, 2)) + 7 * np.eye(3, 2)[truth], columns=["x", "y"])
    codes = {
        "a coin": rng.integers(2, size=300),
        "a code": rng.integers(1, 4, size=300),
        "the group": truth + 1,
        "one odd cell": np.arange(300) == 41,
        "mostly zeros": rng.exponential(size=300) * (truth > 0),
    }
    return table.assign(code=codes[kind].astype(float)), truth


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "cv"])
@pytest.mark.parametrize(
    "kind",
    tiered(
        ["a coin", "a code", "the group", "one odd cell", "mostly zeros"],
        slow=["a code", "the group", "one odd cell"],
    ),
)
def test_a_coded_column_gives_the_groups_or_is_named(kind, criterion, rng):
    table, truth = coded(rng, kind)
    best, said = select(table, criterion)
    if ari(best.predict(), truth) < 0.95:
        assert "'code'" in said and "Categorical" in said
        assert "set aside" in said or best.model.k > 3


@criteria
@slow
def test_binary_items_give_the_groups_or_are_named(criterion, rng):
    truth = np.repeat([0, 1], 150)
    items = pd.DataFrame(rng.random((300, 5)) < 0.1 + 0.8 * truth[:, None], columns=list("abcde"))
    best, said = select(items.astype(int), criterion)
    assert "'a'" in said and "Bernoulli" in said
    assert ari(best.predict(), truth) > 0.8 or "set aside" in said


def piled(rng):
    return np.concatenate([np.zeros(300), rng.normal(10, 1.5, 350), rng.normal(20, 1.5, 350)])


@criteria
@slow
def test_a_pile_at_one_value_is_named(criterion, rng):
    said = select({"spent": piled(rng)}, criterion)[1]
    assert "is a fallback" in said and "in column 'spent' (at 0)" in said


@pytest.mark.parametrize("algorithm", [bm.em, bm.gibbs])
@slow
def test_a_pile_at_one_value_is_a_cluster_with_a_warning(algorithm, rng):
    model, data = bm.Mixture(bm.Gaussian(), k=3), {"spent": piled(rng)}
    result, said = warnings_from(lambda: algorithm(model, data))
    assert ari(result.predict(), np.repeat([0, 1, 2], [300, 350, 350])) > 0.98
    assert "in column 'spent' (at 0)" in said


@slow
def test_the_fallback_is_told_by_the_command_the_saved_result_and_the_report(
    bayesmix, tmp_path, rng
):
    pd.DataFrame({"spent": piled(rng)}).to_csv(tmp_path / "t.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("always", bm.FitWarning)
        done = bayesmix("fit", tmp_path / "t.csv", "--method", "map", "--out", tmp_path)
    assert "Fell back on k=" in done.err and "Chose" not in done.err
    saved, report = repr(bm.load(tmp_path / "result.nc")), (tmp_path / "report.html").read_text()
    assert all("is a fallback" in text for text in (done.err, saved, report))


@slow
def test_repeated_rows(rng):
    best, said = select(np.repeat(rng.normal(size=100), 10))
    assert "90% of the rows are exact repeats" in said
    assert best.model.k == 1


@pytest.mark.parametrize("name", tiered(["faithful", "iris", "galaxies"], quick=["iris"]))
@criteria
@slow
def test_ordinary_tables_raise_no_doubts(name, criterion):
    data = bm.datasets.load(name).select_dtypes("number")
    assert select(data, criterion, k=range(1, 7))[1] == ""


@pytest.mark.parametrize("total", [1, 6e7])
def test_weights_that_are_not_counts(total, rng):
    x, weights = two_groups(rng)[0], rng.uniform(0.5, 2, 1000)
    weights = (weights * total / weights.sum()).round(0 if total > 1 else 20)
    model, advice = (
        bm.Mixture(bm.Gaussian(), k=2),
        rf"{weights.sum():,.6g} observations.*number of rows",
    )
    advice = advice.replace("+", r"\+")
    assert re.search(advice, select(x, "bic", k=[1, 2], sample_weight=weights)[1])
    assert re.search(advice, warnings_from(lambda: bm.em(model, x, sample_weight=weights))[1])
    with pytest.raises(bm.DataError if total == 1 else bm.FitWarning, match=advice):
        bm.gibbs(model, x, sample_weight=weights)
