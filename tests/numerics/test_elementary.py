import numpy as np

from bayesmix._engine.compiler import compiled
from bayesmix._numerics import elementary


def test_sin_is_numpys():
    x = np.linspace(-np.pi / 2, np.pi / 2, 100_001)
    np.testing.assert_allclose(compiled()(elementary.sin)(x), np.sin(x), rtol=1e-15)


def test_log_is_numpys():
    x = np.r_[1, np.nan, 1 + np.geomspace(1e-15, 1e6, 100_000), 2.0 ** np.arange(0, 1000, 0.5)]
    np.testing.assert_allclose(compiled()(elementary.log)(x), np.log(x), rtol=6e-16)
