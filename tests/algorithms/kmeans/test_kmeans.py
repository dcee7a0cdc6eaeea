import numpy as np
import pytest
from oracles import agreement

import bayesmix as bm


def test_kmeans_finds_the_clusters_and_never_gets_worse():
    rng = np.random.default_rng(0)
    truth = rng.integers(9, size=30_000)
    x = 10.0 * np.column_stack(divmod(truth, 3)) + rng.normal(size=(len(truth), 2))
    found = bm.kmeans(x, 9)
    assert agreement(found.labels[:1000], truth[:1000]) == 1
    assert found.distortion == pytest.approx(((x - found.centers[found.labels]) ** 2).sum())
    assert (np.diff(found.history) <= 0).all()
    with pytest.raises(bm.DataError, match=r"row 1 is missing.*hard=True"):
        bm.kmeans([0.0, np.nan, 2.0], 2)
