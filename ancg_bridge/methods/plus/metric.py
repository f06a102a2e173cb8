"""The metric M that the damping acts in: the identity, or the Hessian's diagonal."""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...linalg.kernels import Mask, Vector

# A diagonal with a smaller spread than this is too close to the identity to be worth a turn.
_BADLY_SCALED = 1e4
# One with a larger spread than this gets the first turn. Less can come from an entry that is small
# by chance, whose variable would then run off undamped.
_WILDLY_SCALED = 1e9


class Schedule:
    """Neither metric suits every problem, so a long and badly scaled solve takes them in turn.

    Each turn is as long as all before it, which wastes at most a fixed share of the steps.
    """

    steps: int = 0
    switch_after: float = 20.0  # Most solves have ended by then.
    scaled: bool = False


@inner
def _spread_without_units(diagonal: Vector, x: Vector, free: Mask) -> float:
    """That of H_ii x_i^2. Only if it is far below the diagonal's do units explain that."""
    smallest, largest = math.inf, 0.0
    for i in range(free.size):
        size = abs(diagonal[i]) * x[i] * x[i]
        if free[i] and 0 < size < math.inf:
            smallest, largest = min(smallest, size), max(largest, size)
    return largest / smallest


@inner
def update_metric(
    schedule: Schedule, diagonal: Vector, x: Vector, free: Mask, metric: Vector
) -> bool:
    """Count a step, write its metric, and say whether that has switched.

    When scaled,  M_i = |H_ii| / (the geometric mean of those of the free variables).
    """
    schedule.steps += 1
    due, was_scaled = schedule.steps > schedule.switch_after, schedule.scaled
    first = schedule.steps == 1 and schedule.switch_after < math.inf
    if not (due or first or was_scaled):
        return False
    smallest, largest, logs, count = math.inf, 0.0, 0.0, 0
    for i in range(free.size):
        size = abs(diagonal[i])
        if free[i] and 0 < size < math.inf:
            smallest, largest = min(smallest, size), max(largest, size)
            logs, count = logs + math.log(size), count + 1
    if first:
        left = _spread_without_units(diagonal, x, free)
        schedule.scaled = largest > max(_WILDLY_SCALED, _BADLY_SCALED * left) * smallest
    elif due:
        schedule.switch_after = 2 * schedule.steps
        schedule.scaled = not was_scaled and largest > _BADLY_SCALED * smallest
    mean = math.exp(logs / max(count, 1))
    for i in range(free.size):
        size = abs(diagonal[i])
        metric[i] = size / mean if schedule.scaled and free[i] and 0 < size < math.inf else 1.0
    return schedule.scaled != was_scaled
