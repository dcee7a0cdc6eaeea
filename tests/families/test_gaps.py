"""Rows in tiles by their gaps, against a textbook EM step and against rows taken singly."""

import dask.array as da
import numpy as np
import pytest
from scipy import special, stats
from tiers import tiered

import bayesmix as bm
from bayesmix._engine.opening import open_source
from bayesmix._model.tiles import tiled, tiling_for


def table(n=400, columns=4, seed=0):
    """Two tilted clouds, with three columns that are often missing and one blank row."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=n)
    x = rng.normal(size=(n, columns)) @ (np.eye(columns) + 0.4) + 50 + 4 * truth[:, None]
    gaps = rng.random(x.shape) < [0.85, 0.4, 0.2, *[0.02] * (columns - 3)]
    gaps[7] = True
    return x, gaps, truth


def textbook_step(x, weights, means, covariances):
    """Little and Rubin's, one row at a time."""
    log_joint, filled, spreads = [], [], []
    for weight, mean, covariance in zip(weights, means, covariances, strict=True):
        for row in x:
            seen = ~np.isnan(row)
            own = covariance[np.ix_(seen, seen)]
            log_joint.append(
                np.log(weight) + stats.multivariate_normal.logpdf(row[seen], mean[seen], own)
            )
            slopes = covariance[:, seen] @ np.linalg.inv(own)
            filled.append(mean + slopes @ (row - mean)[seen])
            spreads.append(covariance - slopes @ covariance[seen])
    z = special.softmax(np.reshape(log_joint, (2, -1)), axis=0)
    share, filled = z / z.sum(axis=1, keepdims=True), np.reshape(filled, (2, *x.shape))
    means = np.einsum("kn,kni->ki", share, filled)
    d, spreads = filled - means[:, None], np.reshape(spreads, (*filled.shape, -1))
    return (
        z.mean(axis=1),
        means,
        np.einsum("kn,knij->kij", share, d[..., None] * d[:, :, None] + spreads),
    )


def steps(block, x, count, **options):
    return bm.em(bm.Mixture(*block, k=2), x, tol=0, max_iter=count, **options)


def test_a_step_is_the_textbooks():
    x, gaps, truth = table()
    x = np.where(gaps, np.nan, x)[~gaps.all(axis=1)]
    assert open_source(bm.Mixture(bm.Gaussian(), k=2), x, None, None, False).shape.tile > 1
    first = steps([bm.Gaussian()], x, 1, objective="mle", init=truth[~gaps.all(axis=1)])
    second = steps([bm.Gaussian()], x, 1, objective="mle", init=first)
    names = "weights", "mean", "covariance"
    expected = textbook_step(x, *(first.params[name].values for name in names))
    for name, values in zip(names, expected, strict=True):
        np.testing.assert_allclose(second.params[name], values, rtol=1e-9)


CASES = {
    "tied": ([bm.Gaussian(covariance="tied")], np.nan),
    "t": ([bm.StudentT()], np.nan),
    "zeros": ([bm.Gaussian(zeros=True)], 0),
    "zeros, log, t": ([bm.StudentT(zeros=True, log=[1])], 0),
    "two blocks": ([bm.Gaussian([0, 3]), bm.StudentT([1, 2], df=5)], np.nan),
}


@pytest.mark.parametrize("case", tiered(CASES, slow=["t"], always=["zeros, log, t"]))
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
def test_tiles_change_no_fit(case, tiles_of):
    (blocks, filler), (x, gaps, truth) = CASES[case], table()
    rng, fits = np.random.default_rng(1), []
    options = {
        "labels": [label if rng.random() < 0.1 else None for label in truth.tolist()],
        "sample_weight": rng.choice([0, 0.5, 1, 3], len(x)),
    }
    for size in (1, 16):
        tiles_of(size)
        fits.append(steps(blocks, np.where(gaps, filler, x), 8, starts=2, **options))
    np.testing.assert_allclose(fits[1].history, fits[0].history, rtol=1e-8)
    for name, values in fits[0].params.items():
        np.testing.assert_allclose(fits[1].params[name], values, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
def test_shards_and_partitions_cut_no_tile(tiles_of):
    x, gaps, truth = table(150_001, columns=7)
    x = np.where(gaps, np.nan, x)
    rows = open_source(bm.Mixture(bm.Gaussian(), k=2), x, None, None, False).rows(False, True)
    assert rows.shape.tile > 1 and len(rows.shards) > 1
    here, there = (
        steps([bm.Gaussian()], own, 2, init=truth) for own in (x, da.from_array(x, (40_003, 7)))
    )
    tiles_of(1)
    singly = steps([bm.Gaussian()], x, 2, init=truth)
    for fit in here, there:
        np.testing.assert_allclose(fit.params["covariance"], singly.params["covariance"], rtol=1e-8)
        assert fit.log_likelihood == pytest.approx(singly.log_likelihood, rel=1e-10)


@pytest.mark.parametrize("size", [4, 64])
def test_every_row_is_in_one_tile_with_others_of_its_pattern(size):
    x, gaps, _ = table(columns=11)
    weights = np.arange(1.0, len(x) + 1)
    source = open_source(
        bm.Mixture(bm.Gaussian(), k=2), np.where(gaps, np.nan, x), None, weights, False
    )
    rows, order = tiled(source.binding.declared, source.data, size)
    patterns = np.isnan(rows.blocks[0]).reshape(-1, size, 11)
    assert (patterns == patterns[:, :1]).all()
    np.testing.assert_array_equal(np.bincount(order.positions, rows.weights), source.data.weights)


def test_rows_stay_single_where_few_share_a_pattern():
    rng = np.random.default_rng(0)
    assert tiling_for(rng.random((2000, 50)) < 0.02).size == 1
    assert tiling_for(rng.random((2000, 5)) < 0.1).size > 1
    assert tiling_for(np.zeros((2000, 5), bool)).size == 1
