"""`cluster`: the choice of model, its stages, and what is kept of them."""

import io

import numpy as np
import pandas as pd
import pytest
from measurements import t_groups
from oracles import agreement
from results import warnings_from
from searching import searched, two_groups
from tiers import tiered
from tqdm import tqdm

import bayesmix as bm
from bayesmix._algorithms.gibbs import sampler
from bayesmix._engine.local import open_local
from bayesmix._selection.cluster import search, settle
from bayesmix._selection.cluster.roles import first_model, roles_of

NO_CLUSTERS = {
    "one Gaussian": lambda rng: rng.normal(size=(500, 2)) @ [[1, 0.8], [0, 0.6]],
    "lognormal": lambda rng: rng.lognormal(size=1000),
    "exponential": lambda rng: rng.exponential(size=2000),
    "gamma": lambda rng: rng.gamma(2, size=(1000, 3)),
    "long-tailed counts": lambda rng: rng.negative_binomial(1, 0.08, 1000),
    "heavy tails": lambda rng: rng.standard_t(3, (800, 2)),
    "flat": lambda rng: rng.random((1000, 2)),
    "independent items": lambda rng: rng.random((1000, 8)) < rng.uniform(0.2, 0.8, 8),
}


@pytest.mark.parametrize(
    "case", tiered(NO_CLUSTERS, quick=["independent items"], slow=["one Gaussian", "exponential"])
)
def test_no_clusters_is_an_answer(case, rng):
    trial, reasons, _ = searched(NO_CLUSTERS[case](rng))
    assert trial.k == 1 and "no clusters" in reasons


def test_overlapping_classes_are_found_and_the_search_stops(rng):
    chances = np.array([[0.8] * 8, [0.2] * 8, [0.8] * 4 + [0.2] * 4])
    trial, reasons, trials = searched(rng.random((900, 8)) < chances[rng.integers(3, size=900)])
    assert trial.k == 3 and "BIC" in reasons and len(trials) == 5


@pytest.mark.slow
def test_heavy_tails_are_chosen_where_they_are(rng):
    trial, reasons, _ = searched(t_groups(rng)[0])
    assert trial.k == 2 and trial.shape.heavy_tails and "Heavy tails" in reasons


@pytest.mark.exhaustive
def test_a_large_table_is_searched_on_a_sample_and_past_eight_clusters(rng):
    centres = 8.0 * np.array(list(np.ndindex(4, 3)))
    trial, _, _ = searched(centres[rng.integers(12, size=30_000)] + rng.normal(size=(30_000, 2)))
    assert trial.k == 12 and trial.n_rows == 3000


@pytest.fixture(scope="module")
def items():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=300)
    answers = rng.random((300, 8)) < np.where(truth[:, None], 0.9, 0.1)
    frame = pd.DataFrame(np.where(answers, "yes", "no"), columns=list("abcdefgh"))
    return frame.assign(id=range(300), pay=rng.normal(20 + 10 * truth)), truth


@pytest.mark.slow
def test_the_choices_are_printed_saved_and_reported(items, tmp_path):
    frame, truth = items
    post = bm.cluster(frame, exclude="pay")
    assert post.diagnose().converged and agreement(post.predict(), truth) > 0.97
    assert np.ptp(post.describe().loc["pay"].iloc[:2]) == pytest.approx(10, abs=0.5)
    post.save(tmp_path / "result.nc")
    loaded = bm.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.describe(), post.describe())
    loaded.report(tmp_path / "report.html")
    for text in repr(post), repr(loaded), (tmp_path / "report.html").read_text("utf-8"):
        assert all(words in text for words in ("Bernoulli", "ids", "as asked", "k=2: of k=1 to"))
    assert bm.plot.selection(loaded).get_ylabel() == "BIC (lower is better)"


@pytest.mark.slow
def test_chains_that_disagree_lead_to_fewer_clusters(monkeypatch, rng):
    chances = 0.05 + 0.9 * np.array([[1] * 8, [0] * 8, [1] * 4 + [0] * 4])
    answers = rng.random((300, 8)) < chances[rng.integers(3, size=300)]
    monkeypatch.setattr(settle, "_is_split", lambda sample: bool(sample) and sample.model.k == 3)
    post, _ = warnings_from(lambda: bm.cluster(answers))
    table = post._choices.comparison.table
    assert post.model.k == table["k"][table["chosen"]].item() == 2
    assert "Fell back on k=2" in repr(post)


@pytest.mark.slow
def test_labels_weights_and_a_given_k(items):
    frame, truth = items
    known = np.where(np.arange(300) < 20, np.array(["low", "high"])[truth], None)
    post = bm.cluster(
        frame.assign(known=known, n=2), exclude="pay", labels="known", sample_weight="n"
    )
    described = post.describe()
    assert (
        described.columns.tolist() == ["high", "low", "all"] and described.loc["size", "all"] == 600
    )
    assert "k=1, as asked" in repr(bm.cluster(frame, k=1, exclude="pay"))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["exponential", "flat"])
def test_slices_that_bic_prefers_are_no_clusters_on_any_seed(case):
    for seed in range(6):
        trial, reasons, _ = searched(NO_CLUSTERS[case](np.random.default_rng([seed, 1])))
        assert trial.k == 1 and "BIC prefers" in reasons


@pytest.mark.exhaustive
def test_where_clusters_keep_helping_it_stops_at_a_usable_number(rng):
    centres = 12.0 * np.array(list(np.ndindex(6, 6)))
    trial, reasons, _ = searched(centres[np.arange(1800) % 36] + rng.normal(size=(1800, 2)))
    assert 1 < trial.k <= 8 and "finer clusters exist" in reasons


def test_the_bar_knows_its_end_from_the_start(rng):
    seen = []

    class Bar(tqdm):
        def update(self, n):
            super().update(n)
            seen.append((self.n, self.total))

    searched(two_groups(rng), Bar(file=io.StringIO()))
    assert {total for _, total in seen} == {36} and seen[0][0] == 4 and seen[-1][0] == 36


def test_map_stops_at_the_model_that_gibbs_would_sample(items, capsys):
    fit = bm.cluster(items[0], exclude="pay", method="map")
    post = bm.cluster(items[0], exclude="pay", progress=True)
    assert isinstance(fit, bm.Fit) and fit.converged and fit.model == post.model
    assert fit.log_likelihood == pytest.approx(bm.em(fit.model, items[0]).log_likelihood, abs=1e-3)
    assert "pay" in fit.describe().index and "method='map'" in fit._record.call
    shown = capsys.readouterr().err.partition("Provisional clusters")[2].splitlines()[2].split()
    assert [int(size) for size in shown[1:]] == fit.describe().loc["size"].round().tolist()
    with pytest.raises(bm.ModelError, match="no method 'mle'"):
        bm.cluster(items[0], method="mle")


def pressing_ctrl_c(monkeypatch, module, name, after=0):
    real, calls = getattr(module, name), []

    def pressed(*arguments, **options):
        calls.append(name)
        if len(calls) > after:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(module, name, pressed)


@pytest.mark.parametrize(
    ("module", "name", "after", "words"),
    [
        (search, "fitted", 2, "while it was choosing the model"),
        (sampler.pilots, "run_pilots", 0, "after it had chosen the model"),
    ],
)
def test_ctrl_c_gives_the_best_fit_so_far(items, monkeypatch, tmp_path, module, name, after, words):
    pressing_ctrl_c(monkeypatch, module, name, after)
    with pytest.warns(bm.FitWarning, match=f"interrupted {words}"):
        bm.cluster(items[0], exclude="pay").save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert not fit.converged and agreement(fit.predict(), items[1]) > 0.97
    assert fit.log_likelihood == pytest.approx(fit.log_density().sum())
    fit.report(tmp_path / "report.html")
    assert words in (tmp_path / "report.html").read_text("utf-8")


def test_ctrl_c_before_any_candidate_is_not_swallowed(items, monkeypatch):
    pressing_ctrl_c(monkeypatch, search, "fitted")
    with pytest.raises(KeyboardInterrupt):
        bm.cluster(items[0], exclude="pay")


def many_groups(rng, k):
    truth = np.arange(30 * k) % k
    return pd.DataFrame({"x": rng.normal(12.0 * truth)}), truth


@pytest.mark.parametrize("k", [9, 21, 400])
def test_the_search_has_rows_for_any_k(k, rng):
    frame = pd.DataFrame(rng.normal(size=(7000, 10)))
    source = open_local(first_model(roles_of(frame, None, ()), k), frame, None, None, True)
    assert max(1000, 8 * k) <= search.searched_rows(source, 0).n_rows <= max(3000, 8 * k)


@pytest.mark.slow
def test_nine_clusters_or_nine_classes(rng):
    frame, truth = many_groups(rng, 9)
    for given in {"k": 9}, {"labels": dict(enumerate(truth[:45]))}:
        post, _ = warnings_from(lambda given=given: bm.cluster(frame, **given))
        assert post.model.k == 9 and agreement(post.predict(), truth) == 1


@pytest.mark.slow
def test_more_classes_than_the_search_would_try(rng):
    frame, truth = many_groups(rng, 21)
    post, _ = warnings_from(lambda: bm.cluster(frame, labels=truth))
    assert "k=21: one for each known class" in repr(post)
