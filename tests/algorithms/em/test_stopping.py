from itertools import product

import numpy as np
import pytest

import bayesmix as bm
from bayesmix._algorithms.em.stopping import has_converged


def stops(last, now):
    return has_converged(np.cumsum([0.0, last, now]), tol=1e-7, magnitude=0.0, inverse_gap=30.0)


def test_no_cycle_in_the_last_digits_goes_on_for_ever():
    """An extrapolated step never loses, so in a cycle the two plain steps between don't gain."""
    gains = 4.5e-13 * np.arange(-3, 4)
    assert all(stops(last, now) for last, now in product(gains, gains) if last + now <= 0)


@pytest.mark.parametrize(("last", "now"), [(1e-12, 2e-12), (1e-9, 0.99999e-9), (0.0, 1e-6)])
def test_gains_that_grow_or_hardly_shrink_are_not_convergence(last, now):
    assert not stops(last, now)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["map", "mle"])
def test_newtons_steps_stop_at_the_peak_of_one_component(objective):
    model, articles = bm.Mixture(bm.NegativeBinomial(), k=1), bm.datasets.load("articles")
    for first in range(20):
        assert len(bm.em(model, articles[first:], objective=objective).history) < 30
