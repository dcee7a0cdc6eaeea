"""Joint-distribution tests of the sweep, where the evidence has no closed form."""

from dataclasses import replace

import pytest
from joint import (
    CASES,
    COMPLETE,
    HEAVY,
    JOINT,
    PLAIN,
    SCALED_VECTOR,
    TILTED,
    WIDE_GAPS,
    WISHART,
    largest_z,
    replicates,
    source_for,
)
from tiers import tiered

import bayesmix as bm
from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.init import Start
from bayesmix._families.student import term
from bayesmix._numerics.random import stream


def after_sweeps(structure, prior, gaps, family=PLAIN, sampler_prior=None):
    source = source_for(structure, sampler_prior or prior, gaps, family)
    pairs, moved = list(replicates(1200, structure, prior, gaps, family)), []
    for number, (params, x) in enumerate(pairs):
        rows = replace(source, data=replace(source.data, blocks=(x,))).rows(True, False)
        runner = ChainRunner(source.binding, rows)
        ((chain, _),) = runner.advance([runner.begin(Start(params, rows), stream(2, number))], 6)
        moved.append(chain.state.params)
    return largest_z(pairs, moved, family)


@pytest.mark.parametrize(
    "case",
    tiered(
        CASES,
        quick=["full, scaled"],
        slow=[
            "diag, scaled",
            "diag, shared rate",
            "full, independent, missing",
            "zeros, log, t, full",
        ],
    ),
)
def test_sweeps_preserve_the_joint_distribution(case):
    assert after_sweeps(*CASES[case]) < 4


@pytest.mark.exhaustive
def test_so_they_do_when_two_rare_columns_update_a_tied_covariance():
    assert after_sweeps("tied", JOINT, WIDE_GAPS, bm.Gaussian(zeros=[0, 2])) < 4


IN_TILES = [
    "full, missing",
    "tied, missing",
    "t, full, missing",
    "zeros, full, scaled",
    "zeros, t, full",
]


@pytest.mark.parametrize("case", tiered(IN_TILES, always=["zeros, t, full"]))
def test_so_they_do_with_the_rows_in_tiles(case, tiles_of):
    tiles_of(2)
    assert after_sweeps(*CASES[case]) < 4


@pytest.mark.exhaustive
def test_it_would_notice_half_a_degree_of_freedom():
    wrong = bm.Independent(TILTED, replace(WISHART, df=WISHART.df + 0.5))
    assert after_sweeps(*CASES["full, independent"], sampler_prior=wrong) > 4


@pytest.mark.exhaustive
def test_it_would_notice_precisions_that_ignore_the_number_of_cells(monkeypatch):
    real = term._precisions
    monkeypatch.setattr(
        term, "_precisions", lambda key, rows, *rest: real(key, rows._replace(n_seen=1), *rest)
    )
    # No other test compiles this kind of model, so none meets the broken program.
    monkeypatch.setenv("BAYESMIX_CACHE", "")
    assert after_sweeps("tied_diag", SCALED_VECTOR, COMPLETE, HEAVY) > 4
