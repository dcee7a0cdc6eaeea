import datetime
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import INDEXES, INDEXES_AS_TEXT, LEVELS, NAMES, column_of, table
from geometric import Geometric

import bayesmix as bm

TWO = bm.Mixture(bm.Gaussian(), k=2)


def saved_and_loaded(result, folder):
    result.save(folder / "result.nc")
    return bm.load(folder / "result.nc")


def test_a_posterior_comes_back_whole(post, tmp_path):
    loaded = saved_and_loaded(post, tmp_path)
    assert (loaded.model, loaded._record, loaded._agreement) == (
        post.model,
        post._record,
        post._agreement,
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


def assert_round_trip(fit, folder):
    loaded = saved_and_loaded(fit, folder)
    assert loaded.model == fit.model
    xr.testing.assert_identical(loaded.params, fit.params)
    assert loaded.predict().tolist() == fit.predict().tolist()
    assert loaded.impute().to_dict("list") == fit.impute().to_dict("list")
    return loaded


def comparable(label):
    if isinstance(label, tuple):
        return tuple(map(comparable, label))
    if pd.isna(label):
        return None
    return (label, label.utcoffset()) if isinstance(label, datetime.datetime) else label


@pytest.mark.parametrize("kind", INDEXES)
def test_row_labels_come_back_equal(kind, tmp_path):
    index = INDEXES[kind]
    fit = bm.em(TWO, table(index), labels=list("aabb"))
    found = assert_round_trip(fit, tmp_path).predict().index
    assert list(map(comparable, found)) == list(map(comparable, index))
    assert found.names == index.names


@pytest.mark.parametrize("kind", INDEXES_AS_TEXT)
def test_other_row_labels_come_back_as_text(kind, tmp_path):
    index = INDEXES_AS_TEXT[kind]
    fit = bm.em(TWO, table(index), labels=list("aabb"))
    assert assert_round_trip(fit, tmp_path).predict().index.tolist() == list(map(str, index))


@pytest.mark.parametrize("kind", NAMES)
def test_column_names_survive(kind, tmp_path):
    assert_round_trip(bm.em(TWO, table(names=NAMES[kind]), labels=list("aabb")), tmp_path)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")  # four rows support little
def test_levels_and_classes_survive(kind, tmp_path):
    column = column_of(LEVELS[kind])
    levels = bm.Mixture(bm.Categorical(["c"]), k=2)
    assert_round_trip(bm.em(levels, pd.DataFrame({"c": column}), labels=column), tmp_path)


@dataclass(frozen=True)
class WithSettings(Geometric):
    setting: object = None


@pytest.mark.slow
def test_a_familys_settings_survive_or_nothing_is_written(tmp_path):
    def fitted(setting):
        return bm.em(bm.Mixture(WithSettings(setting=setting), k=2), [0, 1, 0, 30, 45, 0, 22])

    fit = fitted((np.int64(3), ("a", 0.5)))
    assert_round_trip(fit, tmp_path)
    with pytest.raises(bm.DataError, match="could not have been loaded"):
        fitted(len).save(tmp_path / "result.nc")
    assert bm.load(tmp_path / "result.nc").model == fit.model


def test_a_file_that_does_not_read_back_never_replaces_a_good_one(fit, post, tmp_path, monkeypatch):
    fit.save(tmp_path / "result.nc")
    monkeypatch.setattr(Path, "write_bytes", lambda path, _: path.write_text("half"))
    with pytest.raises(bm.DataError, match="was not written"):
        post.save(tmp_path / "result.nc")
    assert bm.load(tmp_path / "result.nc").bic == fit.bic


def test_a_family_of_ones_own_is_found_by_name_and_never_imported(tmp_path, monkeypatch):
    fit = bm.em(bm.Mixture(Geometric(), k=2), [0, 1, 0, 30, 45, 0, 22])
    assert saved_and_loaded(fit, tmp_path).model == fit.model
    monkeypatch.delitem(bm._contract.block.FAMILIES, "Geometric")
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

    def stop_halfway(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", stop_halfway)
    with pytest.raises(KeyboardInterrupt):
        post.save(tmp_path / "result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert bm.load(tmp_path / "result.nc").bic == fit.bic


WITHOUT_ROOM = """
import gc, resource
from pathlib import Path
import pytest
import bayesmix as bm

post, path = bm.load("result.nc"), Path("earlier")
size, most = Path("result.nc").stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]
writers = [(post.save, room) for room in (0, 100, 5000, size // 2, size - 1)]
writers += [(post.model.to_toml, 20)]
writers += [(post.report, 5000)]
for write, room in writers:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    with pytest.raises(bm.DataError, match="Cannot write earlier.*room"):
        write(path)
    with pytest.raises(bm.DataError, match="damaged"):
        bm.load(path)
    gc.collect()
    assert path.read_text() == "kept" and not list(Path().glob(".*"))
resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
post.save("elsewhere.nc")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on the size of a file")
def test_a_write_without_room_loses_nothing(post, tmp_path):
    post.save(tmp_path / "result.nc")
    (tmp_path / "earlier").write_text("kept")
    command = [sys.executable, "-c", WITHOUT_ROOM]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    xr.testing.assert_identical(bm.load(tmp_path / "elsewhere.nc").draws, post.draws)
