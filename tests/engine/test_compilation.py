"""Waiting for the compiler is most of a small job, so it happens once."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

import jax
import numpy as np
import pytest
from oracles import two_clouds

import bayesmix as bm
from bayesmix._engine import compiler, programs, resident
from bayesmix._engine.local import open_local
from bayesmix._selection.padding import paddings


@contextmanager
def compiling(at_most):
    """Programs that come from the cache count too."""
    with patch.object(resident, "program_for", wraps=resident.program_for) as made:
        yield
    assert made.call_count <= at_most


def model(kappa=None, k=2):
    return bm.Mixture(bm.Gaussian(prior=kappa and bm.NormalWishart(0, kappa, 5, 1)), k=k)


def test_compilations_are_seen():
    with pytest.raises(AssertionError), compiling(at_most=0):
        compiler.compiled()(lambda x: x + 1)(1.0)


@pytest.mark.parametrize(("rows", "nearby"), [(136, 160), (15_000, 19_000)])
@pytest.mark.slow_but_for("136")
def test_another_seed_prior_length_or_size_compiles_nothing(rows, nearby):
    x, y = two_clouds(n=rows)[0], two_clouds(n=nearby, seed=1)[0]
    for kappa in (None, 0.2):  # a prior with a factor is another kind of model
        bm.em(model(kappa), x).predict()
        bm.gibbs(model(kappa), x, draws=20, warmup=10).coassignment(0, 1)
    with compiling(at_most=0):
        bm.em(model(0.1), y, seed=1, max_iter=99, starts=3).predict()
        bm.em(model(), y, objective="mle", sample_weight=np.full(len(y), 2))
        bm.gibbs(model(0.1), y, seed=1, draws=33, warmup=7, chains=3, thin=2).coassignment(5, 9)


@pytest.mark.filterwarnings("ignore::bayesmix.FitWarning")
@pytest.mark.slow
def test_an_odd_k_shares_the_programs_of_the_next_and_leaves_no_trace(tmp_path):
    x, short = two_clouds()[0], {"warmup": 10, "jumps": False}
    bm.em(model(k=4), x), bm.gibbs(model(k=4), x, draws=20, **short)
    with compiling(at_most=0):
        fit, whole = bm.em(model(k=3), x), bm.gibbs(model(k=3), x, draws=20, **short)
    assert fit.params["weights"].sum() == pytest.approx(1) and fit.predict_proba().shape[1] == 3
    np.testing.assert_allclose(whole.draws["weights"].sum("component"), 1)
    bm.gibbs(model(k=3), x, draws=12, **short).save(tmp_path / "first.nc")
    rest = bm.gibbs(model(k=3), x, draws=8, jumps=False, init=bm.load(tmp_path / "first.nc"))
    np.testing.assert_array_equal(
        rest._stats["total_log_likelihood"], whole._stats["total_log_likelihood"][:, 12:]
    )


@pytest.mark.slow
@pytest.mark.in_every_slice
def test_a_default_run_compiles_few_programs_and_small_ones(monkeypatch):
    """A kernel takes about 20 ms to compile. The limits are a tenth above what JAX needs today."""
    kernels, real = [], programs._compiled

    def counted(lowered):
        kernels.append((run := real(lowered)).as_text().count(" fusion("))
        return run

    monkeypatch.setenv("BAYESMIX_CACHE", "")
    monkeypatch.setattr(programs, "_compiled", counted)
    resident.forget()
    iris = bm.datasets.load("iris").iloc[:, :4]
    post = bm.gibbs(model(k=4), iris)
    assert post.diagnose().converged and all(post._info.tried)
    assert len(kernels) <= 6 and max(kernels) <= 640 and sum(kernels) <= 980, kernels
    with compiling(at_most=0):
        bm.gibbs(model(k=3), iris).diagnose()
    kernels.clear()
    bm.em(model(k=4), iris)
    assert len(kernels) <= 2 and sum(kernels) <= 375, kernels


@pytest.mark.parametrize("criterion", ["bic", "cv"])
@pytest.mark.filterwarnings("ignore:The chosen k")
@pytest.mark.slow
def test_select_compiles_once_for_every_k_and_fold(criterion):
    options = {"criterion": criterion, "starts": 3}
    bm.select(model(), two_clouds()[0], k=[4], **options)
    with compiling(at_most=0):
        bm.select(model(), two_clouds()[0], k=range(1, 5), covariance=["full", "tied"], **options)


@pytest.mark.slow
def test_nuts_compiles_once_for_a_kind_of_model():
    x, lengths = two_clouds(n=40)[0], {"draws": 200, "warmup": 150}
    bm.nuts(model(), x, **lengths)
    y = 1000 + 50 * two_clouds(n=40, seed=1)[0]
    with compiling(at_most=0):
        post = bm.nuts(model(), y, seed=1, **lengths)
    np.testing.assert_allclose(
        post.draws["mean"].mean(["chain", "draw"]), bm.em(model(), y).params["mean"], atol=3
    )


def test_small_k_is_padded_only_where_that_is_quicker(faithful, rng):
    ks = list(range(1, 10))
    small, large = (
        open_local(model(k=9), x, None, None, False)
        for x in (faithful, rng.normal(size=(10_000, 12)))
    )
    assert set(paddings(small, ks, 6).values()) == {9}
    padded = paddings(large, ks, 6)
    assert padded[2] < padded[5] < padded[6] == 9 and all(padded[k] >= k for k in ks)


def test_the_users_jax_settings_are_untouched_and_do_not_matter(fit, faithful):
    assert jax.numpy.ones(1).dtype == np.float32
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        assert bm.em(model(), faithful).log_likelihood == fit.log_likelihood
    assert fit.params["mean"].dtype == np.float64


def test_a_mesh_of_the_users_does_not_matter(fit, faithful):
    with jax.set_mesh(jax.make_mesh((1,), ("rows",))), ThreadPoolExecutor(1) as pool:
        # A mesh is set for a thread, and so it is set again in one of the user's own.
        def in_thread():
            with jax.set_mesh(jax.make_mesh((1,), ("rows",))):
                return bm.em(bm.Mixture(bm.Poisson(["waiting"]), k=1), faithful)

        resident.forget()
        assert bm.em(model(), faithful).log_likelihood == fit.log_likelihood
        rate = pool.submit(in_thread).result().params["rate"]
        assert rate.item() == pytest.approx(faithful["waiting"].mean(), rel=1e-3)


def test_xla_is_given_no_option_of_ours(monkeypatch):
    monkeypatch.setenv("BAYESMIX_CACHE", "")
    real = jax.stages.Lowered.compile
    with patch.object(jax.stages.Lowered, "compile", autospec=True, side_effect=real) as compile_:
        compiler.compiled()(lambda x: x + 2)(1.0)
    assert [(call.args[1:], call.kwargs) for call in compile_.call_args_list] == [((), {})]
