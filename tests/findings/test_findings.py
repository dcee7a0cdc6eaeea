import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import two_clouds

import bayesmix as bm
from bayesmix._findings import shapes, wording
from bayesmix._findings.finding import Gravity, Kind
from bayesmix._storage.format_1 import as_finding

SAMPLES = Path(__file__).parents[1] / "promises" / "release_1" / "files"


def test_every_kind_has_words():
    assert set(Kind) - set(wording._WORDINGS) - set(shapes.WORDINGS) == {Kind.OTHER}


@pytest.mark.parametrize("structure", ["full", "diag"])
@pytest.mark.slow
def test_findings_name_their_columns_and_survive_saving(structure, tmp_path):
    x, truth = two_clouds(apart=1)
    frame = pd.DataFrame({"id": range(400), "x": x[:, 0], "code": truth, "same": 7, "y": x[:, 1]})
    with pytest.warns(bm.FitWarning) as given:
        fit = bm.em(bm.Mixture(bm.Gaussian(covariance=structure), k=2), frame)
    findings = fit._findings
    assert [finding[:3] for finding in findings] == [
        (Kind.IDS_LEFT_OUT, Gravity.CAUTION, ("id",)),
        (Kind.CONSTANT_LEFT_OUT, Gravity.CAUTION, ("same",)),
        (Kind.COARSE_COLUMNS, Gravity.CAUTION, ("code",)),
    ]
    assert wording.all_in_words(findings) == [str(warning.message) for warning in given]
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc")._findings == findings


def test_a_column_named_like_a_verdict_changes_none(faithful):
    with warnings.catch_warnings(action="ignore"):
        post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), faithful.assign(incomplete=np.nan))
    assert post.complete
    assert post.diagnose().converged


def test_a_format_1_file_gives_its_findings_as_records():
    post = bm.load(SAMPLES / "unknown-k.nc")
    assert [finding[:2] for finding in post._record.findings] == [
        (Kind.K_AT_CAP, Gravity.CAUTION),
        (Kind.CHAINS_DISAGREE, Gravity.PROBLEM),
    ]
    then = json.loads((SAMPLES / "answers.json").read_text())["unknown-k"]
    assert post.diagnose().problems[0] == then["problems"][0]


@pytest.mark.parametrize(
    ("sentence", "kind", "columns"),
    [
        ("Left out column 'a b', 3: constant or empty.", Kind.CONSTANT_LEFT_OUT, ("a b", 3)),
        ("Column 'a', row 3 holds 9, far outside the usual 0 to 1.", Kind.OUTLIER, ("a",)),
        ("Columns 'a', 3 and 2 more are collinear: one is", Kind.COLLINEAR, ("a", 3)),
        ("The run is incomplete: it was interrupted", Kind.INTERRUPTED, ()),
        ("Something else.", Kind.OTHER, ()),
    ],
)
def test_format_1_sentences(sentence, kind, columns):
    finding = as_finding(sentence, ["a", "a b", 3, "3"])
    assert (finding.kind, finding.columns, wording.in_words(finding)) == (kind, columns, sentence)
