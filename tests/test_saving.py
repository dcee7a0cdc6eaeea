import datetime

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from geometric import Geometric
from oracles import REFERENCE, reference

import bayesmix as bm


def saved_and_loaded(result, folder):
    result.save(folder / "result.nc")
    return bm.load(folder / "result.nc")


def test_a_posterior_comes_back_whole(post, tmp_path):
    loaded = saved_and_loaded(post, tmp_path)
    assert (loaded.model, loaded._record, loaded._findings) == (
        post.model,
        post._record,
        post._findings,
    )
    xr.testing.assert_identical(loaded.draws, post.draws)
    pd.testing.assert_frame_equal(loaded.coclustering(), post.coclustering(), check_exact=True)
    opened = az.from_netcdf(tmp_path / "result.nc")
    np.testing.assert_array_equal(opened["posterior"]["mean"], post.draws["mean"])


def test_a_fit_comes_back_whole(fit, tmp_path):
    loaded = saved_and_loaded(fit, tmp_path)
    assert (loaded.model, loaded.icl, loaded.converged, repr(loaded)) == (
        fit.model,
        fit.icl,
        True,
        repr(fit),
    )
    pd.testing.assert_frame_equal(loaded.history, fit.history, check_exact=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["007", "", "é/=", "a\0b"], name="id"),
        pd.Index([2**62, -1, 5, 5]),
        pd.Index([1, "1", 2.5, (1, 2)]),
        pd.date_range("2020-03-28", periods=4, tz="Europe/Oslo", name="day"),
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.Index([datetime.date(2020, 1, day) for day in (1, 2, 3, 4)]),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", 0]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_row_labels_and_awkward_names_survive(index, tmp_path):
    frame = pd.DataFrame({"km/h": [1.0, 2, 7, 9], 3: [5.0, 1, 4, 0]}, index)
    fit = bm.em(bm.Mixture(bm.Gaussian(), k=2), frame, labels=["$a", "$a", "<b>", "<b>"])
    loaded = saved_and_loaded(fit, tmp_path)
    pd.testing.assert_frame_equal(loaded.impute(), frame, check_freq=False)
    assert loaded.predict().tolist() == ["$a", "$a", "<b>", "<b>"]


def test_a_family_of_ones_own_is_found_by_name_and_never_imported(tmp_path, monkeypatch):
    fit = bm.em(bm.Mixture(Geometric(), k=2), [0, 1, 0, 30, 45, 0, 22])
    assert saved_and_loaded(fit, tmp_path).model == fit.model
    monkeypatch.delitem(bm._model.block.FAMILIES, "Geometric")
    with pytest.raises(bm.ModelError, match=r"'Geometric'.*must be defined before"):
        bm.load(tmp_path / "result.nc")


def test_damaged_foreign_and_later_files_get_clear_errors(post, tmp_path):
    path = tmp_path / "result.nc"
    post.save(path)
    whole = path.read_bytes()
    inside = whole.index(post.draws["mean"].values[1, 5].tobytes())
    for content in (
        b"",
        b"a,b\n1,2\n",
        whole[:9000],
        whole[:inside] + b"wrong" + whole[inside + 5 :],
    ):
        path.write_bytes(content)
        with pytest.raises(bm.DataError, match="damaged"):
            bm.load(path)
    post.draws.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bm.DataError, match="not a bayesmix result"):
        bm.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesmix_format_version"] = 99
    with pytest.raises(bm.DataError, match=r"version 99.*Upgrade"):
        bm.load(path)
    with pytest.raises(bm.DataError, match="no file"):
        bm.load(tmp_path / "absent.nc")


def test_a_failed_save_leaves_the_earlier_file(fit, post, tmp_path, monkeypatch):
    fit.save(tmp_path / "result.nc")

    def stop_halfway(self, path, **options):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", stop_halfway)
    with pytest.raises(KeyboardInterrupt):
        post.save(tmp_path / "result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert bm.load(tmp_path / "result.nc").bic == fit.bic


@pytest.mark.parametrize("kind", ["fit", "posterior"])
def test_format_version_1_loads_whole(kind):
    result, then = bm.load(REFERENCE / f"format-1-{kind}.nc"), reference("format-1-answers")[kind]
    assert result.model == bm.Mixture.from_toml(REFERENCE / f"format-1-{kind}.toml")
    assert result.predict().to_dict() == then["predict"]
    assert result._record.call == then["call"]
    np.testing.assert_allclose(result.log_density(), then["log_density"])
    np.testing.assert_allclose(result._table().iloc[:, 0], then["summary"])
    if kind == "fit":
        assert [result.bic, result.icl, len(result.history)] == pytest.approx(then["criteria"])
    else:
        np.testing.assert_allclose(result.coclustering(), then["coclustering"])
        np.testing.assert_allclose(result.k_probabilities(), then["k"])
        assert "log_likelihood" in result.diagnose().table.index
        assert (result._checkpoint.chains, result._checkpoint.sweeps) == tuple(then["checkpoint"])
