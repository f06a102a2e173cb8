"""The Newton step inside bounds: lower the damped model, fixing variables as they hit a bound."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import apply, dot, weighted
from ...linalg.matrices import Vector
from ...oracle import Point
from .newton import NewtonSystem, Solution

# The most solves in one step, with CG and with a factor.
_CG_ROUNDS, _ROUNDS = 3, 10


@compiled
def mark_free(x: Vector, g: Vector, lower: Vector, upper: Vector, free: Vector) -> None:
    """1 for a variable that may move, 0 for one that the gradient holds against a bound."""
    for i in range(x.size):
        held = ((x[i] <= lower[i]) & (g[i] >= 0)) | ((x[i] >= upper[i]) & (g[i] <= 0))
        free[i] = 0.0 if held else 1.0


@compiled
def first_hit(x: Vector, s: Vector, w: Vector, lower: Vector, upper: Vector) -> float:
    """The largest t for which x + s + t w stays in the box."""
    t = math.inf
    for i in range(s.size):
        if w[i] != 0:
            t = min(t, ((upper[i] if w[i] > 0 else lower[i]) - x[i] - s[i]) / w[i])
    return t


@compiled
def _project(x: Vector, t: float, w: Vector, lower: Vector, upper: Vector, work: Vector) -> None:
    """From s in row 0, write the projection of s + t w to row 3, and the move to it to row 4."""
    for i in range(x.size):
        s, limit = work[0, i], (upper[i] if w[i] > 0 else lower[i]) - x[i]
        work[3, i] = limit if w[i] != 0 and (limit - s) / w[i] <= t else s + t * w[i]
        work[4, i] = work[3, i] - s


@compiled
def _accept(
    x: Vector, w: Vector, lower: Vector, upper: Vector, damping: float, work: Vector
) -> float:
    """Take the move, and return the norm of the model's gradient on what is still free."""
    total = 0.0
    for i in range(x.size):
        work[0, i] = work[3, i]
        work[1, i] += work[5, i] + damping * work[2, i] * work[4, i]
        if w[i] != 0 and work[0, i] == (upper[i] if w[i] > 0 else lower[i]) - x[i]:
            work[2, i] = 0.0
        total += work[1, i] ** 2 if work[2, i] else 0.0
    return math.sqrt(total)


@compiled
def _projected_search(
    h: Any,
    x: Vector,
    w: Vector,
    lower: Vector,
    upper: Vector,
    hit: float,
    damping: float,
    work: Vector,
) -> tuple[float, int]:
    """Backtrack on the model along the projection of w, but not past the first bound.

    The rows of `work` are s, the model's gradient at s, the free mask, and scratch space.
    """
    t, products, move = 1.0, 0, work[4]
    while True:
        _project(x, t, w, lower, upper, work)
        apply(h, move, work[5])
        products += 1
        slope = dot(work[1], move)
        change = slope + (dot(move, work[5]) + damping * weighted(move, work[2], move)) / 2
        if t <= hit or (slope < 0 and change <= 0.01 * slope):
            return _accept(x, w, lower, upper, damping, work), products
        t = max(t / 3, hit) if products < 12 else hit


def box_step(
    system: NewtonSystem, point: Point, free: Vector, solution: Solution, tolerance: float
) -> Solution:
    """Turn the `solution` on the free variables into a step that stays in the box.

    Its kind is "bounds" if one was in the way.
    """
    oracle, x, hessian = system.oracle, point.x, system.hessian
    lower, upper = oracle.lower, oracle.upper
    w, damping, _, _, kind = solution
    hit = first_hit(x, np.zeros(x.size), w, lower, upper)
    if hit > 1:
        return solution
    work = np.zeros((6, x.size))
    s, gradient = work[0], work[1]
    work[1], work[2] = point.g, free
    for rounds in range(1, _ROUNDS + 1):
        remaining, _ = hessian.call(_projected_search, x, w, lower, upper, hit, damping, work)
        limit = _CG_ROUNDS if kind in ("cg", "curvature") else _ROUNDS
        if remaining <= tolerance or rounds >= limit:
            break
        w, damping, _, _, kind = system.solve(gradient, work[2], damping, tolerance)
        hit = first_hit(x, s, w, lower, upper)
        if hit > 1:
            s += w
            break
    return s, damping, dot(point.g, s), weighted(s, free, s), "bounds"
