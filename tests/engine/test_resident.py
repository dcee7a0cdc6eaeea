"""A process that fits many models does not run out of memory mappings, on which XLA crashes."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest

from bayesmix._engine import resident
from bayesmix._engine.compiler import compiled


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.parametrize("is_cached", [False, True])
def test_old_programs_give_their_mappings_back(monkeypatch, is_cached):
    if not is_cached:
        monkeypatch.setenv("BAYESMIX_CACHE", "")
    traced = []

    @compiled("power")
    def total(x, *, power):
        traced.append(power)
        return jnp.sort(x**power).cumsum()[-1]

    def mappings_after(powers):
        for power in powers:
            assert total(x, power=1) == x.sum()
            assert total(x, power=power) == pytest.approx((x**power).sum())
        return resident._mappings()

    x = np.arange(4.0)
    resident.forget()
    first, full = mappings_after([2]), mappings_after(range(3, 7))
    monkeypatch.setattr(resident, "_FEWEST", 2)
    monkeypatch.setattr(resident, "_mappings_allowed", lambda: 2 * full)
    each = (full - first) / 4
    assert each > 0 and mappings_after(range(7, 27)) < full + 10 * each
    assert traced.count(1) == 1  # the one in steady use stayed
