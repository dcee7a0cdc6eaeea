"""Waiting for the compiler is most of a small job, so it happens once."""

from contextlib import contextmanager

import jax
import numpy as np
import pytest
from oracles import two_clouds

import bayesmix as bm

_lowered = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _lowered.append(event) if "jaxpr_to_mlir" in event else None
)


@contextmanager
def compiling(at_most):
    before = len(_lowered)
    yield
    assert len(_lowered) - before <= at_most


def model(kappa=None, k=2):
    return bm.Mixture(bm.Gaussian(prior=kappa and bm.NormalWishart(0, kappa, 5, 1)), k=k)


def test_compilations_are_seen():
    with pytest.raises(AssertionError), compiling(at_most=0):
        jax.jit(lambda x: x + 1)(1.0)


@pytest.mark.parametrize(("rows", "nearby"), [(136, 160), (15_000, 19_000)])
def test_another_seed_prior_length_or_size_compiles_nothing(rows, nearby):
    x, y = two_clouds(n=rows)[0], two_clouds(n=nearby, seed=1)[0]
    for kappa in (None, 0.2):  # a prior with a factor is another kind of model
        bm.em(model(kappa), x).predict()
        bm.gibbs(model(kappa), x, draws=20, warmup=10).coassignment(0, 1)
    with compiling(at_most=0):
        bm.em(model(0.1), y, seed=1, max_iter=99, starts=3).predict()
        bm.em(model(), y, objective="mle", sample_weight=np.full(len(y), 2))
        bm.gibbs(model(0.1), y, seed=1, draws=33, warmup=7, chains=3, thin=2).coassignment(5, 9)


@pytest.mark.parametrize(("criterion", "programs"), [("bic", 1), ("cv", 2)])
@pytest.mark.filterwarnings("ignore:The chosen k")
@pytest.mark.slow
def test_select_compiles_once_for_every_k_and_fold(criterion, programs):
    with compiling(at_most=programs):
        bm.select(
            model(),
            two_clouds()[0],
            k=range(1, 5),
            covariance=["full", "tied"],
            criterion=criterion,
            starts=3,
        )


def test_the_users_jax_settings_are_untouched_and_do_not_matter(fit, faithful):
    assert jax.numpy.ones(1).dtype == np.float32
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        assert bm.em(model(), faithful).log_likelihood == fit.log_likelihood
    assert fit.params["mean"].dtype == np.float64
