"""Random numbers that compile quickly.

Waiting for the compiler is most of a small job, and JAX's own generators and Gamma sampler take
seconds to compile. Keys made here are ordinary JAX keys, so most of `jax.random` accepts them.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

# Draws are clipped here, so that a vague prior cannot give a precision of exactly zero.
_SMALLEST_LOG = -230.0


def _mix(z: Array) -> Array:
    """SplitMix64's output function (Steele, Lea and Flood 2014), a bijection on 64 bits."""
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _hash(key: Array, counters: Array, purpose: int) -> Array:
    """SplitMix64 at `counters`. Mixing the key in again stops two streams from overlapping."""
    state = jax.lax.bitcast_convert_type(key, jnp.uint64)
    position = counters.astype(jnp.uint64) * np.uint64(4) + np.uint64(purpose)
    return _mix(_mix(state + position * np.uint64(0x9E3779B97F4A7C15)) ^ state)


def _counters(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint64).reshape(shape)


def _words(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type(bits, jnp.uint32)


def _define_splitmix() -> Any:
    """Or else JAX's own generator, since `jax.extend` may change in any version."""
    try:
        from jax.extend.random import define_prng_impl

        return define_prng_impl(
            key_shape=(2,),
            seed=lambda seed: _words(seed.astype(jnp.uint64)),
            split=lambda key, shape: _words(_hash(key, _counters(shape), 1)),
            fold_in=lambda key, data: _words(_hash(key, jnp.asarray(data), 2)),
            random_bits=lambda key, n, shape: _hash(key, _counters(shape), 3).astype(f"uint{n}"),
            name="splitmix64",
        )
    except (ImportError, TypeError):
        return _THREEFRY


_THREEFRY = "threefry2x32"
_GENERATOR = _define_splitmix()


def stream(seed: int, *path: int) -> np.uint64:
    """The start of an independent stream for this seed and, say, this chain."""
    return np.uint64(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


def as_key(start: Array) -> Array:
    """A JAX key for a `stream`."""
    key: Array = jax.random.wrap_key_data(_words(start), impl=_GENERATOR)
    return key


def as_threefry(key: Array) -> Array:
    """A key of JAX's own generator, the only one that `jax.random.poisson` takes."""
    own: Array = jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=_THREEFRY)
    return own


def log_gamma(key: Array, shape: Array, cap: Array | None = None) -> Array:
    """Logs of Gamma(shape, 1) draws, by Marsaglia and Tsang (2000), all rejecting in step.

    Gamma(a) is Gamma(a + 1) U^(1/a). That holds for every a and, in logs, never underflows. With a
    `cap`, the distribution is cut off there.
    """
    d = shape + 2 / 3

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        round_number, draws, pending = state
        u = jax.random.uniform(jax.random.fold_in(key, round_number), (3, *d.shape), minval=1e-300)
        x = math.sqrt(2) * jax.lax.erf_inv(jnp.maximum(2 * u[0] - 1, -1 + 2**-53))
        step = x / jnp.sqrt(9 * d)
        log_v = 3 * jnp.log1p(step)
        # Tested as a rejection, so that a NaN shape ends the loop.
        rejected = (step <= -1) | (jnp.log(u[1]) >= x**2 / 2 + d * (log_v - jnp.expm1(log_v)))
        proposal = jnp.log(d) + log_v + jnp.log(u[2]) / shape
        if cap is not None:
            proposal, rejected = _under_cap(shape, cap, u, proposal, rejected)
        return round_number + 1, jnp.where(pending, proposal, draws), pending & rejected

    start = (jnp.uint32(0), jnp.zeros_like(d), jnp.ones(d.shape, bool))
    return jax.lax.while_loop(lambda state: state[2].any(), attempt, start)[1]


def _under_cap(
    shape: Array, cap: Array, u: Array, proposal: Array, rejected: Array
) -> tuple[Array, Array]:
    """Where few ordinary draws would fall under the cap, the tangent to the log's log density at
    the cap is the envelope. Either way a third or more are accepted."""
    slope, top = shape - cap, jnp.log(cap)
    drop, is_steep = jnp.log(u[2]) / slope, slope > 0.4 * jnp.sqrt(cap)
    missed = jnp.log(u[1]) >= cap * (drop - jnp.expm1(drop))
    return (
        jnp.where(is_steep, top + drop, proposal),
        jnp.where(is_steep, missed, rejected | (proposal > top)),
    )


def gamma(key: Array, shape: Array, rate: Array | float, cap: Array | None = None) -> Array:
    """Gamma(shape, rate) draws, one for each entry of `shape`, and none above `cap`."""
    logs = log_gamma(key, shape, None if cap is None else cap * rate)
    return jnp.exp(jnp.maximum(logs, _SMALLEST_LOG)) / rate


def log_beta(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """log q and log(1 - q) for q ~ Beta(a, b)."""
    first, second = log_gamma(key, jnp.stack([a, b]))
    return -jax.nn.softplus(second - first), -jax.nn.softplus(first - second)


def log_gamma_density(x: Array, shape: Array, rate: Array) -> Array:
    return shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(x) - rate * x
