"""Known classes, and arguments that name rows."""

import numpy as np
import pandas as pd
import pytest

import bayesmix as bm
from bayesmix._data.table import as_frame

TWO = bm.Mixture(bm.Gaussian(), k=2)
FORMS = {
    "dict": lambda known: dict(enumerate(known[:2])),
    "list": list,
    "array": lambda known: np.array(known, object),
    "array of text": lambda known: np.array([name or np.nan for name in known]),
    "masked array": lambda known: np.ma.masked_equal([name or "x" for name in known], "x"),
    "blanks": lambda known: [name or " " for name in known],
    "Series": pd.Series,
    "Categorical": pd.Categorical,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["null", "NA", "-"])
def test_a_class_may_be_named_as_a_gap(faithful, form, name):
    fit = bm.em(TWO, faithful, labels=FORMS[form]([name, "other", *[None] * 270]), starts=1)
    shares = fit.predict_proba()
    assert shares.columns.tolist() == [name, "other"]
    assert shares.loc[0, name] == shares.loc[1, "other"] == 1
    assert shares[name].sum() == pytest.approx(175, abs=1)


@pytest.mark.parametrize("names", [("NA", "null"), ("N/A", "nan")])
def test_such_classes_survive_saving(faithful, names, tmp_path):
    bm.em(TWO, faithful, labels=dict(enumerate(names)), starts=1).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert tuple(loaded.params["component"].values) == tuple(loaded.predict()[:2]) == names


def test_in_a_column_of_the_table_such_words_are_gaps(faithful):
    frame = faithful.assign(known=["long", "short", *["NA", "?"] * 135])
    assert set(bm.em(TWO, frame, labels="known", starts=1).predict()) == {"long", "short"}


def test_names_of_rows_and_fields_are_not_taken_for_attributes(faithful, fit):
    frame = faithful.rename(index={0: "labels"})
    start = fit.predict().set_axis(frame.index)
    assert bm.em(TWO, frame, init=start).bic == pytest.approx(fit.bic)
    assert list(as_frame(np.rec.fromarrays([[1.0]], names="toarray"))) == ["toarray"]


def test_so_they_are_where_nothing_else_marks_the_unknown_rows(faithful):
    fit = bm.em(TWO, faithful, labels=["long", "short", *"?" * 270], starts=1)
    assert set(fit.predict()) == {"long", "short"}
    known = np.where(faithful["eruptions"] > 3, "null", "short")
    with pytest.warns(bm.FitWarning, match="'null' and no None or NaN.*as a dict"):
        assert "null" not in set(bm.em(TWO, faithful, labels=known, starts=1).predict())
    assert set(bm.em(TWO, faithful, labels=dict(enumerate(known))).predict()) == {"null", "short"}
