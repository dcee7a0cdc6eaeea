"""R-hat and effective sample sizes are ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayesmix._analysis import mixing

THEIRS = {
    mixing.r_hat: lambda x: az.rhat(x, method="rank"),
    mixing.ess_bulk: lambda x: az.ess(x, method="bulk"),
    mixing.ess_tail: lambda x: az.ess(x, method="tail", prob=(0.05, 0.95)),
    mixing.mcse_mean: lambda x: az.mcse(x, method="mean"),
}


@pytest.mark.parametrize("ours", THEIRS)
@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (3, 9)])
def test_they_equal_arvizs(ours, shape, rng):
    noise, chain = rng.normal(size=shape), np.arange(shape[0])[:, None]
    series = [signal.lfilter([1], [1, -memory], noise) for memory in (-0.7, 0, 0.6, 0.95, 1)]
    kinds = [*series, noise + chain, noise * (1 + chain), (2 * series[2]).round(), 1 / noise]
    values = np.stack(kinds, axis=2)
    theirs = THEIRS[ours](xr.Dataset({"x": (("chain", "draw", "quantity"), values)}))["x"]
    np.testing.assert_allclose(ours(values), theirs, rtol=1e-8)


def test_units_do_not_matter_and_a_short_run_has_no_answer(rng):
    values = rng.normal(size=(4, 200, 2)).cumsum(axis=1)
    np.testing.assert_allclose(mixing.mcse_mean(values * 1e-30), mixing.mcse_mean(values) * 1e-30)
    assert mixing.mcse_mean(np.ones((4, 50, 1))) == 0
    assert np.isnan([mixing.r_hat(values[:1]), mixing.ess_bulk(values[:, :3])]).all()
