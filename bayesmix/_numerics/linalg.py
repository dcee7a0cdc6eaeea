"""Linear algebra on stacks of small matrices.

Every compiled call to LAPACK comes through here. JAX 0.10 shares a large stack out to the thread
pool that the call itself runs on, and waits. With such a call on every thread, that is a deadlock.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular

# Added to diagonals in proportion, so that rounding cannot make a sum of squares indefinite.
ROUNDING = 1e-13

# Well under the size, in matrices x width³, at which JAX 0.10 splits a stack among its threads.
_MOST_STACKED = 30_000


def _never_shared(factorize: Callable[[Array], Array]) -> Any:
    """A large stack goes to LAPACK a matrix at a time, counting the axes that `vmap` adds."""

    @custom_vmap
    def guarded(stack: Array) -> Array:
        *lead, size, _ = stack.shape
        if math.prod(lead) == 1 or math.prod(lead) * size**3 <= _MOST_STACKED:
            return factorize(stack)
        return jnp.reshape(jax.lax.map(factorize, stack.reshape(-1, size, size)), stack.shape)

    guarded.def_vmap(lambda _, __, stacks: (guarded(stacks), True))
    # JAX's own derivatives would call LAPACK directly, so each has a rule below.
    return jax.custom_jvp(lambda stack: guarded(stack))


_cholesky = _never_shared(lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False))
_invert_lower = _never_shared(
    lambda a: solve_triangular(a, jnp.broadcast_to(np.eye(a.shape[-1]), a.shape), lower=True)
)


def _cholesky_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """dL = L Φ(L⁻¹ dA L⁻ᵀ), where Φ keeps the lower triangle and halves the diagonal."""
    lower = _cholesky(*primals)
    inverse, size = _invert_lower(lower), lower.shape[-1]
    whitened = product(product(inverse, tangents[0]), inverse.mT)
    return lower, product(lower, whitened * (np.tri(size) - np.eye(size) / 2))


def _inverse_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = _invert_lower(*primals)
    return inverse, -product(product(inverse, jnp.tril(tangents[0])), inverse)


_cholesky.defjvp(_cholesky_derivative)
_invert_lower.defjvp(_inverse_derivative)


def cholesky(matrix: Array) -> Array:
    return jnp.asarray(_cholesky(matrix * (1 + ROUNDING * np.eye(matrix.shape[-1]))))


def invert_lower(lower: Array) -> Array:
    return jnp.asarray(_invert_lower(lower))


def whitener(covariance: Array) -> tuple[Array, Array]:
    """The lower triangle R with Rᵀ R = covariance⁻¹, and log det covariance."""
    lower = cholesky(covariance)
    log_det = 2 * jnp.log(diagonals(lower)).sum(axis=-1)
    return invert_lower(lower), log_det


def diagonals(matrices: Array) -> Array:
    """As a slice, which XLA fuses with its neighbours."""
    *lead, size, _ = matrices.shape
    return jax.lax.slice_in_dim(jnp.reshape(matrices, (*lead, -1)), 0, None, size + 1, axis=-1)


def product(a: Array, b: Array) -> Array:
    """a @ b. Tiny matrices are quicker fused than sent to a library."""
    return (a[..., None] * b[..., None, :, :]).sum(axis=-2) if a.shape[-1] <= 4 else a @ b


def apply(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None, :]).sum(axis=-1)
