"""The Newton step from a factor, with the damping raised until the matrix is positive definite."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...jit.compiling import in_place, inner, on_spans
from ...linalg.assembly import assemble
from ...linalg.factors.handle import Handle, positive_pivots, solve
from ...linalg.kernels import Arrays, Mask, Vector, norm

# A raised damping ends within this factor of one that failed. Finer costs factorisations, and
# coarser shortens the step.
_RATIO = 6.0
# Keeps rounding from failing a bracket that is exactly that wide.
_SLACK = 1.01
# The damping must exceed the most negative diagonal entry; with no margin the step would be huge.
_DIAGONAL_MARGIN = 1.5
# With nothing else to go by, the first guess is this share of the problem's smallest scale.
_FIRST_SHARE = 1e-3


class Factored(NamedTuple):
    """A Hessian's arrays, and the factor that they go into."""

    h: Arrays
    handle: Handle


@on_spans
@in_place
def pivots_without_shift(system: Factored, metric: Vector, free: Mask) -> float:
    """`positive_pivots` of H itself, on the free variables."""
    assemble(system.h, 0.0, metric, free, system.handle.storage)
    return float(positive_pivots(system.handle))


@inner
def _first_guess(diagonal: Vector, metric: Vector, free: Mask, last: float, scale: float) -> float:
    """A damping to try: a share of the last one needed, and above what the diagonal rules out."""
    lowest = 0.0
    for i in range(diagonal.size):
        if free[i] and diagonal[i] != 0:
            entry = diagonal[i] / metric[i]
            lowest, scale = min(lowest, entry), min(scale, abs(entry))
    return max(-_DIAGONAL_MARGIN * lowest, last / _RATIO if last else _FIRST_SHARE * scale)


@inner
def corrected_direction(
    system: Factored, diagonal: Vector, metric: Vector, free: Mask,
    g: Vector, damping: float, last_shift: float, d: Vector,
) -> tuple[float, int]:  # fmt: skip
    """Solve (H + lambda M) d = -g on the free variables, for a lambda from `damping` up.

    Returns lambda and the factorisations made. It is NaN if H is not finite or the factor raised.
    """
    h, handle = system
    _, _, data, _, _, row_data, weights = h
    if not norm(data) + norm(row_data) + norm(weights) < math.inf:
        return math.nan, 0
    failed, passed, count = 0.0, math.inf, 0
    while damping < math.inf:
        count += 1
        assemble(h, damping, metric, free, handle.storage)
        pivots = positive_pivots(handle)
        if math.isnan(pivots):
            break
        if pivots == g.size:
            passed = damping
            for i in range(g.size):
                d[i] = -g[i] if free[i] else 0.0
            if not solve(handle, d):
                break
        else:
            failed = damping
        if passed < math.inf and (count <= 2 or passed <= _SLACK * _RATIO * failed):
            return passed, count
        if count == 1:
            guess = _first_guess(diagonal, metric, free, last_shift, norm(g))
            damping = max(_RATIO * damping, guess)
        elif passed == math.inf:
            damping *= math.pow(_RATIO, max(1.0, count - 2.0))
        else:
            damping = math.sqrt(failed) * math.sqrt(passed)
    return math.nan, count
