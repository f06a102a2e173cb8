"""Tell an unbounded problem from one whose solution is merely far away."""

from __future__ import annotations

import numpy as np

from ..kkt import KktPoint
from .iterate import Iterate

# Far out, a constraint holds if it is within this share of its terms.
_ROUNDING = 1e-12
_FARTHEST = 30


def follow(iterate: Iterate, floor: float) -> KktPoint | None:
    """Go along the last step, ten times as far each time, for a feasible point with f < floor."""
    oracle, last = iterate.oracle, iterate.as_point()
    x, d = last.x, iterate.newton.dw[: iterate.n]
    # What moves little beside the rest is settling, and not part of the ray.
    d = np.where(np.abs(d) > _ROUNDING**0.5 * np.abs(d).max(), d, 0.0)
    for power in range(_FARTHEST):
        try:
            point = KktPoint.at(
                oracle, np.clip(x + 10.0**power * d, oracle.lower, oracle.upper), last.y
            )
        except (ArithmeticError, ValueError):
            return None
        if not (point.f < last.f and point.nearly_holds(_ROUNDING)):
            return None
        if point.f < floor:
            return point
        last = point
    return None
