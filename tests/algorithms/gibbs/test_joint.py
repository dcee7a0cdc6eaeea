"""Joint-distribution tests of the sweep, where the evidence has no closed form."""

from dataclasses import replace

import pytest
from joint import CASES, TILTED, WISHART, largest_z, replicates, source_for
from tiers import tiered

import bayesmix as bm
from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.init import Start
from bayesmix._numerics.random import stream


def after_sweeps(structure, prior, gaps, sampler_prior=None):
    source = source_for(structure, sampler_prior or prior, gaps)
    pairs, moved = list(replicates(1200, structure, prior, gaps)), []
    for number, (params, x) in enumerate(pairs):
        rows = replace(source, data=replace(source.data, blocks=(x,))).rows(True, False)
        runner = ChainRunner(source.binding, rows)
        ((chain, _),) = runner.advance([runner.begin(Start(params, rows), stream(2, number))], 6)
        moved.append(chain.state.params)
    return largest_z(pairs, moved)


@pytest.mark.parametrize(
    "case",
    tiered(
        CASES,
        quick=["full, scaled"],
        slow=["diag, scaled", "diag, shared rate", "full, independent, missing"],
    ),
)
def test_sweeps_preserve_the_joint_distribution(case):
    assert after_sweeps(*CASES[case]) < 4


@pytest.mark.exhaustive
def test_it_would_notice_half_a_degree_of_freedom():
    wrong = bm.Independent(TILTED, replace(WISHART, df=WISHART.df + 0.5))
    assert after_sweeps(*CASES["full, independent"], sampler_prior=wrong) > 4
