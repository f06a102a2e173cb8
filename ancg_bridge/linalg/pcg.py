"""Preconditioned CG for (H + shift I) d = -g on the free variables."""

from __future__ import annotations

import math
from typing import Any

from .compiling import compiled
from .kernels import apply, dot
from .matrices import Vector

SOLVED, CURVED = 1, 2


@compiled
def _add_shift(p: Vector, hp: Vector, shift: float, free: Vector) -> float:
    curvature = 0.0
    for i in range(p.size):
        hp[i] = hp[i] + shift * free[i] * p[i] if free[i] else 0.0
        curvature += p[i] * hp[i]
    return curvature


@compiled
def _advance(alpha: float, p: Vector, hp: Vector, y: Vector, r: Vector) -> float:
    squared = 0.0
    for i in range(p.size):
        y[i] += alpha * p[i]
        r[i] += alpha * hp[i]
        squared += r[i] * r[i]
    return squared


@compiled
def _turn(beta: float, z: Vector, free: Vector, p: Vector) -> None:
    for i in range(p.size):
        p[i] = beta * p[i] - z[i] if free[i] else 0.0


@compiled
def begin(g: Vector, free: Vector, work: Vector) -> None:
    for i in range(g.size):
        work[0, i], work[1, i], work[2, i] = 0.0, g[i] if free[i] else 0.0, 0.0


@compiled
def iterate(
    h: Any,
    steps: int,
    work: Vector,
    state: Vector,
    inverse: Any,
    shift: float,
    free: Vector,
    tolerance: float,
) -> Any:
    """Make up to `steps` products; see `Curvature.run`.

    `work` holds the iterate y, the residual r, the direction p and scratch space, as `begin`
    leaves them. `state` holds r.z, which starts at 1.
    """
    y, r, p, scratch = work[0], work[1], work[2], work[3]
    for made in range(1, steps + 1):
        apply(inverse, r, scratch)
        rz = dot(r, scratch)
        if not rz > 0.0:
            return SOLVED, made - 1
        _turn(rz / state[0], scratch, free, p)
        apply(h, p, scratch)
        state[0], bend = rz, _add_shift(p, scratch, shift, free)
        if not math.isfinite(bend):
            return -1, made
        if bend <= 0.0:
            return CURVED, made
        if _advance(rz / bend, p, scratch, y, r) <= tolerance * tolerance:
            return SOLVED, made
    return 0, steps
