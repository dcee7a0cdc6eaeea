import base64
import re
import tomllib
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayesmix as bm
from bayesmix._report import verdict
from bayesmix._report.check import check_section
from bayesmix._report.fit_tables import _shift
from bayesmix._report.model import as_toml
from bayesmix._report.pictures import picture
from bayesmix._report.portraits import _on_rounding
from bayesmix._report.replicates import Check, Statistic, _unweighted, predictive_check
from bayesmix._report.wording import number
from bayesmix.plot._coclustering import draw_coclustering

HOSTILE = "<script>$x^$&amp;\x07"
SAVED = Path(__file__).parents[1] / "promises" / "release_2" / "files"


class Page(HTMLParser):
    """A report's tags, and the text of each section."""

    def __init__(self, result, folder):
        super().__init__()
        self.tags, self.sections, self.section = [], {}, None
        result.report(folder / "report.html")
        self.source = (folder / "report.html").read_text("utf-8")
        self.feed(self.source)
        self.images = [attributes for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.section = dict(attributes)["id"]

    def handle_data(self, text):
        if self.section:
            self.sections[self.section] = f"{self.sections.get(self.section, '')} {text}"


@pytest.fixture(scope="module")
def page(post, tmp_path_factory):
    return Page(post, tmp_path_factory.mktemp("report"))


def test_sections_come_in_order(page):
    assert list(page.sections) == [
        "verdict", "what-the-clusters-are", "clusters", "co-clustering", "least-certain-rows",
        "classification", "model", "convergence", "predictive-check", "sensitivity-to-the-prior",
        "reproducing-it",
    ]  # fmt: skip
    assert page.sections["verdict"].split()[0] == "Converged"


def test_each_cluster_gets_a_sentence(page):
    text = page.sections["what-the-clusters-are"]
    assert "36% of rows (97), with lower" in text and "waiting (54.5 against 70.9" in text
    assert "64% of rows (175), with higher" in text


def test_sizes_that_do_not_add_up_when_rounded_are_explained():
    assert "don't add up to 50" in _on_rounding(np.array([9.4, 15.3, 25.3, 50]))
    assert not _on_rounding(np.array([9.6, 15.2, 25.2, 50]))


@pytest.mark.slow
def test_one_cluster_is_not_told_apart_from_others(tmp_path):
    wide = np.random.default_rng(0).normal(size=(100, 20))
    text = " ".join(
        Page(
            bm.em(bm.Mixture(bm.Gaussian(covariance="diag"), k=1), wide), tmp_path
        ).sections.values()
    )
    assert "every row is in the same cluster" in text
    assert not re.search("apart|clearest|likeliest|[Ee]ach cluster", text)


def test_page_is_small_and_self_contained(page):
    links = [a[name] for _, a in page.tags for name in ("src", "href") if name in a]
    assert links and all(link.startswith(("data:", "#")) for link in links)
    assert "script" not in dict(page.tags)
    assert page.images and all(image["alt"] for image in page.images)
    assert len(page.source.encode()) < 2_000_000


def test_page_gives_the_results_own_numbers(page, post):
    median, low, high = post.summary().loc["weights[0]", ["50%", "2.5%", "97.5%"]]
    assert re.search(rf"{median:.3f}\s+{low:.3f} to {high:.3f}", page.sections["clusters"])
    certainty = post.predict_proba().max(axis=1)
    first_row = rf"waiting\s+{certainty.idxmin()}\s+●\s+0\s+{certainty.min():.2f}"
    assert re.search(first_row, page.sections["least-certain-rows"])
    assert f"{post.diagnose().table['r_hat'].max():.3f}" in page.sections["verdict"]
    assert post._record.call in page.sections["reproducing-it"]


def test_the_toml_on_the_page_is_the_model(page, post, tmp_path):
    text = page.sections["model"]
    (tmp_path / "model.toml").write_text(text[text.index("format = ") :])
    assert bm.Mixture.from_toml(tmp_path / "model.toml") == post.model


def test_a_huge_model_is_cut_short():
    text, whole = as_toml({"columns": list(range(5000))})
    assert not whole
    assert tomllib.loads(text)["columns"] == [0, 1, 2, 3, 4, 5, "and 4,994 more"]


@pytest.mark.slow
def test_a_report_neither_reads_nor_changes_matplotlibs_state(fit, tmp_path):
    usual, figures = Page(fit, tmp_path), pyplot.get_fignums()
    with matplotlib.rc_context({"axes.facecolor": "black", "svg.fonttype": "path"}):
        before = dict(matplotlib.rcParams.copy())
        assert Page(fit, tmp_path).source == usual.source
        assert dict(matplotlib.rcParams.copy()) == before
    assert pyplot.get_fignums() == figures
    assert "point estimates" in usual.sections["verdict"]
    assert f"{fit.bic:,.2f}" in usual.sections["convergence"]


def test_users_text_stays_text_in_a_model_of_mixed_blocks(tmp_path):
    rng, group = np.random.default_rng(0), np.arange(100) % 2
    columns = {
        HOSTILE: np.where(np.arange(100) == 5, np.nan, 1.7e9 + 2 * group + rng.normal(size=100)),
        "時間": rng.poisson(2 + 2 * group),
        "kind": rng.choice([HOSTILE, "b", "c"], 100),
        "vote": rng.choice(["n", "y"], 100),
    }
    table = pd.DataFrame(columns, [f"<img src=x>{i}" for i in range(100)])
    blocks = bm.Poisson("時間"), bm.Categorical("kind"), bm.Bernoulli("vote")
    model = bm.Mixture(bm.Gaussian(covariance="diag"), *blocks, k=2)
    labels = [HOSTILE, '"><b>'] * 10 + [None] * 80
    fit = bm.em(model, table, labels=labels, sample_weight=rng.integers(3, size=100), starts=2)
    page = Page(fit, tmp_path)

    assert not {"script", "b"} & set(dict(page.tags))
    assert all(image["src"].startswith("data:") for image in page.images)
    assert "<script>$x^$&amp;" in page.sections["clusters"]
    assert "<img src=x>" in page.sections["least-certain-rows"]
    assert f"{fit.params['mean'].values.max():,.1f}"[:-1] in page.sections["clusters"]
    assert "Rows with a known class" in page.sections["model"]
    drawings = [
        ElementTree.fromstring(base64.b64decode(i["src"].split(",")[1])) for i in page.images
    ]
    labels = {text.strip() for drawing in drawings for text in drawing.itertext()}
    assert {"<script>$x^$&amp;", "時間"} <= labels


def test_chains_in_different_modes_open_with_what_to_do(tmp_path):
    corners = np.random.default_rng(0).normal(size=(272, 2)) + 30 * np.array(
        [[0, 0], [0, 1], [1, 0], [1, 1]] * 68
    )
    across, down = (corners > 15).T.astype(int)
    with pytest.warns(bm.FitWarning, match="disagree"):
        stuck = bm.gibbs(
            bm.Mixture(bm.Gaussian(), k=2), corners, init=[across, down], draws=100, jumps=False
        )
    opening = Page(stuck, tmp_path).sections["verdict"]
    assert opening.strip().startswith("Not converged")
    assert all(problem in opening for problem in stuck.diagnose().problems)


@pytest.mark.slow
def test_unknown_k_from_one_short_chain_and_without_data(tmp_path):
    model = bm.Mixture(bm.Poisson(["art"]), k=bm.UnknownK(max=6))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        post = bm.gibbs(
            model, bm.datasets.load("articles"), chains=1, draws=3, warmup=50, jumps=False
        )
    page = Page(replace(post, _data=None, complete=False), tmp_path)
    assert page.sections["verdict"].split()[0] == "Incomplete"
    assert "holds no data" in page.sections["rows"]
    assert not {"co-clustering", "predictive-check"} & set(page.sections)
    assert f"is {post.k_probabilities(True).idxmax()}," in page.sections["number-of-clusters"]
    assert "too few draws" in page.sections["convergence"]
    assert not re.search(r"\bnan\b", " ".join(page.sections.values()))


def galaxies():
    """Its best partition has other sizes than its components."""
    model = bm.Mixture(bm.Gaussian(), k=bm.UnknownK())
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        return bm.gibbs(model, bm.datasets.load("galaxies"), draws=500, thin=10, jumps=False)


@pytest.mark.parametrize("name", ["unknown-k", "stick-breaking", "galaxies"])
@pytest.mark.slow_but_for("unknown-k")
def test_a_page_shows_one_clustering_under_one_set_of_names(name, tmp_path):
    post = galaxies() if name == "galaxies" else bm.load(SAVED / f"{name}.nc")
    sections = Page(post, tmp_path).sections
    at_top = re.findall(r"(\d)\s+\d+% of rows \((\d+)\)", sections["what-the-clusters-are"])
    assert len(at_top) == post.predict_proba().shape[1]
    assert re.findall(r"(\d): (\d+) row", sections["co-clustering"]) == at_top
    doubtful = re.findall(r"(\d+)\s+\S\s+(\d)\s+(0\.\d\d)\s+\D", sections["least-certain-rows"])
    assert doubtful
    for row, cluster, certainty in doubtful:
        shares = post.predict_proba().loc[int(row)]
        assert (cluster, certainty) == (str(shares.idxmax()), f"{shares.max():.2f}")


@pytest.mark.slow
def test_years_have_no_comma_and_amounts_keep_theirs(bayesmix, tmp_path):
    rng, group = np.random.default_rng(0), np.arange(200) % 2
    born, pay = rng.normal(1955 + 20 * group, 6), rng.normal(3500 + 2000 * group, 600)
    table = pd.DataFrame({"born": born.round(), "pay": pay.round()})
    table.to_csv(tmp_path / "people.csv", index=False)
    page = Page(fit := bm.em(bm.Mixture(bm.Gaussian(), k=2), table), tmp_path)
    drawings = [base64.b64decode(image["src"].split(",")[1]).decode() for image in page.images]
    fit.model.to_toml(tmp_path / "model.toml")
    terminal = bayesmix("fit", tmp_path / "people.csv", "--model", tmp_path / "model.toml",
                        "--method", "map", "--out", tmp_path / "run").out  # fmt: skip
    year, amount = f"{born.round().mean():.0f}", f"{pay.round().mean():,.0f}"
    for text in (" ".join(page.sections.values()), drawings[0], terminal):
        assert year in text and amount in text
        assert not re.search(r"(?<![-,\d])1,9\d\d", text)


def test_a_selection_leads_with_its_choice(fit, faithful, tmp_path):
    found = bm.select(fit.model, faithful, k=[1, 2], criterion="bic", starts=2)
    page = Page(found, tmp_path)
    assert list(page.sections)[:3] == ["verdict", "what-the-clusters-are", "candidates"]
    assert "Chose k=2, covariance='full' by BIC" in page.sections["verdict"]
    assert all(f"{bic:,.2f}" in page.sections["candidates"] for bic in found.table["bic"])


def test_a_fit_that_stopped_early_is_not_called_converged(fit):
    assert verdict.verdict_on(replace(fit, converged=False), None).title == "Not converged"


def test_the_predictive_check_passes_a_true_model_and_fails_a_false_one(fit):
    own, fit = fit._encoded(fit.simulate(1000)), fit
    assert verdict.verdict_on(fit, predictive_check(fit, own)).tone == "good"
    cells = own.blocks[0].copy()
    cells[:, 1] = np.random.default_rng(0).permutation(cells[:, 1])
    check = predictive_check(fit, replace(own, blocks=(cells,)))
    assert check.misses[0].name == "correlation with waiting"
    assert check.statistics[0].observed == pytest.approx(np.corrcoef(cells.T)[0, 1])
    assert verdict.verdict_on(fit, check).tone == "caution"


def test_many_near_misses_count_and_a_few_do_not():
    replicates = np.linspace(-1, 1, 200)
    near, fine = (Statistic("x", "mean", np.r_[value, replicates]) for value in (1.1, 0))
    assert len(Check([], [], [near] * 20 + [fine] * 80, [], []).misses) == 20
    assert Check([], [], [near] * 5 + [fine] * 95, [], []).misses == []


@pytest.mark.parametrize(("n_rows", "is_sample"), [(200, False), (2100, True)])
def test_a_blank_row_does_not_make_the_others_a_sample(n_rows, is_sample):
    cells = np.random.default_rng(0).normal(size=(n_rows, 2))
    cells[0] = np.nan
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        fit = bm.em(bm.Mixture(bm.Gaussian(), k=1), cells)
    intro = check_section(fit, predictive_check(fit, fit._rows)).parts[0]
    assert ("random sample" in intro) == is_sample


def test_the_check_repeats_rows_by_their_weights():
    rows = _unweighted(np.array([3.0, 0, 1, 2]), np.random.default_rng(0))
    assert sorted(rows) == [0, 0, 0, 2, 3, 3]


@pytest.mark.parametrize(
    ("slope", "text"),
    [(0.002, "less than 0.01"), (0.123, "up to about 0.12"), (1.23, "a great deal")],
)
def test_the_prior_is_not_said_to_move_a_probability_by_more_than_it_can(slope, text):
    assert _shift(slope) == text


@pytest.mark.parametrize("name", ["0", "other 1", "eleven long", "a very long name indeed"])
def test_the_heat_map_keeps_its_labels_inside_the_picture(post, name):
    names, labels, drawn = pd.Index([name, "b"]), np.asarray(post.predict()), []
    picture("", lambda ax: drawn.append(draw_coclustering(post, names, labels, None, ax)), 3.5)
    alone = bm.plot.coclustering(post.rename({0: name})).figure
    alone.draw_without_rendering()
    pyplot.close(alone)
    for figure in drawn[0].figure, alone:
        page, ink = figure.bbox_inches, figure.get_tightbbox()
        assert page.contains(*ink.p0) and page.contains(*ink.p1)


def test_a_missing_folder_is_named(fit, tmp_path):
    with pytest.raises(bm.DataError, match="does not exist"):
        fit.report(tmp_path / "absent" / "report.html")


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (1_700_000_004.91372, 0.38, "1,700,000,004.91"),
        (3712.44, 120, "3,712"),
        (54.4812, 0, "54.48"),
        (2.8134e-7, 2e-8, "2.81e-07"),
        (-1e-4, 0.5, "0.00"),
        (1.23456e40, 0, "1.235e+40"),
        (0.5, 1e-17, "0.5000"),
        (0, 0, "0"),
        (np.nan, 1, "n/a"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, scale, text):
    assert number(value, scale) == text


@pytest.mark.slow
def test_logs_zeros_and_tails_are_shown_in_the_datas_units(tmp_path):
    fit = bm.em(bm.Mixture.from_toml("models/customers.toml"), bm.datasets.load("customers"))
    sections = {name: " ".join(text.split()) for name, text in Page(fit, tmp_path).sections.items()}
    assert "logs of spend, refunds; zeros apart in refunds" in sections["model"]
    for words in ("refunds probability of 0", "spend median", "degrees of freedom"):
        assert words in sections["clusters"]
    median = np.exp(fit.params["gaussian_mean"].sel(gaussian_column="log(spend)").max())
    assert f"{float(median):,.0f}" in sections["clusters"]


def test_the_verdict_names_the_option_for_a_skewed_column(tmp_path):
    spend = pd.DataFrame({"spend": np.random.default_rng(0).lognormal(3, 0.6, 500)})
    sections = Page(bm.em(bm.Mixture(bm.Gaussian(), k=2), spend), tmp_path).sections
    assert (
        "log=['spend']" in sections["verdict"] and "log=['spend']" in sections["predictive-check"]
    )


def test_a_thinned_sample_keeps_draws_and_their_statistics_in_step(post):
    whole = post
    thin, (chains, draws) = whole._thinned(12), whole._shape
    kept = [0, round((draws - 1) / 2), draws - 1]
    assert chains == 4 and len(thin._ensemble) == 12
    assert thin._draws.as_dataset().equals(post.draws.isel(draw=kept))
    assert (thin._stats["size"] == whole._stats["size"][:, kept]).all()


@pytest.mark.slow
def test_a_large_tables_partition_is_of_a_sample_and_its_doubts_of_every_row(
    post, page, tmp_path, monkeypatch
):
    monkeypatch.setattr("bayesmix._report.rows._SAMPLED_ROWS", 50)
    sections = Page(post, tmp_path).sections
    assert "partition of a sample of 50 rows has 2 clusters" in sections["co-clustering"]
    assert sections["least-certain-rows"] == page.sections["least-certain-rows"]
