"""`given` and `unit` where the model is chosen for the user: in `cluster`, and in the shell."""

import io

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import bayesmix as bm
from bayesmix._cli.commands import _sample_of


@pytest.fixture
def visits(rng):
    """Two groups that one visit can't tell apart, and five can. The older are in the higher."""
    age = rng.normal(50, 10, 120).round()
    z = rng.logistic(size=120) < (age - 50) / 8
    people = pd.DataFrame({"person": [f"p{n}" for n in range(120)], "age": age, "z": z})
    frame = people.loc[rng.permutation(people.index.repeat(5))].reset_index(drop=True)
    frame[["a", "b"]] = rng.normal(1.5 * frame[["z"]], size=(600, 2))
    return frame.drop(columns="z"), frame["z"]


@pytest.mark.slow
def test_cluster_finds_groups_of_units_and_their_odds(visits):
    frame, z = visits
    fit = bm.cluster(frame, given="age", unit="person", method="map")
    assert (fit.model.k, fit.model.unit, fit.model.weights.given) == (2, "person", ("age",))
    assert adjusted_rand_score(z, fit.predict()) > 0.85
    odds = fit.odds_ratios().iloc[0]
    assert 1 < odds["lower"] < np.exp(1 / 8) < odds["upper"]


@pytest.mark.slow
def test_the_shell_takes_both_and_writes_a_model_that_has_them(bayesmix, visits, tmp_path):
    (frame, _), path = visits, tmp_path / "visits.csv"
    frame.to_csv(path, index=False)
    flags = "--given", "age", "--unit", "person", "--method", "map"
    chosen = bayesmix("cluster", path, *flags, "--out", tmp_path / "chosen")
    assert chosen.code == 0 and "Odds of membership against cluster 0" in chosen.out
    model = bm.Mixture.from_toml(tmp_path / "chosen" / "model.toml")
    assert (model.unit, model.weights) == ("person", bm.Logit("age"))

    assert bayesmix("fit", path, *flags, "--k", 2, "--out", tmp_path / "fit").code == 0
    assert bm.load(tmp_path / "fit" / "result.nc").model.blocks[0].columns == ("a", "b")
    clusters = pd.read_csv(io.StringIO(bayesmix("predict", tmp_path / "fit", path).out))["cluster"]
    assert clusters.groupby(frame["person"]).nunique().max() == 1

    twice = "--model", tmp_path / "chosen" / "model.toml", "--given", "age"
    refused = bayesmix("fit", path, *twice, "--out", tmp_path / "refused")
    assert refused.code == 2 and "weights of its own" in refused.err


@pytest.mark.slow
def test_rows_with_no_unit_count_when_fit_chooses_k(bayesmix, faithful, tmp_path):
    linked = faithful.assign(pair=pd.Series({0: "a", 2: "a"}))
    linked.to_csv(path := tmp_path / "linked.csv", index=False)
    ran = bayesmix("fit", path, "--unit", "pair", "--method", "map", "--out", tmp_path / "run")
    assert ran.code == 0 and "from 1 to 9 by cross-validation" in ran.err


def test_the_sample_from_which_fit_chooses_k_has_whole_units(rng):
    data = pd.DataFrame({"person": rng.permutation(30_000) // 6})
    sample, count = _sample_of(data, "person")
    assert (sample["person"].value_counts() == 6).all()
    assert (count, len(sample)) == (1666, 9996)
