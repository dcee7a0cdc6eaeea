"""When EM has converged."""

from typing import Any

WINDOW = 3  # the objectives, all from plain steps, that Aitken's rule needs
# Quick gains hide slow ones, so what is left is taken to be at least so many times the latest. It
# was set by hand, and stands for a rate of convergence of 0.97.
LEAST_INVERSE_GAP = 30.0


def default_tol(total_weight: float) -> float:
    """It grows with the rows, in whose sum a fixed one would be lost to rounding. At its most it
    leaves the parameters within 0.05 standard errors of the optimum."""
    return min(1e-10 * total_weight, 1e-3)


def has_converged(recent: Any, tol: Any, magnitude: Any, inverse_gap: Any) -> Any:
    """Whether all that is left to gain is under `tol`.

    Near an optimum the gains g shrink by a ratio r, and the rest sum to g / (1 - r) (Aitken). A
    small gain alone proves nothing, since r may be 0.9999. Extrapolation hides r, so
    `inverse_gap` stands for the largest 1 / (1 - r) yet seen. This takes NumPy or JAX arrays.

    Gains that are lost in rounding have no ratio, and may go round in a cycle for ever. A step that
    gained nothing shows that, since exact EM always gains.
    """
    last, now = recent[1] - recent[0], recent[2] - recent[1]
    noise, is_little_left = 1e-15 * magnitude, now * inverse_gap < tol
    rounding = (last <= noise) & ((now <= noise) | is_little_left)
    projected = (now * last < tol * (last - now)) & is_little_left & (last < tol)
    return rounding | projected
