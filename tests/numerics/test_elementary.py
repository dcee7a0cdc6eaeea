import numpy as np

from bayesmix._engine.compiler import compiled
from bayesmix._numerics import elementary


def test_exp_is_numpys(rng):
    x = np.r_[rng.uniform(-708, 709, 100_000), -np.geomspace(1e-18, 2, 10_000)]
    np.testing.assert_allclose(compiled()(elementary.exp)(x), np.exp(x), rtol=5e-16)
    edges = compiled()(elementary.exp)(np.array([0, -709, -1e200, -np.inf, np.nan]))
    np.testing.assert_array_equal(edges, [1, 0, 0, 0, np.nan])


def test_log_is_numpys():
    x = np.r_[1, np.nan, 1 + np.geomspace(1e-15, 1e6, 100_000), 2.0 ** np.arange(0, 1000, 0.5)]
    np.testing.assert_allclose(compiled()(elementary.log)(x), np.log(x), rtol=6e-16)
