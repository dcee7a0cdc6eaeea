"""The second promise: files that a release saved open, whole, in every later one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE, reference
from promises.write_samples import INSTANTS, ROWS, panel
from tiers import tiered

import bayesmix as bm
from bayesmix._storage import row_labels

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["unknown-k", "stick-breaking"])
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")  # ten rows and thirty draws
@pytest.mark.parametrize("jumps", tiered([False, True], quick=[False]))
@pytest.mark.parametrize("release", ["release_1", "release_2", "release_3"])
@pytest.mark.slow
def test_a_posterior_in_which_k_varies_loads_saves_and_continues(release, name, jumps, tmp_path):
    samples = HERE / release / "files"
    then = json.loads((samples / "answers.json").read_text())[name]
    old = bm.load(samples / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    for post in (old, bm.load(tmp_path / "again.nc")):
        assert post.model == bm.Mixture.from_toml(samples / f"{name}.toml")
        assert post.predict().tolist() == then["predict"]
        np.testing.assert_allclose(post.coclustering(), then["coclustering"])
        np.testing.assert_allclose(post.k_probabilities(), then["k"])
        np.testing.assert_allclose(post.log_density(), then["log_density"])
        assert set(then["notes"]) <= set(post.diagnose().notes)
        assert len(post.diagnose().problems) == len(then["problems"])
    more = bm.gibbs(old.model, ROWS, init=old, draws=10, jumps=jumps)
    assert more.draws["weights"].shape == (2, 10, 4)


@pytest.mark.parametrize("name", ["amounts", "chosen"])
def test_release_2s_families_and_choices_load_whole(name):
    samples = HERE / "release_2" / "files"
    result, then = (
        bm.load(samples / f"{name}.nc"),
        json.loads((samples / "answers.json").read_text()),
    )
    assert result.model == bm.Mixture.from_toml(samples / f"{name}.toml")
    np.testing.assert_allclose(result.describe(), then[name]["describe"], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(result.log_density(), then[name]["log_density"])
    assert (result._choices is not None) == (name == "chosen")


RELEASE_3 = [
    "amounts",
    "chosen",
    "regressions",
    "unlike",
    "any_family",
    "tailored",
    "from_the_prior",
]


@pytest.mark.parametrize("name", tiered(RELEASE_3, quick=["amounts"], slow=RELEASE_3[1:]))
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")  # few rows, and few draws
def test_release_3s_results_load_whole_and_save_again(name, tmp_path):
    samples = HERE / "release_3" / "files"
    then, old = json.loads((samples / "answers.json").read_text()), bm.load(samples / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    for result in old, bm.load(tmp_path / "again.nc"):
        assert result.model == bm.Mixture.from_toml(samples / f"{name}.toml")
        assert result._summary().iloc[:, 0].to_dict() == pytest.approx(
            then[name]["summary"], nan_ok=True
        )
        assert result.predict().tolist() == then[name]["predict"]
        np.testing.assert_allclose(result.describe(), then[name]["describe"], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(result.log_density(), then[name]["log_density"], atol=1e-9)


@pytest.mark.parametrize("name", ["regressions", "tailored"])
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.slow
def test_release_3s_runs_continue(name):
    old = bm.load(HERE / "release_3" / "files" / f"{name}.nc")
    assert name != "tailored" or old._checkpoint.tuning.tailoring is not None
    more = bm.gibbs(old.model, panel().assign(error=1.0), init=old, draws=10)
    assert more.draws["weights"].shape == (2, 10, old.model.k)


def test_time_zones_that_release_1_wrote_and_could_not_read():
    index = bm.load(HERE / "release_1/files/zones.nc").predict().index
    for level in range(3):
        assert index.get_level_values(level).tolist() == INSTANTS.tolist()
    assert index[0][1].utcoffset() == pd.Timedelta("5h30min")
    oslo = row_labels.in_zone(INSTANTS.tz_localize(None), "tzfile('/any/zoneinfo/Europe/Oslo')")
    assert oslo.hour[:4].tolist() == [1, 2, 2, 3]


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/models/*.toml")), ids=lambda p: f"{p.parents[1].name}-{p.stem}"
)
def test_released_model_files_load_and_are_written_back_alike(path, tmp_path):
    model = bm.Mixture.from_toml(path)
    model.to_toml(tmp_path / "again.toml")
    assert bm.Mixture.from_toml(tmp_path / "again.toml") == model


@pytest.mark.parametrize("kind", ["fit", "posterior"])
def test_format_version_1_loads_whole(kind):
    result, then = bm.load(REFERENCE / f"format-1-{kind}.nc"), reference("format-1-answers")[kind]
    assert result.model == bm.Mixture.from_toml(REFERENCE / f"format-1-{kind}.toml")
    assert result.predict().to_dict() == then["predict"]
    assert result._record.call == then["call"]
    np.testing.assert_allclose(result.log_density(), then["log_density"])
    np.testing.assert_allclose(result._summary().iloc[:, 0], then["summary"])
    if kind == "fit":
        assert [result.bic, result.icl, len(result.history)] == pytest.approx(then["criteria"])
    else:
        np.testing.assert_allclose(result.coclustering(), then["coclustering"])
        np.testing.assert_allclose(result.k_probabilities(), then["k"])
        assert "log_likelihood" in result.diagnose().table.index
        assert (result._checkpoint.chains, result._checkpoint.sweeps) == tuple(then["checkpoint"])
