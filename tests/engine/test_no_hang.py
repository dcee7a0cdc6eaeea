"""No stack of matrices deadlocks, and Ctrl-C is heard at once, whatever a run is doing."""

import math
import os
import re
import signal
import subprocess
import sys
import textwrap

import jax
import numpy as np
import pytest
from numpyro import distributions, handlers
from numpyro.infer.util import log_density
from scipy import stats

import bayesmix as bm
from bayesmix._numerics import linalg

WIDTH = 40  # one matrix of this width is over the limit for a stack


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def largest_stack(function, *arguments):
    """The most matrices in any one call to LAPACK."""
    text = jax.jit(function).lower(*arguments).as_text()
    shapes = re.findall(r"custom_call @lapack.*? : \(tensor<([\dx]+)xf64>", text)
    assert shapes
    return max(math.prod(map(int, shape.split("x")[:-2])) for shape in shapes)


def covariances(*lead, width=WIDTH):
    return stats.wishart(2 * width, np.eye(width)).rvs(lead, random_state=0)


def total(matrices):
    root, log_det = linalg.whitener(matrices)
    return (root**3).sum() + log_det.sum()


BATCHINGS = {
    "vmap": jax.vmap(total),
    "vmap twice": jax.vmap(jax.vmap(total)),
    "vmap of a loop": jax.vmap(lambda own: jax.lax.map(total, own)),
    "gradient": jax.grad(total),
    "vmap of a gradient": jax.vmap(jax.grad(total)),
    "second derivatives": jax.jacfwd(lambda a: jax.grad(total)(a)[0, 0, 0]),
}


@pytest.mark.parametrize("batching", BATCHINGS)
def test_lapack_never_gets_a_large_stack(batching):
    assert largest_stack(BATCHINGS[batching], covariances(3, 2)) == 1


@pytest.mark.parametrize("width", [3, WIDTH])
@pytest.mark.slow
def test_values_and_derivatives_are_those_of_jax(width):
    def direct(matrices):
        lower = jax.numpy.linalg.cholesky(matrices)
        return (jax.numpy.linalg.inv(lower) ** 3).sum() + jax.numpy.linalg.slogdet(matrices)[
            1
        ].sum()

    def with_derivatives(function):
        def symmetric(a):
            return function(a + a.mT)

        def second(a):
            return jax.jvp(jax.grad(symmetric), (a,), (a[::-1],))

        return jax.jit(jax.vmap(lambda a: (symmetric(a), *second(a))))(
            covariances(2, 2, width=width)
        )

    for ours, theirs in zip(with_derivatives(total), with_derivatives(direct), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("is_default", [True, False])
@pytest.mark.slow_but_for("False")
def test_nor_does_it_from_a_numpyro_model(is_default, rng):
    prior = None if is_default else bm.NormalWishart(0, 0.1, WIDTH + 2, 1)
    model = bm.to_numpyro(bm.Mixture(bm.Gaussian(prior=prior), k=3), rng.normal(size=(90, WIDTH)))
    trace = jax.eval_shape(
        lambda: {
            name: site["value"]
            for name, site in handlers.trace(handlers.seed(model, 0)).get_trace().items()
            if site["type"] == "sample" and not site["is_observed"]
        }
    )
    assert largest_stack(jax.grad(lambda own: log_density(model, (), {}, own)[0]), trace) == 1


@pytest.mark.slow
def test_the_priors_densities_are_numpyros():
    from bayesmix._families.gaussian import sites

    (scale, *others), means = covariances(3, width=4), np.arange(8.0).reshape(2, 4)
    lower = np.linalg.cholesky(others)
    for ours, theirs, arguments, value in [
        (sites._WishartCholesky, distributions.WishartCholesky, (6.5, scale), lower),
        (
            sites._MultivariateNormal,
            distributions.MultivariateNormal,
            (1.0, np.array(others)),
            means,
        ),
    ]:
        np.testing.assert_allclose(*(d(*arguments).log_prob(value) for d in (ours, theirs)))


WIDE = """
    import os, sys, warnings
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
    import numpy as np, bayesmix as bm
    warnings.simplefilter("ignore")
    model = bm.Mixture(bm.Gaussian(covariance=sys.argv[2]), k=bm.UnknownK(max=3))
    x = np.random.default_rng(0).normal(size=(200, int(sys.argv[3])))
    print(bm.gibbs(model, x, draws=50, warmup=50).diagnose())
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to choose its cores")
@pytest.mark.parametrize(
    ("cores", "covariance", "width"),
    [
        pytest.param(2, "tied", 60, marks=[pytest.mark.slow, pytest.mark.in_every_slice]),
        pytest.param(1, "tied", 60, marks=pytest.mark.slow),
        pytest.param(2, "full", 70, marks=pytest.mark.exhaustive),
        pytest.param(1, "full", 70, marks=pytest.mark.exhaustive),
    ],
)
def test_a_wide_table_with_moves_finishes(cores, covariance, width):
    command = [sys.executable, "-c", textwrap.dedent(WIDE), str(cores), covariance, str(width)]
    assert "jumps between modes" in subprocess.check_output(command, text=True, timeout=500)


# Each stage would take far longer than the limit, so the test does not rest on a machine's speed.
STUCK = """
    import ctypes, signal, sys
    from bayesmix._engine import programs
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def stuck(*_):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        ctypes.CDLL(None).write(1, b"stuck\\n", 6)
        while True:  # in C, where Python hears nothing
            ctypes.CDLL(None).sleep(300)

    if sys.argv[1] == "compiling":
        programs._compiled = stuck
    else:
        programs.Program.__call__ = stuck
"""
CALLS = {
    "em": "bm.em(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load('faithful'))",
    "gibbs": "bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load('faithful'))",
    "command": "sys.argv[1:] = 'cluster', bm.__path__[0] + '/datasets/iris.csv', '--out=.'; main()",
}


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stage", ["compiling", "running"])
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_compiled_code(call, stage, tmp_path):
    start = "import bayesmix as bm\nfrom bayesmix._cli import main\n"
    command = [sys.executable, "-c", start + textwrap.dedent(STUCK) + CALLS[call], stage]
    environment = os.environ | {"BAYESMIX_CACHE": ""}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("stuck" in line for line in process.stdout)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=20) in (130, -signal.SIGINT)
        finally:
            process.kill()
