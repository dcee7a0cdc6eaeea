import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.text import Text
from scipy import stats

import bayesmix as bm
from bayesmix._contract.distribution import Distribution
from bayesmix._engine.ensemble import evenly
from bayesmix._model.labelled import Labelled
from bayesmix._results.description import description_of
from bayesmix.plot import _style as style
from bayesmix.plot._coclustering import seriation
from bayesmix.plot._columns import as_rows, clearest, columns_of, marginal
from bayesmix.plot._description import draw_description

matplotlib.use("agg")

PRICE, LONG = r"$\notmaths{$", "a very long name " * 20


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="module")
def table():
    rng, group = np.random.default_rng(0), np.arange(120) % 2
    columns = {
        PRICE: 1.7e9 + 6 * group + rng.normal(size=120),
        "noise": rng.normal(size=120),
        LONG: 3 * group + rng.normal(size=120),
        "visits": rng.poisson(2 + 7 * group),
        "wait": rng.exponential(1 + 5 * group),
        "kind": np.where(rng.random(120) < 0.2 + 0.6 * group, "$a^$", "b"),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def mixed(table):
    blocks = bm.Gaussian(), bm.Poisson(["visits"]), bm.Exponential(["wait"]), bm.Categorical("kind")
    labels = {0: "_first", 1: "$second^$"}
    return bm.em(bm.Mixture(*blocks, k=2), table, labels=labels, starts=2)


def ellipses(ax):
    return [artist for artist in ax.get_children() if isinstance(artist, Ellipse)]


def texts(ax):
    """As they are shown. Drawing fails on any that is read as maths, since none is valid."""
    ax.figure.draw_without_rendering()
    return [text.get_text().replace(r"\$", "$") for text in ax.figure.findobj(Text)]


def test_ellipses_hold_95_percent_of_their_components(fit, ax):
    bm.plot.clusters(fit, ["waiting", "eruptions"], ax=ax)
    angles = np.linspace(0, 6, 12)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    params = zip(fit.params["mean"].values, fit.params["covariance"].values, strict=True)
    for ellipse, (mean, covariance) in zip(ellipses(ax), params, strict=True):
        offsets = ellipse.get_patch_transform().transform(circle)[:, ::-1] - mean
        distances = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(covariance), offsets)
        np.testing.assert_allclose(distances, stats.chi2(2).ppf(0.95))


def test_points_fade_from_their_clusters_colour_to_grey():
    shades = style.shaded(np.array([[1, 0], [0, 1], [0.5, 0.5]]))
    assert list(map(to_hex, shades)) == [*style.COLOURS[:2], style.GREY]


def test_points_are_the_rows_of_their_cluster(fit, faithful, ax):
    bm.plot.clusters(fit, ax=ax)
    assert len(ax.collections) == 2
    for j, points in enumerate(ax.collections):
        np.testing.assert_array_equal(points.get_offsets(), faithful[fit.predict() == j])
        typical = np.median(points.get_facecolors(), axis=0)[:3]
        np.testing.assert_allclose(typical, to_rgb(style.colour(j)), atol=0.01)


def test_a_cluster_has_one_colour_in_every_plot(post):
    first, second, third, fourth = Figure().subplots(4)
    shown = [
        [e.get_edgecolor() for e in ellipses(bm.plot.clusters(post, ax=first))],
        [line.get_color() for line in bm.plot.density(post, ax=second).lines[1:]],
        [p.get_facecolor() for p in bm.plot.coclustering(post, ax=third).patches[::2]],
        [
            line.get_color()
            for line in bm.plot.probability_map(post, "waiting", ax=fourth).lines[:2]
        ],
    ]
    assert [tuple(map(to_hex, colours)) for colours in shown] == [style.COLOURS[:2]] * 4


def test_clusters_stay_distinct_beyond_the_palette():
    assert len({(style.colour(j), style.marker(j)) for j in range(56)}) == 56


def test_density_and_band_match_scipy(post, ax):
    bm.plot.density(post, "waiting", ax=ax)
    draws = post.draws.sel(column="waiting", column_2="waiting")
    weights, mean, variance = (
        draws[name].values.reshape(-1, 2, 1)[evenly(4000, 1000)]
        for name in ("weights", "mean", "covariance")
    )
    x, curve = ax.lines[0].get_data()
    terms = weights * stats.norm.pdf(x, mean, np.sqrt(variance))
    np.testing.assert_allclose(curve, terms.sum(axis=1).mean(axis=0))
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[1:]], terms.mean(axis=0))
    (band,) = (c for c in ax.collections if isinstance(c, PolyCollection))
    outline = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
    expected = np.quantile(terms.sum(axis=1), [0.025, 0.975], axis=0)
    np.testing.assert_allclose([outline.min(), outline.max()], expected)


@pytest.mark.parametrize(
    ("column", "variable", "density"),
    [
        ("visits", "poisson_rate", stats.poisson.pmf),
        ("wait", "exponential_rate", lambda x, rate: stats.expon.pdf(x, scale=1 / rate)),
    ],
)
@pytest.mark.slow
def test_density_of_counts_and_waits_matches_scipy(mixed, ax, column, variable, density):
    x, curve = bm.plot.density(mixed, column, ax=ax).lines[0].get_data()
    expected = mixed.params["weights"].values @ density(x, mixed.params[variable].values)
    np.testing.assert_allclose(curve, expected)
    assert x.min() >= 0


def test_histogram_counts_rows_by_their_weight(fit, faithful, ax):
    short = (faithful["waiting"] < 60).to_numpy()
    weighted = replace(fit, _data=replace(fit._data, weights=np.where(short, 5.0, 1.0)))
    heights, edges, _ = bm.plot.density(weighted, "waiting", ax=ax).patches[0].get_data()
    repeated = np.repeat(faithful["waiting"], np.where(short, 5, 1))
    np.testing.assert_allclose(heights, np.histogram(repeated, edges, density=True)[0])


@pytest.mark.slow
def test_a_marginal_is_what_missing_cells_give(mixed, table):
    names = ["kind", LONG, "visits", PRICE]
    by_name = {column.name: column for column in columns_of(mixed.model)}
    columns = [by_name[name] for name in names]
    rows = as_rows(columns, np.column_stack([column.cells(mixed._data) for column in columns]))
    expected = mixed.log_density(table.assign(noise=np.nan, wait=np.nan))
    np.testing.assert_allclose(marginal(mixed._ensemble, columns).log_density(rows), expected)


def test_map_has_the_predicted_cluster_at_each_place(fit, ax):
    (mesh,) = bm.plot.probability_map(fit, ["waiting", "eruptions"], ax=ax).collections
    corners = mesh.get_coordinates()
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[::20, ::20].reshape(-1, 2)
    shares = fit.predict_proba(np.asarray(centres)[:, ::-1]).to_numpy()
    shown = mesh.get_array()[::20, ::20].reshape(-1, 3)
    np.testing.assert_allclose(shown, 0.4 + 0.6 * style.shaded(shares, "white"), atol=1e-6)


def test_pairs_grid_has_ellipses_only_between_gaussian_columns(mixed):
    given = Figure().subplots(2, 2)
    grid = bm.plot.clusters(mixed, [PRICE, "noise", "visits"], ax=given)
    assert grid.tolist() == given.tolist()
    assert [[len(ellipses(ax)) for ax in row] for row in grid] == [[2, 0], [0, 0]]
    assert grid[1, 1].get_xlabel() == "noise"


def test_the_default_columns_are_those_that_separate_the_clusters(mixed, ax):
    columns = columns_of(mixed.model)
    assert "noise" not in [column.name for column in clearest(mixed, columns, 5)]
    assert {PRICE, "The clearest of 5 numeric columns"} <= set(texts(bm.plot.density(mixed, ax=ax)))


@pytest.mark.parametrize("block", [bm.Bernoulli(), bm.Poisson(), bm.Gaussian(covariance="diag")])
@pytest.mark.slow
def test_a_wide_table_is_not_ranked_one_column_at_a_time(block, monkeypatch):
    rng, telling = np.random.default_rng(0), [3, 150, 199]
    groups, x = np.arange(200) % 2, rng.integers(2, size=(200, 200))
    x[:, telling] = (groups[:, None] + (rng.random((200, 3)) < 0.05)) % 2
    with warnings.catch_warnings(action="ignore"):
        fit = bm.em(bm.Mixture(block, k=2), x, labels=groups)
    calls, usual = [], Distribution.marginal
    monkeypatch.setattr(Distribution, "marginal", lambda *a: calls.append(a) or usual(*a))
    assert [column.name for column in clearest(fit, columns_of(fit.model), 3)] == telling
    assert 0 < len(calls) < 20


def test_profiles_show_the_probabilities(mixed, ax):
    bm.plot.profiles(mixed, ax=ax)
    np.testing.assert_allclose([line.get_xdata() for line in ax.lines], mixed.params["probability"])
    assert {"kind = $a^$", "_first", "$second^$"} <= set(texts(ax))


def test_names_stay_text_and_long_ones_leave_room_for_the_plot(mixed, ax):
    shown = texts(bm.plot.clusters(mixed, [PRICE, LONG], ax=ax))
    assert {PRICE, "_first", "$second^$"} <= set(shown)
    assert ax.figure.bbox.contains(*ax.yaxis.label.get_window_extent().max)
    assert ax.get_position().height > 0.7


def test_coclustering_is_ordered_by_the_partition(post, ax):
    bm.plot.coclustering(post, [0, 1, 2, 3, 243], ax=ax)
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert order == [1, 3, 243, 0, 2]
    np.testing.assert_allclose(ax.images[0].get_array(), post.coclustering(order))


def test_the_heat_map_shows_groups_within_a_cluster():
    """Two kinds of row, equally certain, that lean to different places."""
    rng = np.random.default_rng(0)
    kinds, doubt = rng.integers(2, size=60), rng.uniform(0.3, 0.4, 60)
    shares = np.c_[1 - doubt, doubt * kinds, doubt * (1 - kinds)]
    matrix = shares @ shares.T
    np.fill_diagonal(matrix, 1)
    assert np.count_nonzero(np.diff(kinds[seriation(matrix, np.zeros(60, int))])) == 1
    assert sorted(seriation(np.ones((500, 500)), np.arange(500) // 499)) == list(range(500))


@pytest.mark.parametrize("seed", range(3))
def test_the_heat_map_keeps_rows_that_lean_the_same_way_together(post, seed, ax):
    """The middle one of three known components, whose rows are doubtful on either side."""
    rng = np.random.default_rng(seed)
    run, x = post._thinned(200), rng.normal(np.repeat([-4, 0, 4], 100))
    x[100:114] = rng.uniform(1.5, 1.8, 14) * np.tile([-1, 1], 7)
    draws = run._draws.as_dataset().isel(component=[0, 0, 0]).assign_coords(component=range(3))
    draws = draws.copy(deep=True)
    draws["weights"][:], draws["covariance"][:] = 1 / 3, np.eye(2)
    draws["mean"][:] = [[-4, 0], [0, 0], [4, 0]]
    data = replace(run._data, blocks=(np.c_[x, 0 * x],), index=pd.RangeIndex(300))
    three = replace(
        run, model=bm.Mixture(*run.model.blocks, k=3), _draws=Labelled.of(draws), _data=data
    )
    bm.plot.coclustering(three, [*range(5), *range(100, 114), *range(295, 300)], ax=ax)
    sides = x[[int(label.get_text()) for label in ax.get_yticklabels()]][5:-5] > 0
    assert np.count_nonzero(np.diff(sides)) == 1


def test_colours_follow_the_means_that_are_printed(fit, ax):
    """As when a few far values give the higher mean to the cluster with the lower ranks."""
    described = description_of(fit)
    trait = described.traits[0]._replace(values=[90.0, 60.0, 70.0], contrasts=[-1.1, 0.6])
    empty = trait._replace(column="other", values=[np.nan, 60.0, 70.0])
    draw_description(fit, described._replace(traits=[trait, empty]), ax)
    shades = ax.collections[0].get_array().reshape(2, 3)
    np.testing.assert_allclose(shades, [[1.1, -0.55, 0], [0, -1.1, 0]])


def test_plots_of_many_rows_say_that_they_show_a_part(post, monkeypatch):
    monkeypatch.setattr("bayesmix.plot._coclustering.MOST_ROWS", 200)
    monkeypatch.setattr("bayesmix.plot._clusters._MOST_POINTS", 200)
    left, right = Figure().subplots(2)
    assert bm.plot.coclustering(post, ax=left).images[0].get_array().shape == (200, 200)
    assert sum(len(c.get_offsets()) for c in bm.plot.clusters(post, ax=right).collections) == 200
    assert all("200 of 272 rows" in ax.get_title("right") for ax in (left, right))


def test_without_data_there_are_ellipses_and_no_points(post, ax):
    bm.plot.clusters(replace(post, _data=None), ax=ax)
    assert (len(ellipses(ax)), len(ax.collections)) == (2, 0)
    assert ax.get_ylim()[0] < 45 < 90 < ax.get_ylim()[1]


def test_history_shows_each_column(fit, ax):
    lines = bm.plot.history(fit, ax=ax).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], fit.history.T)


def test_selection_rings_the_choice_and_leaves_out_collapsed_candidates(fit, faithful, ax):
    found = bm.select(fit.model, faithful, k=[1, 2], criterion="bic", starts=2)
    table = found.table.assign(collapsed=[True, False])
    curve, ring = bm.plot.selection(replace(found, table=table), ax=ax).lines
    np.testing.assert_array_equal(curve.get_ydata(), [np.nan, found.best.bic])
    assert ring.get_xydata().tolist() == [[2, found.best.bic]]


def test_bars_are_the_posterior_of_k(post, ax):
    bars = bm.plot.k_probabilities(post, ax=ax).patches
    assert {round(bar.get_center()[0]): bar.get_height() for bar in bars} == {1: 0, 2: 1}


def test_trace_shows_each_chain(post, ax):
    lines = bm.plot.trace(post, "mean[1, waiting]", ax=ax).lines
    expected = post.draws["mean"].sel(component=1, column="waiting")
    np.testing.assert_array_equal([line.get_ydata() for line in lines], expected)


def test_rank_plot_exposes_a_chain_that_is_elsewhere(post, ax):
    stats_ = post._stats.as_dataset().copy(deep=True)
    stats_["total_log_likelihood"][0] -= 100
    bars = bm.plot.rank(replace(post, _stats=Labelled.of(stats_)), ax=ax).patches
    filled = [(bar.get_data().values != bar.get_data().baseline).tolist() for bar in bars]
    assert filled == [[True] * 5 + [False] * 15, *[[False] * 5 + [True] * 15] * 3]


def test_a_plot_makes_its_own_figure(fit):
    ax = bm.plot.history(fit)
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ("clusters(fit, ['wating'])", bm.DataError, "Did you mean 'waiting'"),
        ("clusters(fit, ['waiting', 'waiting'])", bm.ModelError, "twice"),
        ("clusters(fit, [])", bm.ModelError, "1 to 12 columns"),
        ("clusters(fit, ax='left')", bm.ModelError, "one matplotlib Axes"),
        ("clusters(mixed, ax=ax)", bm.ModelError, "4 x 4 array"),
        ("clusters(fit.model)", bm.ModelError, "not a Mixture"),
        ("density(mixed, 'kind')", bm.ModelError, "Use plot.profiles"),
        ("probability_map(mixed, ['noise', 'wait', 'visits'])", bm.ModelError, "1 to 2 columns"),
        ("profiles(fit)", bm.ModelError, "no Bernoulli or Categorical"),
        ("coclustering(fit)", bm.ModelError, "bm.gibbs"),
        ("coclustering(post, [999])", bm.DataError, "No row is labelled 999"),
        ("history(post)", bm.ModelError, "bm.em"),
        ("selection(fit)", bm.ModelError, "bm.select"),
        ("trace(post, 'weight[0]')", bm.ModelError, r"Did you mean 'weights\[0\]'"),
    ],
)
def test_bad_arguments_name_the_remedy(fit, post, mixed, ax, call, error, message):
    with pytest.raises(error, match=message):
        eval(call, vars(bm.plot) | {"fit": fit, "post": post, "mixed": mixed, "ax": ax})
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_a_logged_column_is_drawn_in_its_own_units():
    data = bm.datasets.load("customers")
    fit = bm.em(bm.Mixture.from_toml("models/customers.toml"), data)
    ax = bm.plot.clusters(fit, ["spend", "refunds"])
    points = np.vstack([dots.get_offsets() for dots in ax.collections])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "symlog")
    assert sorted(points[:, 1]) == sorted(data["refunds"]) and ax.get_ylim()[0] < 0

    ax = bm.plot.density(fit, "refunds")
    x, height = ax.lines[0].get_data()
    assert np.trapezoid(height, np.log(x)) == pytest.approx((data["refunds"] > 0).mean(), abs=0.02)
    assert "Zeros, not shown" in ax.get_title("right")


def test_whole_numbers_do_not_overplot():
    answers = np.random.default_rng(0).integers(1, 8, (300, 2))
    ax = bm.plot.clusters(bm.em(bm.Mixture(bm.Gaussian(), k=1), answers))
    points = ax.collections[0].get_offsets()
    assert len(np.unique(points, axis=0)) == 300 and (points.round() == answers).all()
