"""Tables as survey tools, statistics packages and accountants save them."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from results import warnings_from

import bayesmix as bm
from bayesmix._files import compressed

TEXT = b"x,y\n1.5,2\n2.5,3\n"


def read(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return bm.read_table(tmp_path / "table.csv", **options)


@pytest.mark.parametrize("header", [None, 1])
def test_qualtrics_has_three_rows_of_names(tmp_path, header):
    ids = '"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"'
    frame = read(tmp_path, f'Q1,Q2\nI like tea,"I like\nrain"\n{ids}\n4,2\n1,5\n', header=header)
    assert frame.to_dict("list") == {"Q1": [4, 1], "Q2": [2, 5]}


OLDER_IDS = "{'ImportId': 'QID1'},{'ImportId': 'QID2'}"


@pytest.mark.parametrize(
    ("top", "header"),
    [
        (f"V1,Q2\nI like tea,I like rain\n{OLDER_IDS}", None),
        (f"V1,Q2\nI like tea,I like rain\n{OLDER_IDS}", 1),
        (f"Q1,Q2\nV1,Q2\n{OLDER_IDS}", 2),
        (f"Survey\n\nV1,Q2\nI like tea,I like rain\n{OLDER_IDS}", None),
        (f"V1,Q2\n{OLDER_IDS}", None),
        ("V1,Q2\nResponseID,I like rain", None),
    ],
    ids=["older", "header=1", "header=2", "title", "no questions", "no ids"],
)
def test_other_headers_of_qualtrics(tmp_path, top, header):
    frame = read(tmp_path, f"{top}\nR_a,2\nR_b,5\n", header=header)
    assert frame.to_dict("list") == {"V1": ["R_a", "R_b"], "Q2": [2, 5]}


def test_a_column_added_to_a_qualtrics_file(tmp_path):
    frame = read(tmp_path, 'Q1,note\nI like tea,ok\n"{""ImportId"":""QID1""}",ok\n4,ok\n1,odd\n')
    assert frame.to_dict("list") == {"Q1": [4, 1], "note": ["ok", "odd"]}


def test_mplus_marks_a_missing_value_with_a_star(tmp_path):
    frame = read(tmp_path, "  1.5  2.5    *\n  2.5    *  3.1\n  0.5  1.2  4.4\n")
    np.testing.assert_array_equal(frame, [[1.5, 2.5, np.nan], [2.5, np.nan, 3.1], [0.5, 1.2, 4.4]])


def test_negatives_in_brackets(tmp_path):
    frame = read(
        tmp_path, 'gain,cost,part\n"(1,200.50)",$5.25,(1)\n30.25,($7.50),(2)\n(4),$1.00,(3)\n'
    )
    assert frame.to_dict("list") == {
        "gain": [-1200.5, 30.25, -4],
        "cost": [5.25, -7.5, 1],
        "part": ["(1)", "(2)", "(3)"],
    }


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed_text(tmp_path, library, monkeypatch):
    (path := tmp_path / "table").write_bytes(library.compress(TEXT))
    assert bm.read_table(path).to_dict("list") == {"x": [1.5, 2.5], "y": [2, 3]}
    with monkeypatch.context() as patch:
        patch.setattr(compressed, "available_memory", lambda: 10)
        with pytest.raises(bm.DataError, match="too much for the free memory"):
            bm.read_table(path)
    path.write_bytes(library.compress(TEXT)[:-9])
    with pytest.raises(bm.DataError, match="cut short"):
        bm.read_table(path)


def test_a_zip_archive_of_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "table.zip", "w") as archive:
        archive.writestr("data/table.csv", TEXT)
        archive.writestr("__MACOSX/data/._table.csv", b"\0")
    assert bm.read_table(path).shape == (2, 2)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", TEXT)
    with pytest.raises(bm.DataError, match=r"'other\.csv', and not one table"):
        bm.read_table(path)


CODED = pd.DataFrame({"size": [3.0, 1, 2, np.nan], "agree": [1.0, 3, 5, 4]})
LABELS = {"size": {1: "small", 2: "medium", 3: "large"}, "agree": {1: "never", 5: "always"}}


def assert_labelled(frame):
    assert frame["size"].tolist()[:3] == ["large", "small", "medium"] and frame["size"].isna()[3]
    assert frame["size"].cat.categories.tolist() == ["small", "medium", "large"]
    assert frame["agree"].tolist() == [1, 3, 5, 4]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_labels(tmp_path, version):
    CODED.to_stata(tmp_path / "t.dta", write_index=False, value_labels=LABELS, version=version)
    assert_labelled(bm.read_table(tmp_path / "t.dta"))


def test_missing_codes_of_stata_and_spss(tmp_path):
    import pyreadstat

    labels = LABELS | {"size": LABELS["size"] | {9: "refused"}}
    options = {"variable_value_labels": labels, "missing_ranges": {"size": [9]}}
    pyreadstat.write_sav(CODED.fillna(9), str(tmp_path / "t.sav"), **options)
    assert_labelled(bm.read_table(tmp_path / "t.sav"))
    options = {"variable_value_labels": LABELS, "missing_user_values": {"size": ["a"]}}
    pyreadstat.write_dta(CODED.astype(object).fillna("a"), str(tmp_path / "t.dta"), **options)
    assert_labelled(bm.read_table(tmp_path / "t.dta"))


def test_a_repeated_name_matters_only_if_it_is_used(tmp_path, faithful):
    twice = pd.concat([faithful, *[pd.Series("f", faithful.index, name="sex")] * 2], axis=1)
    for data in twice, read(tmp_path, twice.to_csv(index=False)):
        assert bm.em(bm.Mixture(bm.Gaussian(["eruptions", "waiting"]), k=2), data).converged
        with pytest.raises(bm.DataError, match=r"named 'sex'. Say which, as 'sex \(1\)'"):
            bm.em(bm.Mixture(bm.Categorical(["sex"]), k=1), data)


@pytest.mark.parametrize("code", [9999, -99])
def test_a_likely_code_for_missing_is_counted(faithful, code):
    coded = faithful.mask(np.arange(544).reshape(272, 2) % 25 == 0, code)
    _, said = warnings_from(lambda: bm.em(bm.Mixture(bm.Gaussian(), k=2), coded))
    assert f"holds {code} in 22 cells" in said and f"missing=[{code}]" in said
    assert "far outside" not in said


def test_values_that_only_look_like_codes(rng):
    frame = pd.DataFrame({"score": rng.integers(1, 100, 500), "scale": rng.integers(-9, 10, 500)})
    assert not warnings_from(lambda: bm.em(bm.Mixture(bm.Gaussian(), k=1), frame))[1]
