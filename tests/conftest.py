import pytest

import bayesmix as bm


@pytest.fixture(scope="session")
def faithful():
    return bm.datasets.load("faithful")


@pytest.fixture(scope="session")
def fit(faithful):
    return bm.em(bm.Mixture(bm.Gaussian(), k=2), faithful)


@pytest.fixture(scope="session")
def post(faithful):
    return bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), faithful)
