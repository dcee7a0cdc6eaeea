import csv

import pandas as pd
import pytest

from bayesmix import DataError
from bayesmix._files.write import as_csv, ensure_writable, replacing


def write_csv(frame, path):
    with replacing(path) as temporary:
        temporary.write_bytes(as_csv(frame).encode())


def written(frame, folder):
    write_csv(frame, folder / "out.csv")
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", "\ta", "\r=a", " =a"])
def test_formulas_stay_text_in_cells_headers_and_the_index(tmp_path, text, dtype):
    frame = pd.DataFrame({text: [text]}, index=pd.Index([text], name=text), dtype=dtype)
    assert written(frame, tmp_path) == [[f"'{text}"] * 2] * 2
    assert frame.loc[text, text] == frame.index.name == text


def test_numbers_and_plain_text_are_untouched(tmp_path):
    frame = pd.DataFrame({"a": [-1.5], "b": ["-0"], "c": ["Zoë\r=1"], "d": [None]}, index=[-3])
    assert written(frame, tmp_path)[1] == ["-3", "-1.5", "-0", "Zoë\r=1", ""]


def test_each_level_of_an_index_is_guarded(tmp_path):
    frame = pd.DataFrame({"a": [1]}, index=pd.MultiIndex.from_tuples([(-1, "=b")]))
    assert written(frame, tmp_path)[1] == ["-1", "'=b", "1"]


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "result"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "plain").touch()
    with replacing(tmp_path / "new") as temporary:
        temporary.write_text("done")
    assert (tmp_path / "new").read_text() == "done"
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(("name", "cause"), [("absent/a.csv", "does not exist"), ("", "a folder")])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(DataError, match=cause):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / name)


def test_a_folder_is_created_and_tried(tmp_path):
    ensure_writable(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(DataError, match="another folder"):
            ensure_writable(folder)
