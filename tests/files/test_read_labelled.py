"""The value labels and the encodings of Stata's and SPSS's files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import bayesmix as bm


@pytest.fixture(params=["dta", "sav"])
def read(request, tmp_path):
    """A column that holds each labelled value, or else `values`."""

    def read(labels, values=None, **options):
        path = str(tmp_path / f"t.{request.param}")
        frame = pd.DataFrame({"q": np.array(values or list(labels), float)})
        write = getattr(pyreadstat, f"write_{request.param}")
        write(frame.assign(id=frame["q"]), path, variable_value_labels={"q": labels})
        return bm.read_table(path, **options)["q"]

    return read


DIGITS = {n: str(n) for n in range(11)}
SCALES = {
    "none": {0: "None", 1: "1", 2: "2"},
    "open end": {0: "None", 1: "1", 2: "2", 3: "3 or more"},
    "dash for zero": {0: "-", 1: "1", 2: "2"},
    "dash below words": {0: "-", 1: "mild", 2: "severe"},
    **{f"middle {c!r}": {1: "low", 2: c, 3: c, 4: "high"} for c in ["", " ", ".", "-", "_", "…"]},
    "one middle": {1: "low", 2: ".", 3: "high"},
    "worded middle": {1: "low", 2: "-", 3: "neither", 4: "-", 5: "high"},
    "0 to 10": DIGITS | {0: "Not at all", 10: "Completely"},
    "numbered ends": DIGITS | {0: "0 - Not at all", 10: "10 - Completely"},
    "about zero": {-2: "bad", -1: "-1", 0: "0", 1: "+1", 2: "good"},
    "signs": {1: "--", 2: "-", 3: "0", 4: "+", 5: "++"},
    "stars": {1: "*", 2: "**", 3: "***"},
    "one label twice": {1: "Other", 2: "other", 3: "Red"},
}


@pytest.mark.parametrize("scale", SCALES)
def test_labels_that_cannot_stand_for_their_values_leave_the_numbers(read, scale):
    column = read(SCALES[scale])
    assert column.dtype == float and column.tolist() == list(SCALES[scale])


@pytest.mark.parametrize("scale", ["0 to 10", "one middle"])
def test_a_scale_is_numbers_whichever_of_its_points_occur(read, scale):
    ends = [min(SCALES[scale]), max(SCALES[scale])]
    assert read(SCALES[scale], ends).tolist() == ends


@pytest.mark.parametrize(
    "words",
    [["None", "Some", "Many"], ["1", "2-5", "6-9", "10+"], ["-", "+"], ["1. No", "2. Yes"]],
    ids=str,
)
def test_labels_that_name_levels_are_kept(read, words):
    assert read(dict(enumerate(words, start=1))).cat.categories.tolist() == words


def test_labels_that_are_other_numbers_are_the_values(read):
    labels = {1: "2019", 2: "2021", 3: "unknown"}
    assert read(labels, [2, 1]).tolist() == [2021, 2019]
    assert_array_equal(read(labels, missing=["Unknown", 1]), [2019, 2021, np.nan])
    with pytest.warns(bm.FitWarning, match="'q' is read as its codes"):
        assert read(labels).tolist() == [1, 2, 3]


@pytest.mark.parametrize("code", [-9, "-9", "refused"])
def test_missing_names_a_value_or_its_label(read, code):
    worded = read({-9: "Refused", 1: "no", 2: "yes"}, missing=[code])
    assert worded.isna()[0] and worded.cat.categories.tolist() == ["no", "yes"]
    assert_array_equal(read({-9: "Refused"}, [-9, 40], missing=[code]), [np.nan, 40])
    scale = read({-9: "Refused", 0: "None", 1: "1"}, missing=[code], id="id")
    assert_array_equal(scale, [np.nan, 0, 1])
    assert scale.index.tolist() == [-9, 0, 1]


@pytest.mark.parametrize("label", ["N/A", "."])
def test_a_label_that_means_missing_is_obeyed_aloud(read, label):
    labels = {1: "no", 2: "yes", 9: label}
    with pytest.warns(bm.FitWarning, match="9.* is taken as missing"):
        assert read(labels).dropna().tolist() == ["no", "yes"]
    assert read(labels, missing=9).dropna().tolist() == ["no", "yes"]


@pytest.mark.parametrize("code", [99, -1])
def test_a_code_beside_a_scale_is_pointed_out(read, code):
    with pytest.warns(bm.FitWarning, match=f"also holds {code}.*'Refused'.*`missing`"):
        read(SCALES["0 to 10"] | {code: "Refused"})


def test_spss_labels_of_text(tmp_path):
    labels = {"q": {"f": "female", "m": "male", "x": "Refused"}}
    frame, path = pd.DataFrame({"q": ["m", "f", "x"]}), str(tmp_path / "t.sav")
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    assert bm.read_table(path, missing="x")["q"].dropna().tolist() == ["male", "female"]


def write_in(encoding, word, path, version):
    """A file with `word` as a name, a cell and a label, whatever encoding it declares."""
    raw = word.encode(encoding)
    stand_in = "z" * len(raw)
    frame = pd.DataFrame({stand_in: [stand_in], "q": [1]})
    labels = {"q": {1: stand_in}}
    if version == "sav":
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    else:
        frame.to_stata(path, write_index=False, value_labels=labels, version=version)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), raw))
    return path


@pytest.mark.parametrize("version", [114, 117, 118, "sav"])
@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "город"), ("shift_jis", "東京"), ("mac_roman", "café")]
)
def test_the_encoding_is_used(tmp_path, version, encoding, word):
    frame = bm.read_table(write_in(encoding, word, tmp_path / "t", version), encoding=encoding)
    assert frame.to_dict("list") == {word: [word], "q": [word]}


@pytest.mark.parametrize("version", [114, 118, "sav"])
@pytest.mark.parametrize(("encoding", "word"), [("utf-8", "Łódź"), ("cp1252", "cœurs")])
def test_an_encoding_that_the_text_shows(tmp_path, version, encoding, word):
    frame = bm.read_table(write_in(encoding, word, tmp_path / "t", version))
    assert frame.to_dict("list") == {word: [word], "q": [word]}


@pytest.mark.parametrize("version", [114, "sav"])
def test_an_encoding_in_doubt_or_in_error_is_named(tmp_path, version):
    path = write_in("cp1250", "Łódźka", tmp_path / "t", version)
    with pytest.warns(bm.FitWarning, match="`encoding`"):
        bm.read_table(path)
    with pytest.raises(bm.DataError, match="not valid utf-8"):
        bm.read_table(path, encoding="utf-8")
    with pytest.raises(bm.DataError, match="no text encoding"):
        bm.read_table(path, encoding="klingon")
