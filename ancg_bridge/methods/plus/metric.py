"""The norm that the damping acts in: the Euclidean one, or one scaled by the Hessian's diagonal."""

from __future__ import annotations

import math
from typing import Any

from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays, diagonal
from ...linalg.matrices import Vector
from .state import FIRST_GAMMA

_BADLY_SCALED = 1e4


@compiled
def weigh(h: Arrays, state: Any, free: Vector) -> None:
    """Multiply the entries of `free` by their variables' weights in the damping.

    Neither norm suits every problem. So a long solve whose diagonal is badly scaled takes them in
    turn, each for as many steps as have gone before.
    """
    s = state[0]
    due = s.age > s.switch_at
    if not (due or s.scaled):
        return
    entries = diagonal(h)
    smallest, largest, logs, count = math.inf, 0.0, 0.0, 0
    for i in range(free.size):
        size = abs(entries[i])
        if free[i] and 0 < size < math.inf:
            smallest, largest = min(smallest, size), max(largest, size)
            logs, count = logs + math.log(size), count + 1
    if due:
        s.switch_at = 2 * s.age
        if s.scaled or largest > _BADLY_SCALED * smallest:
            # What was learnt in one norm says little in the other.
            s.scaled, s.convexity, s.settling, s.reach = 1 - s.scaled, 0.0, 0.0, 1e3 * s.reach
            s.gamma = FIRST_GAMMA if s.gamma_falls else s.gamma
    if s.scaled and count:
        mean = math.exp(logs / count)
        for i in range(free.size):
            if 0 < abs(entries[i]) < math.inf:
                free[i] *= abs(entries[i]) / mean
