import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import bayesmix
from bayesmix import DataError, FitWarning
from bayesmix._data.cells import as_numbers
from bayesmix._data.kinds import column_kind
from bayesmix._files.read import read_if_path, read_table

CLEAN = "site,mass,count\nOrléans,1234.5,3\nZürich,0.25,1200\nOrléans,-7.5,8\n"
TABLE = pd.DataFrame(
    {"site": ["Orléans", "Zürich", "Orléans"], "mass": [1234.5, 0.25, -7.5], "count": [3, 1200, 8]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
DATASETS = sorted((Path(bayesmix.__file__).parent / "datasets").glob("*.csv"))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces around cells": CLEAN.replace(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234").replace("1200", "1 200"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "units": CLEAN.replace("5,", "5 kg,"),
    "title": "Survey\n" + CLEAN,
    "title with commas": "Survey, spring, 2024\n\n" + CLEAN,
    "title padded by Excel": "Survey,,\n,,\n" + CLEAN,
    "titles above decimal commas": "Survey, 2024\nAnn, Bo\n" + EUROPEAN,
    "export details": "Exported,2024-01-31\nBy,Ann\n" + CLEAN,
    "comments": "# one\n# two\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("3\n", "3\n\n  \n,,\n") + ",,\n\n",
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter in the data only": CLEAN.replace("\n", ",\n").replace("count,", "count"),
    "leading empty column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, form):
    assert_frame_equal(read(FORMS[form]), TABLE)


@pytest.mark.parametrize("path", DATASETS, ids=lambda path: path.stem)
def test_the_public_tables_read_as_in_pandas_with_or_without_a_header(read, path):
    expected = pd.read_csv(path)
    assert_frame_equal(read_if_path(str(path)), expected)
    headless = path.read_text().partition("\n")[2]
    assert_frame_equal(read(headless), expected.set_axis(range(expected.shape[1]), axis=1))


@pytest.mark.parametrize("decimal", ".,")
def test_floats_come_back_exactly(read, decimal):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(500, 3)) * 10.0 ** rng.integers(-300, 300, (500, 3)))
    assert_array_equal(read(frame.to_csv(index=False, sep=";", decimal=decimal)), frame)


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("body mass\n1.5\n2\n", "body mass", [1.5, 2]),
        ("Na\n1.5\n2\n", "Na", [1.5, 2]),
        ("x\n1,5\n2,25\n", "x", [1.5, 2.25]),
        ("x\n1 200\n2 500\n", "x", [1200, 2500]),
        ("x\n1.234\n2.345\n", "x", [1.234, 2.345]),
        ('x\n"$1,200.50"\n-$3\n', "x", [1200.5, -3]),
        ("Title\n\nx\n1\n2\n", "x", [1, 2]),
        ("city\nNew York\nSan Jose\n", "city", ["New York", "San Jose"]),
        ("name\nSmith, Jo\nLee, Bo\n", "name", ["Smith, Jo", "Lee, Bo"]),
        ("# one\n# two\nx\n1\n2\n", "x", [1, 2]),
        ("4\n2\n", 0, [4, 2]),
    ],
)
def test_one_column(read, content, name, values):
    assert read(content).to_dict("list") == {name: values}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("land,1990,2000\na,1.5,2\nb,3,4\n", ["land", "1990", "2000"]),
        (",0,1\n0,1.5,2\n1,3,4\n", ["0", "1"]),
        ("a,,c\n1,2,3\n4,5,6\n", ["a", "column 2", "c"]),
        ("# x y\n1.5 2\n3 4\n", ["x", "y"]),
        ("a,b\nu,v\nw,v\n", ["a", "b"]),
        ("1,2,3\n4,5,6\n", [0, 1, 2]),
        ("a,1990,2000\nb,1971,2005\n", [0, 1, 2]),
        ("1,,\n4,5,9\n", [0, 1, 2]),
    ],
)
def test_names_are_told_from_data(read, content, names):
    frame = read(content)
    assert (list(frame.columns), len(frame)) == (names, 2)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (",x\n5,1.5\n6,2\n", [5, 6]),
        ('"","x"\n"1",1.5\n"2",2\n', [1, 2]),
        ('"x"\n"a",1.5\n"b",2\n', ["a", "b"]),
        ('"x"\n"1" 1.5\n"2" 2\n', [1, 2]),
        ("x\n007\t1.5\nNA\t2\n", ["007", "NA"]),
    ],
)
def test_the_unnamed_index_of_pandas_and_r(read, content, labels):
    assert_frame_equal(read(content), pd.DataFrame({"x": [1.5, 2]}, index=labels))


@pytest.mark.parametrize("labels", [["007", "7"], ["1.10", "1e3"], [10, 20], ["9" * 30, "NA"]])
def test_ids_stay_as_typed(read, labels):
    frame = read(f"x,Code\n1,{labels[0]}\n2,{labels[1]}\n", id="code")
    assert (frame.index.name, list(frame.index), list(frame)) == ("Code", labels, ["x"])


def test_ids_and_dates_are_not_taken_for_measurements(read):
    frame = read("id,day,x,ok\n007,31.01.2024,1.5,TRUE\n008,01.02.2024,2,y\n")
    assert list(frame["id"]) == ["007", "008"]
    assert [column_kind(frame[name]) for name in frame] == ["id", "date", "number", "boolean"]
    assert list(as_numbers(frame["ok"])) == [1, 1]


@pytest.mark.parametrize("word", ["", "NA", "N/A", "n/a", "?", "-", ".", "NaN", "NULL", "#N/A"])
def test_words_for_missing(read, word):
    frame = read(f"x,g\n1.5,{word}\n{word},a\n")
    assert_frame_equal(frame, pd.DataFrame({"x": [1.5, np.nan], "g": [np.nan, "a"]}))


def test_the_users_own_codes_for_missing(read):
    frame = read("x,g\n1.5,refused\n-99.0,a\nRefused,a\n", missing=[-99, "refused"])
    assert_frame_equal(frame, pd.DataFrame({"x": [1.5, np.nan, np.nan], "g": [np.nan, "a", "a"]}))


@pytest.mark.parametrize("stray", ["oops", "3,5", "#DIV/0!", "0x10", "4 cm"])
def test_a_stray_word_is_kept_and_reported_on_use(read, stray):
    frame = read(f"id;x\na;1.5\nb;{stray}\nc;2.5\n", id="id")
    assert list(frame["x"]) == [1.5, stray, 2.5]
    with pytest.raises(DataError, match=f"Column 'x', row 'b' holds '{stray}'"):
        as_numbers(frame["x"])


def test_a_row_of_totals_is_left_out_aloud(read):
    with pytest.warns(FitWarning, match="totals"):
        assert_frame_equal(read(CLEAN + "Total,1227.25,1211\n"), TABLE)
    assert len(read(CLEAN + "Total,5,6\n")) == 4


def test_a_code_page_is_detected_from_enough_text(read):
    notes = [
        "Сегодня мы измерили вес птиц на северном острове",
        "Погода была ясная и ветер почти не мешал работе",
        "Несколько гнезд оказались пустыми после шторма",
    ]
    content = "note,x\n" + "".join(f"{note},1\n" for note in notes)
    assert list(read(content.encode("cp1251"))["note"]) == notes


@pytest.mark.parametrize(
    ("content", "option", "setting", "first_row"),
    [
        ("a;b\n1.234;5\n2.500;6\n", "decimal", ",", [1234, 5]),
        ("a;b\n1,234;5\n2,500;6\n", "decimal", ",", [1.234, 5]),
        ('a,b\n"1,234",5\n"2,500",6\n', "decimal", ".", [1234, 5]),
        ("a\n1.234\n987\n", "decimal", ".", [1.234]),
        ("a,b\nŁódź,1\n".encode("cp1250"), "encoding", "cp1250", ["Łódź", 1]),
        ("oops,3\n1,5\n2,7\n", "header", 0, ["oops", 3]),
        ("0,1\n1.5,2\n2.5,3\n", "header", 1, [1.5, 2]),
        ("left,right\na,b\n1,2\n3,5\n", "header", 2, [1, 2]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    read, content, option, setting, first_row
):
    with pytest.raises(DataError, match=f"`{option}`"):
        read(content)
    assert list(read(content, **{option: setting}).iloc[0]) == first_row


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b\n1,2\n3\n5,6\n", {}, "Line 3 has 1 cell "),
        ("a,b\n1,2\n3,4,5\n5,6\n", {}, "Line 3 has 3 cells"),
        pytest.param("a,b\n" + "1,2\n" * 300 + "3", {}, "Line 302", id="cut short"),
        pytest.param("a,b\n" + "1,2\n" * 300 + '3,"x\n4,5\n', {}, "Line 302.*quote", id="quote"),
        ("a,a\n1,2\n", {}, "named 'a'"),
        (bytes(range(256)), {}, "binary"),
        (CLEAN.encode("utf-16")[:-1], {}, "cut short"),
        (gzip.compress(b"a\n1\n", mtime=0)[:-9], {}, "compressed"),
        ('[{"a": 1}]', {}, "JSON"),
        (CLEAN, {"id": "sight"}, "Did you mean 'site'"),
        (CLEAN, {"header": 9}, "past the end"),
        (CLEAN, {"encoding": "klingon"}, "no text encoding"),
        (CLEAN, {"sheet": 1}, "Only a workbook"),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(read, content, options, cause):
    with pytest.raises(DataError, match=f"table.csv: .*{cause}"):
        read(content, **options)


@pytest.mark.parametrize("option", [{"delimiter": ";;"}, {"decimal": ";"}, {"header": -1}])
def test_a_faulty_option_is_named(read, option):
    with pytest.raises(DataError, match=f"`{next(iter(option))}` must"):
        read(CLEAN, **option)


def test_any_delimiter_can_be_given(read):
    assert_frame_equal(read(CLEAN.replace(",", "^"), delimiter="^"), TABLE)


def test_paths_that_hold_no_table(tmp_path):
    (tmp_path / "birds.csv").touch()
    with pytest.raises(DataError, match=r"no such file. Did you mean 'birds.csv'"):
        read_table(tmp_path / "bird.csv")
    with pytest.raises(DataError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(DataError, match="Only local"):
        read_table(f"file://{tmp_path}/birds.csv")


@pytest.mark.parametrize(
    ("unit", "repeats", "lines", "message"),
    [
        ("1.5,", 20_000, 3, "20,001 columns, over the limit of 20,000.*transpose"),
        ("1 ", 500_000, 3, "500,001 columns"),
        ("1,", 10_000_000, 1, "Line 1 is over the limit of 2,000,000 characters"),
        ("1", 20_000_000, 1, "Line 1 is over the limit"),
    ],
)
def test_lines_beyond_the_limits_are_refused_before_they_are_typed(
    tmp_path, monkeypatch, unit, repeats, lines, message
):
    monkeypatch.setattr("bayesmix._files.read.to_frame", None)
    (tmp_path / "wide.csv").write_text((unit * repeats + "1\n") * lines)
    with pytest.raises(DataError, match=message):
        read_table(tmp_path / "wide.csv")


@pytest.mark.parametrize(
    "units",
    [
        ",kg,pcs",
        ",(g),(birds)",
        "-,[m/s],[-]",
        "name,µg/m³,%",
        ",°C,",
        ",mg/dL,10^9/L",
        ",kg,furlongs",
        ",-,-",
        "----,----,-----",
        ",kg,pcs\n====,====,=====",
    ],
)
@pytest.mark.parametrize(("title", "header"), [("", None), ("", 1), ("Survey\n\n", None)])
def test_a_row_of_units_is_left_out_aloud(read, units, title, header):
    with pytest.warns(FitWarning, match="holds units"):
        frame = read(title + CLEAN.replace("count\n", f"count\n{units}\n"), header=header)
    assert_frame_equal(frame, TABLE)


def test_units_do_not_pass_for_the_names(read):
    with pytest.warns(FitWarning, match="Line 2 holds units"):
        frame = read(",x,y\nunit,kg,-\na,1.5,2\nb,2.5,-\nc,3,4\n")
    assert (list(frame), list(frame.index)) == (["x", "y"], ["a", "b", "c"])


@pytest.mark.parametrize(
    "rows",
    ["NA,NA\na,1\nb,2", "a,-\nb,1\nc,2", "-,-\na,1\nb,-", "m,\nf,1\nm,2", "a,(n/a)\nb,1\nc,2"],
)
def test_a_first_row_of_gaps_is_not_of_units(read, rows):
    assert len(read(f"g,x\n{rows}\n")) == 3


@pytest.mark.parametrize("content", ["x\n-\n1\n2\n", "a,b\n-,-\n+,+\n+,+\n"])
def test_dashes_that_are_data(read, content):
    assert len(read(content)) == 3


def test_names_that_are_also_units(read):
    assert list(read("Survey,spring\n\nyear,count\n2020,5\n2021,3\n")) == ["year", "count"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12.5-", "3.25", "1-"], [-12.5, 3.25, -1]),
        (["1.234,50-", "2,5 -", "7"], [-1234.5, -2.5, 7]),
        (["12.5-", "3.5-"], [-12.5, -3.5]),
        (["12.5-", "3.5+"], [-12.5, 3.5]),
        (["$5.50-", "$2.25"], [-5.5, 2.25]),
        (["5%-", "2%"], [-5, 2]),
        (["5.5- kg", "2 kg"], [-5.5, 2]),
        (["\uff11\uff0c\uff12\uff10\uff10", "2.5"], [1200, 2.5]),
        (["5\uff0c2", "6\uff0c3"], ["5\uff0c2", "6\uff0c3"]),
        (["5\u2212", "\u20132", "3"], [-5, -2, 3]),
        (["12,-", "3,50", "1.200,--"], [12, 3.5, 1200]),
        (["\uff11\uff12\uff0e\uff15", "\uff0d\uff13", "4"], [12.5, -3, 4]),
        (["\u0661\u0662\u066b\u0665", "\u200e-\u0663"], [12.5, -3]),
        (["2+", "2", "2-", "1", "3"], ["2+", 2, "2-", 1, 3]),
        (["0-17", "18-64", "65-"], ["0-17", "18-64", "65-"]),
        (["10²", "3", "4"], ["10²", 3, 4]),
    ],
    ids=ascii,
)
def test_signs_and_digits_as_people_write_them(read, cells, values):
    assert read("g;x\n" + "".join(f"a;{cell}\n" for cell in cells))["x"].tolist() == values


def test_a_trailing_minus_in_the_first_line_is_data(read):
    assert read("1.5-;2-\n2.5;3\n").to_numpy().tolist() == [[-1.5, -2], [2.5, 3]]
    assert read("x\n1,5-\n2,25\n")["x"].tolist() == [-1.5, 2.25]


def test_a_trailing_minus_that_may_be_something_else(read):
    assert read("x\n999-\n5\n", missing="999-")["x"].isna().tolist() == [True, False]
    with pytest.warns(FitWarning, match="'age' ends in a minus"):
        read("age\n20-\n30-\n")


def test_full_width_digits_in_a_frame():
    assert as_numbers(pd.Series(["\uff11\uff0e\uff15", "2"])).tolist() == [1.5, 2]
