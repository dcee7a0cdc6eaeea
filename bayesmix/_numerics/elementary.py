"""exp and log for the pass over the rows, as plain arithmetic that fills a vector register.

XLA's own, in float64, are slower. These are good to two units in the last place.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# log 2 in two parts, of which the first has so few bits that its multiples are exact
_LOG_2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LOG_2_LOW = -4.2009150726810846e-11
# exp(r) is P(r) / P(-r), by Padé's approximation of degree 6
_PADE = [math.comb(6, n) / math.perm(12, n) for n in range(7)]
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(11)]
_FRACTION_BITS, _BIAS = 52, 1023
_LEAST_EXPONENT = -708.0


def exp(x: Array) -> Array:
    """For x up to 709, as 2^n exp(r) with r under half of log 2. What would be subnormal is 0."""
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - n * _LOG_2_HIGH) - n * _LOG_2_LOW
    power_of_two = _as_float(_as_bits(n + (2.0**_FRACTION_BITS + _BIAS)) << _FRACTION_BITS)
    even, odd = _polynomial(_PADE[::2], r * r), r * _polynomial(_PADE[1::2], r * r)
    # XLA would work out anything but a quotient again wherever it is used.
    is_zero = x < _LEAST_EXPONENT
    return jnp.where(is_zero, 0.0, (even + odd) * power_of_two) / jnp.where(
        is_zero, 1.0, even - odd
    )


def log(x: Array) -> Array:
    """For finite x from 1 up, or NaN, as n log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1."""
    exponent = _as_bits(x * math.sqrt(2)) >> _FRACTION_BITS
    m = x * _as_float((np.uint64(2 * _BIAS) - exponent) << _FRACTION_BITS)
    n = exponent.astype(np.int32) - _BIAS
    s = (m - 1) / (m + 1)
    return n * math.log(2) + s * _polynomial(_ATANH_SERIES, s * s)


def _polynomial(coefficients: list[float], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _as_bits(x: Array) -> Array:
    return jax.lax.bitcast_convert_type(x, np.uint64)


def _as_float(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type(bits, np.float64)
