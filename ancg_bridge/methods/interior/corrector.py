"""Targets for gap z that make up for what Newton's step leaves out of gap z = mu.

That step shrinks a gap by a share p of itself and its multiplier by q, where p + q = 1 - m and
m = target / (gap z).
"""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.matrices import Vector
from .state import Bounds, Newton

# A step goes at most this share of the way to a bound, or 1 - mu of it.
_BOUNDARY, _NEAREST = 0.99, 1e-12
# A step is nearly full from this size.
_FULL = 0.9
# A centrality corrector aims at a step this many times as long, plus the second number, after
# which gap z is to be within the third, as a factor, of mu.
_STRETCH, _EXTRA, _CENTRAL = 1.5, 0.2, 10.0


@inner
def boundary_share(mu: float) -> float:
    return max(_BOUNDARY, 1 - max(mu, _NEAREST))


@inner
def step_sizes(bounds: Bounds, gap: Vector, dw: Vector, mu: float) -> tuple[float, float]:
    """The longest that the bounds allow for w and for z."""
    share = primal = dual = boundary_share(mu)
    for b in range(gap.size):
        p = -bounds.sign[b] * dw[bounds.index[b]] / gap[b]
        primal, dual = max(primal, p), max(dual, 1 - p - bounds.target[b] / (gap[b] * bounds.z[b]))
    return share / primal, share / dual


@inner
def retarget(bounds: Bounds, gap: Vector, newton: Newton, b: int, target: float) -> None:
    """Aim the step at gap z = target, for bound b."""
    newton.gradient[bounds.index[b]] -= bounds.sign[b] * (target - bounds.target[b]) / gap[b]
    bounds.target[b] = target


@inner
def aim_at_second_order(bounds: Bounds, gap: Vector, newton: Newton, mu: float, t: float) -> None:
    """Correct for the product p q of the step in `newton`, whose size is t (Mehrotra, 1992).

    At a degenerate bound p = q = 1/2, and even then the convergence is only linear. So after a
    nearly full step a pair is asked for k times its change, where (1 - k p) (1 - k q) = m. k is 1
    at a clear bound, and 2 at a degenerate one.
    """
    for b in range(gap.size):
        product = gap[b] * bounds.z[b]
        p, total = -bounds.sign[b] * newton.dw[bounds.index[b]] / gap[b], 1 - mu / product
        target = mu - t * product * p * (total - p)
        if t >= _FULL and 0 < p < total:
            k = 2 / (1 + math.sqrt(max(1 - 4 * p * (total - p) / total, 0.0)))
            target = product * (1 - k * total)
        retarget(bounds, gap, newton, b, target)


@inner
def aim_at_centre(
    bounds: Bounds, gap: Vector, newton: Newton, mu: float, primal: float, dual: float
) -> None:
    """Correct only the pairs that a longer step would leave far from mu (Gondzio, 1996)."""
    t, u = min(1.0, _STRETCH * primal + _EXTRA), min(1.0, _STRETCH * dual + _EXTRA)
    for b in range(gap.size):
        product, target = gap[b] * bounds.z[b], bounds.target[b]
        p = -bounds.sign[b] * newton.dw[bounds.index[b]] / gap[b]
        left = (1 - t * p) * (product - u * (product * (1 - p) - target))
        change = min(max(left, mu / _CENTRAL), mu * _CENTRAL) - left
        retarget(bounds, gap, newton, b, target + max(change, -_CENTRAL * mu))


@inner
def drop_corrections(bounds: Bounds, gap: Vector, newton: Newton, mu: float) -> bool:
    """Aim at mu again. False if there were none."""
    corrected = False
    for b in range(gap.size):
        corrected |= bounds.target[b] != mu
        retarget(bounds, gap, newton, b, mu)
    return corrected
