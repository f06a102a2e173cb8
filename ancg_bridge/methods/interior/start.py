"""The first iterate: its scaling, its distance from the bounds, and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from ...jit.compiling import exactly, inner_exactly, on_spans, when_hot
from ...linalg.kernels import largest
from ...linalg.matrices import Vector
from ...oracle import PUSH, Oracle
from .state import Bounds, Box, Evaluation, Newton, Primal, System
from .workspace import Workspace

# f and each row are scaled down until no entry of their first gradient exceeds this.
_STEEPEST, _LEAST_SCALE = 100.0, 1e-8
_PULL = 1e-5
# z starts at 1, but gap z at no more than this, lest a limit such as 1e10 decide mu.
_FAR = 100.0
# Least-squares multipliers above this come from a nearly singular Jacobian, and are dropped.
LARGEST_ESTIMATE, _DEPENDENT_ROWS = 1e3, 1e-10
# A warm start's mu is this share of its KKT error, within these limits.
_WARM_SHARE, _WARM_MU = 1e-4, (1e-12, 1e-2)
# If PUSH raises a square system's violation by over the factor, these are tried in turn.
_PUSHES, _SPOILT = (1e-4, 1e-6, 1e-8), 2.0


def off_the_bounds(oracle: Oracle, x: Vector, violation: float) -> Vector:
    """A square system gains nothing from a central start, and its traces may be far below PUSH."""
    moved = oracle.inside(x)
    for share in _PUSHES if oracle.problem.is_square else ():
        if np.array_equal(moved, x) or np.max(oracle.standing(moved)[0]) <= _SPOILT * violation:
            break
        moved = oracle.inside(x, share)
    return moved


@when_hot
@on_spans
@exactly
def scale_problem(
    at: Evaluation, box: Box, system: System, newton: Newton, limits: Vector, w: Vector,
    relaxation: float,
) -> tuple[float, int, int]:  # fmt: skip
    """Fill the box's scale, `movable` and y, the lower and upper `limits` of w, and w as (x, c).

    Returns the weight of f, the number of finite bounds, and the freedom that equalities leave.
    """
    (lower, upper, scale), movable = box, newton.movable
    n, steepest, finite, freedom = at.x.size, _STEEPEST, 0, 0
    for k in range(w.size):
        limited = lower[k] > -math.inf or upper[k] < math.inf
        movable[k] = 1.0 if lower[k] < upper[k] and (k < n or limited) else 0.0
        scale[k] = movable[k] if k < n else 1.0 if limited else 0.0
        if k < n and movable[k] and abs(at.g[k]) > steepest:
            steepest = abs(at.g[k])
    for e in range(system.jacobian_start, system.jacobian_end):
        i, size = system.matrix.rows[e], abs(at.entries[e])
        if movable[system.matrix.columns[e]] and size * scale[i] > _STEEPEST:
            scale[i] = max(_STEEPEST / size, _LEAST_SCALE)
    for k in range(w.size):
        factor = scale[k] if k >= n and scale[k] else 1.0
        margin = relaxation * movable[k] if k >= n else 0.0
        limits[0, k], limits[1, k] = factor * (lower[k] - margin), factor * (upper[k] + margin)
        w[k] = at.x[k] if k < n else factor * at.c[k - n] if scale[k] else 0.0
        if movable[k]:
            finite += int(lower[k] > -math.inf) + int(upper[k] < math.inf)
        freedom += int(movable[k]) - int(k >= n and scale[k] > 0)
    weight = max(_STEEPEST / steepest, _LEAST_SCALE)
    for i in range(at.y.size):
        newton.y[i] = weight * at.y[i] / scale[n + i] if scale[n + i] > 0 else 0.0
    return weight, finite, freedom


@when_hot
@on_spans
@exactly
def list_bounds(limits: Vector, movable: Vector, w: Vector, bounds: Bounds, gap: Vector) -> None:
    """The floor on the gaps serves a box so narrow that no float lies strictly inside it."""
    b = 0
    for side in range(2):
        sign = 1.0 - 2 * side
        for k in range(w.size):
            limit = limits[side, k]
            if movable[k] and abs(limit) < math.inf:
                bounds.index[b], bounds.sign[b], bounds.limit[b] = k, sign, limit
                bounds.pull[b] = 0.0 if abs(limits[1 - side, k]) < math.inf else sign * _PULL
                gap[b] = max(sign * (w[k] - limit), 1e-17 * abs(limit) + 1e-150)
                bounds.z[b] = min(1.0, _FAR / gap[b])
                b += 1


@when_hot
@on_spans
@exactly
def load_least_squares(
    at: Evaluation, scale: Vector, system: System, bounds: Bounds, movable: Vector, weight: float
) -> None:
    """The KKT matrix with I for the Hessian, and in `vector` minus the Lagrangian's gradient."""
    (rows, columns, _), slots, stored, n = system.matrix, system.slots, system.stored, at.x.size
    for e in range(stored.size):
        stored[e] = 0.0
    for k in range(scale.size):
        stored[slots[k]] = -_DEPENDENT_ROWS - movable[k] if n <= k < movable.size else 1.0
        system.vector[k] = -weight * at.g[k] if k < n and scale[k] else 0.0
    for e in range(system.jacobian_start, system.jacobian_end):
        factor = scale[rows[e]] * scale[columns[e]]
        stored[slots[e]] = factor * at.entries[e] if factor else 0.0
    for b in range(bounds.z.size):
        system.vector[bounds.index[b]] += bounds.sign[b] * bounds.z[b]


def estimate_multipliers(work: Workspace, bounds: Bounds, newton: Newton, weight: float) -> None:
    """The y that minimises the norm of the Lagrangian's gradient, for the z at hand."""
    load_least_squares(work.at, work.scale, work.system, bounds, newton.movable, weight)
    work.oracle.nfact += 1
    newton.y.fill(0.0)
    if not work.factor.factorise().zero:
        work.factor.solve(work.system.vector)
        y = work.system.vector[work.at.x.size : newton.movable.size]
        if largest(y) <= LARGEST_ESTIMATE:
            newton.y[:] = y
    work.rest()


@inner_exactly
def warm_mu(error: float) -> float:
    return min(max(_WARM_SHARE * error, _WARM_MU[0]), _WARM_MU[1])


@when_hot
@on_spans
@exactly
def centre(bounds: Bounds, point: Primal, multipliers: Vector, limits: Vector, mu: float) -> bool:
    """Move a warm start near to the central path. Returns whether w had to move.

    `multipliers` are over w, and positive at an upper bound.
    """
    w, moved = point.w, False
    for b in range(bounds.z.size):
        k, sign = bounds.index[b], bounds.sign[b]
        bounds.z[b] = z = max(-sign * multipliers[k], 0.0)
        least = min(mu / max(z, math.sqrt(mu)), PUSH * (limits[1, k] - limits[0, k]))
        if sign * (w[k] - bounds.limit[b]) < least:
            w[k], moved = bounds.limit[b] + sign * least, True
    for b in range(bounds.z.size):
        limit = bounds.limit[b]
        gap = max(bounds.sign[b] * (w[bounds.index[b]] - limit), 1e-17 * abs(limit) + 1e-150)
        point.gap[b], bounds.z[b] = gap, max(bounds.z[b], mu / gap)
    return moved
