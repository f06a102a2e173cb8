"""A second solve with the same factor, for what Newton's step leaves out of gap z = mu.

That step shrinks a gap by a share p of itself and its multiplier by q, where p + q = 1 - m and
m = mu / (gap z). It leaves out the product p q, for which Mehrotra (1992) corrects. At a degenerate
bound p = q = 1/2, and even then the convergence is only linear. So after a step that is nearly
full, such a pair is asked for k times its change, where

    (1 - k p) (1 - k q) = m.

k is 1 at a clear bound, and 2 at a degenerate one.
"""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .state import Bounds, Newton

# A step is nearly full from this size, and a correction is worth its solve from this k.
_FULL, _WORTHWHILE = 0.9, 1.05


@inner
def retarget(bounds: Bounds, gap: Vector, newton: Newton, b: int, target: float) -> None:
    """Aim the step at gap z = target, for bound b."""
    newton.gradient[bounds.index[b]] -= bounds.sign[b] * (target - bounds.target[b]) / gap[b]
    bounds.target[b] = target


@inner
def correct(bounds: Bounds, gap: Vector, newton: Newton, mu: float, t: float, linear: bool) -> bool:
    """Set the targets from the step in `newton`, whose size is t. False if none has changed.

    Unless the rows are nearly `linear`, a short step says too little, and Mehrotra's term would
    more often lead to a higher local minimum.
    """
    changed = False
    for b in range(gap.size):
        product = gap[b] * bounds.z[b]
        p, total = -bounds.sign[b] * newton.dw[bounds.index[b]] / gap[b], 1 - mu / product
        if t >= _FULL and 0 < p < total:
            k = 2 / (1 + math.sqrt(max(1 - 4 * p * (total - p) / total, 0.0)))
            retarget(bounds, gap, newton, b, product * (1 - k * total))
            changed |= k > _WORTHWHILE
        elif linear:
            retarget(bounds, gap, newton, b, mu - t * product * p * (total - p))
            changed = True
    for b in range(0 if changed else gap.size):
        retarget(bounds, gap, newton, b, mu)
    return changed
