"""When EM has converged."""

from typing import Any

DEFAULT_TOL = 1e-7
# The stopping rule looks at this many objectives.
WINDOW = 5


def has_converged(recent: Any, tol: Any, magnitude: Any) -> Any:
    """Whether all that is left to gain is under `tol`, three iterations running.

    Near an optimum the gains g shrink by a ratio r, and the rest sum to g / (1 - r) (Aitken). A
    small gain alone proves nothing, since r may be 0.9999. This takes NumPy or JAX arrays.
    """
    gains = recent[1:] - recent[:-1]
    last, now = gains[:-1], gains[1:]
    rounding = now <= 1e-15 * magnitude
    return (tol > 0) & (rounding | ((now < last) & (now * last < tol * (last - now)))).all()
