"""The Newton step from a Cholesky factor, with the damping raised until that factor exists."""

from __future__ import annotations

import math
from typing import Any

from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays, diagonal, dot, norm, weighted
from ...linalg.matrices import Vector
from .cholesky import descend

_RATIO = 6.0


@compiled
def _first_guess(entries: Vector, free: Vector, last: float, scale: float) -> float:
    """A damping to try: a share of the last one needed, and above what the diagonal rules out."""
    lowest = 0.0
    for i in range(entries.size):
        if free[i] and entries[i] != 0:
            lowest, scale = min(lowest, entries[i] / free[i]), min(scale, abs(entries[i]) / free[i])
    return max(-1.5 * lowest, last / _RATIO if last else 1e-3 * scale)


@compiled
def solve(
    factor: Any, h: Arrays, g: Vector, free: Vector, damping: float, state: Any, d: Vector
) -> tuple[float, int, float, float]:
    """Write the step to d. The search starts from, and updates, the state's `convexity`.

    Returns the damping used (NaN if H is not finite), the factorisations made, g.d and d.d. A
    raised damping is within `_RATIO` of one that failed, or is the first guess.
    """
    if not norm(h[2]) + norm(h[5]) + norm(h[6]) < math.inf:
        return math.nan, 0, 0.0, 0.0
    s = state[0]
    failed, passed, count = 0.0, math.inf, 0
    while damping < math.inf:
        count += 1
        if descend(factor, h, damping, free, g, d):
            passed = damping
        else:
            failed = damping
        if passed < math.inf and (count <= 2 or passed <= 1.01 * _RATIO * failed):
            s["held_back"] = s["held_back"] + 1 if count > 1 else 0.0
            if count > 1:
                s["convexity"] = passed
            return passed, count, dot(g, d), weighted(d, free, d)
        if count == 1:
            damping = max(
                _RATIO * damping, _first_guess(diagonal(h), free, s["convexity"], norm(g))
            )
        elif passed == math.inf:
            damping *= _RATIO ** max(1, count - 2)
        else:
            damping = math.sqrt(failed) * math.sqrt(passed)
    return math.nan, count, 0.0, 0.0
