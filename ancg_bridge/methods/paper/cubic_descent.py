"""Minimise the cubic model by gradient descent from a random unit vector (Carmon and Duchi)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...jit.compiling import compiled
from ...linalg.kernels import apply, combine, norm
from ...linalg.matrices import Vector
from ...oracle import Curvature

_POWER_STEPS = 10


@compiled
def _descend(
    h: Any, steps: int, work: Vector, weight: float, bound: float, radius: float, tolerance: float
) -> Any:
    """Make up to `steps` products. `bound` is |H|, and `radius` bounds the minimiser's length."""
    s, g, slope = work[0], work[1], work[2]
    for made in range(1, steps + 1):
        length = norm(s)
        apply(h, s, slope)
        combine(1.0, g, 1.0, slope)
        combine(weight / 2 * length, s, 1.0, slope)
        size = norm(slope)
        if not math.isfinite(size):
            return -1, made
        if size <= tolerance:
            return 1, made
        # The start may lie outside the radius, where the model is more curved.
        combine(-0.25 / (bound + weight / 2 * max(radius, length)), slope, 1.0, s)
    return 0, steps


def descent_solver(
    hessian: Curvature, g: Vector, tolerance: float, max_steps: int, random: np.random.Generator
) -> Callable[[float], Vector]:
    """A function from the weight M to an approximate minimiser of g.s + s.Hs / 2 + M |s|^3 / 6."""

    def unit_vector() -> Vector:
        v = random.standard_normal(g.size)
        return v / norm(v)

    # The power method errs low, by far less than the factor 8 that the step size has to spare.
    v = unit_vector()
    for _ in range(_POWER_STEPS):
        v = hessian(v)
        if (bound := norm(v)) == 0:
            break
        v = v / bound

    def minimiser(weight: float) -> Vector:
        radius = bound / weight + math.hypot(bound / weight, math.sqrt(2 * norm(g) / weight))
        work = np.array([unit_vector(), g, g])
        hessian.run(_descend, max_steps, work, weight, bound, radius, tolerance)
        return work[0]

    return minimiser
