"""Random numbers that compile quickly.

A key is one 64-bit integer. XLA copies the arithmetic that made a key into every kernel that uses
it, so deriving a key is a multiplication and an addition, and the hashing waits until numbers are
drawn. With JAX's own keys and Normal sampler, that arithmetic was most of the time spent compiling.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesmix._numerics.elementary import running_sums, sin

# Draws are clipped here, so that a vague prior cannot give a precision of exactly zero.
_SMALLEST_LOG = -230.0

_MULTIPLIER = np.uint64(0xD1342543DE82EF95)  # Steele and Vigna (2022)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream(seed: int, *path: int) -> np.uint64:
    """The first key of an independent stream for this seed and, say, this chain."""
    return np.uint64(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


def fold_in(key: Array, number: Any) -> Array:
    """A key for each `number`, which is 0 or more."""
    return (key + jnp.asarray(number).astype(np.uint64) + np.uint64(1)) * _MULTIPLIER


def split(key: Array, count: int = 2) -> list[Array]:
    """Keys that differ from each other, and from any that `fold_in` gives."""
    return [(key - np.uint64(1 + number)) * _MULTIPLIER for number in range(count)]


def _mix(z: Array) -> Array:
    """SplitMix64's output function (Steele, Lea and Flood 2014), a bijection on 64 bits."""
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _counters(shape: tuple[int, ...]) -> Any:
    """A few are written into the program, which saves a kernel."""
    size = math.prod(shape)
    return (np if size <= 4096 else jnp).arange(size, dtype=np.uint64).reshape(shape)


def _bits(key: Array, shape: tuple[int, ...]) -> Array:
    """SplitMix64 from this key. Mixing the key in again stops two streams from overlapping."""
    return _mix(_mix(key + _counters(shape) * _GOLDEN) ^ key)


def uniform(key: Array, shape: tuple[int, ...] = (), low: Any = 0.0, high: Any = 1.0) -> Array:
    """By default strictly between 0 and 1, so that a draw has a log."""
    from_1_to_2 = (_bits(key, shape) >> 12) | np.float64(1).view(np.uint64)
    u = jax.lax.bitcast_convert_type(from_1_to_2, np.float64) - (1 - 2.0**-53)
    return jnp.asarray(low + (high - low) * u)


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """By the method of Box and Muller (1958). It is written as a quotient, since XLA would work
    out anything else again wherever it is used."""
    radius, angle = (uniform(own, shape) for own in split(key))
    return sin(math.pi * (0.5 - angle)) / jax.lax.rsqrt(-2 * jnp.log(radius))


def categorical(key: Array, odds: Array) -> Array:
    """A position along the first axis of `odds`, by inverting their cumulative sums."""
    sums = running_sums(odds)
    return jnp.sum(jnp.asarray(sums) <= uniform(key, odds.shape[1:]) * sums[-1], axis=0)


def accepts(key: Array, log_ratio: Array) -> Array:
    """True with probability min(1, exp(log_ratio)), and never where that is NaN."""
    # XLA would work out anything but a quotient again for each array that the outcome selects.
    return log_ratio / jnp.log(uniform(key, log_ratio.shape)) < 1


def _words(key: Array) -> Array:
    return jax.lax.bitcast_convert_type(key, np.uint32)


def with_jax_key(sample: Callable[[Array], Array], key: Array) -> Array:
    """A draw from one of JAX's keys. It is made in 64 bits, and given in the caller's precision."""
    with jax.enable_x64(True):
        drawn = sample(_joined(jax.random.key_data(key)))
    return drawn.astype(float)


def _joined(words: Array) -> Array:
    return jax.lax.bitcast_convert_type(words, np.uint64)


def _as_jax_generator() -> Any:
    """Or else JAX's own generator, since `jax.extend` may change in any version."""
    try:
        from jax.extend.random import define_prng_impl

        return define_prng_impl(
            key_shape=(2,),
            seed=lambda seed: _words(seed.astype(np.uint64)),
            split=lambda key, shape: _words(fold_in(split(_joined(key))[0], _counters(shape))),
            fold_in=lambda key, number: _words(fold_in(_joined(key), number)),
            random_bits=lambda key, n, shape: _bits(_joined(key), shape).astype(f"uint{n}"),
            name="splitmix64",
        )
    except (ImportError, TypeError):
        return THREEFRY


THREEFRY = "threefry2x32"  # JAX's own generator, the only one that `jax.random.poisson` takes
_GENERATOR = _as_jax_generator()


def as_jax_key(key: Array, generator: Any = _GENERATOR) -> Array:
    """A key for the functions of `jax.random`."""
    own: Array = jax.random.wrap_key_data(_words(key), impl=generator)
    return own


def log_gamma(key: Array, shape: Array, cap: Array | None = None) -> Array:
    """Logs of Gamma(shape, 1) draws, by Marsaglia and Tsang (2000), all rejecting in step.

    Gamma(a) is Gamma(a + 1) U^(1/a). That holds for every a and, in logs, never underflows. With a
    `cap`, the distribution is cut off there.
    """

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, draws = state  # a draw is infinite until one is accepted, or NaN if its shape is
        # Since `a` depends on the state, XLA keeps all of this in one kernel.
        is_open = draws == jnp.inf
        a = jnp.where(is_open, shape, 1.0)
        d, (next_key, normal_key, *keys) = a + 2 / 3, split(key, 4)
        x, (log_u, log_boost) = normal(normal_key, d.shape), (_log_u(own, d) for own in keys)
        step = x / jnp.sqrt(9 * d)
        log_v = 3 * jnp.log1p(step)
        rejected = (step <= -1) | (log_u >= x**2 / 2 + d * (log_v - step * (3 + step * (3 + step))))
        proposal = jnp.where(rejected, jnp.inf, jnp.log(d) + log_v + log_boost / a)
        if cap is not None:
            proposal = _under_cap(a, jnp.where(is_open, cap, 1.0), log_u, log_boost, proposal)
        return next_key, jnp.where(is_open, proposal, draws)

    start = key, jnp.asarray(np.full(jnp.shape(shape), np.inf))
    return jax.lax.while_loop(lambda state: (state[1] == jnp.inf).any(), attempt, start)[1]


def _log_u(key: Array, like: Array) -> Array:
    return jnp.log(uniform(key, like.shape))


def _under_cap(shape: Array, cap: Array, log_u: Array, log_v: Array, proposal: Array) -> Array:
    """Where few ordinary draws would fall under the cap, the tangent to the log's log density at
    the cap is the envelope. Either way a third or more are accepted."""
    slope, top = shape - cap, jnp.log(cap)
    drop, is_steep = log_v / slope, slope > 0.4 * jnp.sqrt(cap)
    rejected = jnp.where(is_steep, log_u >= cap * (drop - jnp.expm1(drop)), proposal > top)
    return jnp.where(rejected, jnp.inf, jnp.where(is_steep, top + drop, proposal))


def gamma(key: Array, shape: Array, rate: Array | float, cap: Array | None = None) -> Array:
    """Gamma(shape, rate) draws, one for each entry of `shape`, and none above `cap`."""
    logs = log_gamma(key, shape, None if cap is None else cap * rate)
    return jnp.exp(jnp.maximum(logs, _SMALLEST_LOG)) / rate


def many_gammas(key: Array, shape: Array) -> Array:
    """Gamma(shape, 1) draws for rows. `log_gamma` is one kernel, which suits a few numbers but is
    too large for XLA to vectorise. These several take a third of its time."""
    d, (first_key, boost_key) = shape + 2 / 3, split(key)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, draws = state  # a draw is negative until one is accepted, or NaN if its shape is
        next_key, normal_key, own_key = split(key, 3)
        x = normal(normal_key, d.shape)
        v = (1 + x * jax.lax.rsqrt(9 * d)) ** 3
        rejected = (v <= 0) | (_log_u(own_key, d) >= x**2 / 2 + d * (1 - v + jnp.log(abs(v))))
        return next_key, jnp.where((draws < 0) & ~rejected, d * v, draws)

    start = first_key, jnp.full_like(d, -1.0)
    draws = jax.lax.while_loop(lambda state: (state[1] < 0).any(), attempt, start)[1]
    return draws * jnp.exp(jnp.maximum(_log_u(boost_key, d) / shape, _SMALLEST_LOG))


def log_beta(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """log q and log(1 - q) for q ~ Beta(a, b)."""
    first, second = log_gamma(key, jnp.stack([a, b]))
    return -jax.nn.softplus(second - first), -jax.nn.softplus(first - second)


def log_gamma_density(x: Array, shape: Array, rate: Array) -> Array:
    return shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(x) - rate * x
